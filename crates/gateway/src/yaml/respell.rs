//! Respells the YAML 1.2 that `serde_yaml`'s parser, which knows 1.1, refuses or misreads.
//!
//! Every line keeps its number, and every value its text once it has been through [`unmask`].

use std::collections::HashMap;
use std::ops::Range;

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::outline::{Kind, Reason, Refusal, outline};

/// Each respelling costs a pass over the text. This much takes about a second in all.
const MAX_PARSED_BYTES: usize = 64 << 20;
/// The last plane of Unicode is for private use, and is plain text to the parser.
const MASK: u32 = 0x10_0000;
const FLOW_MARKS: [char; 5] = [',', '[', ']', '{', '}'];
/// The parser holds a value to these, while here it is the key that decides what a value is.
const TYPE_TAGS: [&str; 4] = ["!!bool", "!!float", "!!int", "!!null"];

/// The text as the parser must see it, and its outline or what is wrong with it.
pub(super) fn respell(text: &str) -> (String, Result<Vec<Kind>, Refusal>) {
    // As for other parsers, a NUL ends the text.
    let text = text.split('\0').next().unwrap_or_default();
    let mut text = mask(&text.replace("\r\n", "\n").replace('\r', "\n"));
    let mut passes_left = MAX_PARSED_BYTES / text.len().max(1);
    loop {
        let outlined = outline(&text);
        // Only where the parser stops is a spot known to lie outside comments and quoted text.
        let edits = match &outlined {
            Err(Refusal { offset, reason: Reason::Syntax(said) }) => {
                Vec::from_iter(mend(&text, *offset, said))
            }
            _ => rename_redefined_anchors(&text, &mut passes_left),
        };
        if edits.is_empty() && passes_left > 0 {
            return (text, outlined);
        }
        let Some(left) = passes_left.checked_sub(1) else {
            return (text, outlined.and(Err(Refusal { offset: 0, reason: Reason::TooMany })));
        };
        passes_left = left;
        edits.into_iter().rev().for_each(|(range, new)| text.replace_range(range, &new));
    }
}

/// Hides control characters, and marks that are part of a word, as in `[::1]` or `&a%`.
fn mask(text: &str) -> String {
    let ends_word = |c: char| c.is_whitespace() || FLOW_MARKS.contains(&c);
    let (mut before, mut last_mark, mut word_start) = ('\n', '\n', '\n');
    let mut chars = text.chars().peekable();
    let mut masked = String::with_capacity(text.len());
    while let Some(c) = chars.next() {
        let after = chars.peek().copied().unwrap_or('\n');
        word_start = if ends_word(before) { c } else { word_start };
        let is_hidden = match c {
            '%' | '@' | '`' | ':' if "&*".contains(word_start) => c != ':' || !ends_word(after),
            '\n' | '\t' => false,
            '?' => !(ends_word(before) && after.is_whitespace()),
            // After a quoted key, JSON needs no space.
            ':' => ends_word(before) && !ends_word(after) && !"\"']}".contains(last_mark),
            _ => c.is_control() || "\u{2028}\u{2029}\u{feff}\u{fffe}\u{ffff}".contains(c),
        };
        masked.push(if is_hidden { hide(c) } else { c });
        (before, last_mark) = (c, if c == ' ' { last_mark } else { c });
    }
    masked
}

fn hide(c: char) -> char {
    char::from_u32(MASK + c as u32).unwrap_or(c)
}

pub(super) fn unmask(text: &str) -> String {
    let shown = |c: char| (c as u32).checked_sub(MASK).and_then(char::from_u32).unwrap_or(c);
    text.chars().map(shown).collect()
}

type Edit = (Range<usize>, String);

/// What gets the parser past this offset, if the text is sound there.
fn mend(text: &str, offset: usize, said: &str) -> Option<Edit> {
    let (above, rest) = text.split_at_checked(offset)?;
    let rest = rest.split('\n').next()?;
    let first = rest.chars().next()?;
    let with = |new: String| Some((offset..offset + first.len_utf8(), new));
    let is_about = |what: &str| said.contains(what);
    match first {
        '\t' if !is_harmless_tab(above, rest) => None,
        '\t' if is_about("scanning a block scalar") && !is_blank(rest) => with(hide(first).into()),
        '\t' => {
            let blank = rest.len() - rest.trim_start_matches([' ', '\t']).len();
            Some((offset..offset + blank, " ".repeat(blank)))
        }
        '|' | '>' if is_about("cannot start any token") => with(hide(first).into()),
        ':' if is_about("unexpected ':'") && rest[1..].starts_with([',', ']', '}']) => {
            with(": ".into())
        }
        _ if is_about("expected alphabetic or numeric character") => {
            let is_in_name = !first.is_whitespace() && !FLOW_MARKS.contains(&first);
            with(format!("_{:x}_", first as u32)).filter(|_| is_in_name)
        }
        _ if is_about("invalid value: string") => {
            let tag = rest.split(' ').take(2).find(|word| TYPE_TAGS.contains(word))?;
            // With one `!` it is a tag of the file's own, which means nothing.
            let second = offset + rest.find(tag)? + 1;
            Some((second..second + 1, "_".into()))
        }
        _ => None,
    }
}

fn is_blank(text: &str) -> bool {
    text.trim_start().chars().next().is_none_or(|c| c == '#')
}

/// A tab is a mistake only where it decides how far a line is indented.
fn is_harmless_tab(above: &str, rest: &str) -> bool {
    let spaces = |line: &str| line.len() - line.trim_start_matches(' ').len();
    let mut lines = above.rsplit('\n');
    let before = lines.next().unwrap_or_default();
    let is_nested = |last: &str| spaces(before) > spaces(last);
    is_blank(rest) || !is_blank(before) || lines.find(|line| !is_blank(line)).is_some_and(is_nested)
}

/// Once an anchor has been defined twice, `serde_yaml` gives its aliases the next anchor's value.
fn rename_redefined_anchors(text: &str, passes_left: &mut usize) -> Vec<Edit> {
    let named = text.match_indices(['&', '*']).filter_map(|(at, mark)| {
        let is_in_name = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
        let name = text[at + 1..].split(|c| !is_in_name(c)).next()?;
        (!name.is_empty()).then_some((at, mark == "&", name))
    });
    let named: Vec<_> = named.collect();
    let mut definitions = HashMap::<&str, usize>::new();
    for (_, is_anchor, name) in &named {
        *definitions.entry(name).or_default() += usize::from(*is_anchor);
    }
    let (mut seen, mut edits) = (HashMap::<&str, usize>::new(), Vec::new());
    for &(at, is_anchor, name) in named.iter().filter(|(.., name)| definitions[name] > 1) {
        let Some(left) = passes_left.checked_sub(1) else { break };
        *passes_left = left;
        if starts_a_token(text, at) {
            let count = seen.entry(name).or_default();
            *count += usize::from(is_anchor);
            let end = at + 1 + name.len();
            edits.extend((*count > 1).then(|| (end..end, format!("_again_{count}_"))));
        }
    }
    edits
}

/// No token may start with `@`, while any text or comment may hold one.
fn starts_a_token(text: &str, offset: usize) -> bool {
    let probe = format!("{}@{}", &text[..offset], &text[offset + 1..]);
    let mut documents = serde_yaml::Deserializer::from_str(&probe);
    let error = documents.find_map(|document| IgnoredAny::deserialize(document).err());
    error.and_then(|error| error.location()).is_some_and(|place| place.index() == offset)
}
