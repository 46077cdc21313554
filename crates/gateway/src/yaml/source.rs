//! The text that was parsed: the lines of its nodes, and its syntax errors in plain words.

use std::collections::HashSet;

use super::outline::{Reason, Refusal, offset_of, outline};

pub(super) const TOO_MANY: (&str, &str) =
    ("the file expands to too many values", "Use fewer nested aliases, and shorter keys.");
const TOO_DEEP: (&str, &str) = ("this is nested too deeply", "Check the brackets and indentation.");

/// What may stand near a syntax error, and the fix that it then suggests.
const HINTS: [(&str, &str); 6] = [
    ("\t", "Indent with spaces, not tabs."),
    ("```", "Remove the lines of backticks that were pasted with the text."),
    ("${", "Inside { } or [ ], put quotes around \"${NAME}\"."),
    ("\\", "Put single quotes around text that holds a backslash."),
    ("\u{fffd}", "Save the file as UTF-8."),
    ("“", "Use straight quotes."),
];
const USUAL_FIX: &str = "Check the indentation, brackets and quotes here and on the line before.";

/// Where a node is. The parser lends out most scalars from the text, which shows their offsets.
#[derive(Clone, Copy, Debug)]
pub(super) enum Place {
    Offset(usize),
    /// Its index in the outline. Finding its line takes a pass, so that waits for a mistake.
    Node(usize),
}

/// The text that was parsed.
pub(super) struct Source(pub(super) String);

impl Source {
    fn offset(&self, place: Place) -> usize {
        let offset = match place {
            Place::Offset(offset) => offset,
            Place::Node(node) => offset_of(&self.0, node),
        };
        self.0.floor_char_boundary(offset)
    }

    pub(super) fn line(&self, place: Place) -> usize {
        1 + self.0[..self.offset(place)].matches('\n').count()
    }

    /// Whether the key at this place is followed by a word such as `#4711`, and so by no value.
    pub(super) fn loses_value_to_comment(&self, key: Place) -> bool {
        let Place::Offset(offset) = key else { return false };
        let line = self.0[offset..].lines().next().unwrap_or_default();
        let comment = line.split_once(": ").and_then(|(_, rest)| rest.trim().strip_prefix('#'));
        comment.is_some_and(|comment| comment.starts_with(|c: char| !c.is_whitespace()))
    }

    pub(super) fn fail(&self, place: Place, (cause, fix): (&str, &'static str)) -> SyntaxError {
        SyntaxError { line: self.line(place), cause: cause.into(), fix }
    }

    pub(super) fn explain(&self, Refusal { offset, reason }: Refusal) -> SyntaxError {
        match reason {
            Reason::Syntax(said) => self.reword(self.offset(Place::Offset(offset)), &said),
            Reason::TooMany => self.fail(Place::Offset(offset), TOO_MANY),
            Reason::TooDeep(around) => {
                let mut passed = HashSet::new();
                let offsets = around.into_iter().map(|node| self.offset(Place::Node(node)));
                let mut aliases = offsets.filter(|at| self.0[*at..].starts_with('*'));
                let (offset, mistake) = match aliases.find(|at| !passed.insert(*at)) {
                    Some(alias) => (alias, ("this alias is inside its own anchor", "Remove it.")),
                    None => (offset, TOO_DEEP),
                };
                self.fail(Place::Offset(offset), mistake)
            }
        }
    }

    /// The parser says where it gave up, as "PROBLEM at line L column C, while DOING at line L".
    fn reword(&self, offset: usize, said: &str) -> SyntaxError {
        let began = |said: &str, doing: &str| {
            let rest = said.split_once(&format!("while scanning {doing}"))?.1;
            // It leaves out the place if that is the text's very start.
            rest.strip_prefix(" at line ").map_or(Some(1), |l| l.split(' ').next()?.parse().ok())
        };
        // A quote that is not closed runs on to the next one, which may be many lines down.
        let above = &self.0[..self.0[..offset].rfind('\n').map_or(0, |end| end + 1)];
        let open_quote = match outline(above) {
            Err(Refusal { reason: Reason::Syntax(said), .. }) => began(&said, "a quoted scalar"),
            _ => None,
        };
        let line = open_quote.or_else(|| began(said, "a simple key"));
        let line: usize = line.unwrap_or_else(|| self.line(Place::Offset(offset)));
        let near = self.0.lines().skip(line.saturating_sub(2)).take(3);
        let near: String = near.flat_map(|line| line.split('#').next()).collect();
        let hint = HINTS.into_iter().find(|(sign, _)| near.contains(sign));
        let problem = match open_quote {
            Some(_) => "a quote is not closed",
            None => {
                said.split(" at line ").flat_map(|s| s.split(", while ")).next().unwrap_or(said)
            }
        };
        let cause = format!("this is not valid YAML: {problem}");
        SyntaxError { line, cause, fix: hint.map_or(USUAL_FIX, |(_, fix)| fix) }
    }
}

#[derive(Debug)]
pub(super) struct SyntaxError {
    pub(super) line: usize,
    pub(super) cause: String,
    pub(super) fix: &'static str,
}
