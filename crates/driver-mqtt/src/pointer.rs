//! JSON pointers (RFC 6901), which may also choose among an array's elements.

use serde_json::Value as Json;

use crate::report::suggest;

/// Deeper than `serde_json` lets a document be.
const MOST_STEPS: usize = 128;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Pointer(Vec<Step>);

#[derive(Clone, Debug, PartialEq)]
enum Step {
    /// An object's member, or an array's index.
    Key(String),
    /// `[*]`.
    Every,
    /// `[key=id]`: the elements that have it, or a lone object that does.
    Having { key: String, id: String },
}

impl Pointer {
    /// `text` starts with `/`. An error is the cause and the fix.
    pub(crate) fn parse(mut text: &str) -> Result<Self, (String, &'static str)> {
        let mut steps = Vec::new();
        while let Some(rest) = text.strip_prefix('/') {
            let level_end = rest.find('/').unwrap_or(rest.len());
            let mut opens = rest[..level_end].match_indices('[').map(|(at, _)| at);
            let choice = opens.find_map(|at| Some((at, choice(&rest[at..])?)));
            let Some((at, chosen)) = choice else {
                steps.push(Step::Key(unescape(&rest[..level_end])?));
                text = &rest[level_end..];
                continue;
            };
            if at > 0 {
                steps.push(Step::Key(unescape(&rest[..at])?));
            }
            let (step, after) = chosen?;
            steps.push(step);
            text = after;
        }
        if steps.len() > MOST_STEPS {
            return Err(("the pointer has too many levels".into(), "Check it."));
        }
        Ok(Self(steps))
    }

    /// Whether it picks elements by their id. Senders that use ids leave out what has not changed.
    pub(crate) fn chooses(&self) -> bool {
        self.0.iter().any(|step| matches!(step, Step::Having { .. }))
    }

    /// Calls `found` with each value that it points to. `enter` adds to `context` what each value
    /// on the way says of those within it.
    pub(crate) fn find<C: Copy>(
        &self,
        root: &Json,
        context: C,
        enter: &impl Fn(C, &Json) -> C,
        found: &mut impl FnMut(&Json, C),
    ) {
        walk(&self.0, root, context, enter, found);
    }

    /// Where it loses its way in this document, and what is there.
    pub(crate) fn why_missing(&self, root: &Json) -> String {
        let mut at = root;
        for step in &self.0 {
            match step.follow(at).next() {
                Some(next) => at = next,
                None => return step.why_missing(at),
            }
        }
        "the pointer finds nothing in the message. Check it.".into()
    }
}

fn walk<C: Copy>(
    steps: &[Step],
    at: &Json,
    context: C,
    enter: &impl Fn(C, &Json) -> C,
    found: &mut impl FnMut(&Json, C),
) {
    let Some((step, rest)) = steps.split_first() else { return found(at, context) };
    for next in step.follow(at) {
        walk(rest, next, enter(context, next), enter, found);
    }
}

/// An array's elements. Anything else stands for an array of one.
fn elements(at: &Json) -> &[Json] {
    at.as_array().map_or(std::slice::from_ref(at), Vec::as_slice)
}

impl Step {
    fn follow<'a>(&'a self, at: &'a Json) -> impl Iterator<Item = &'a Json> {
        let candidates = match self {
            Self::Key(key) => {
                let next = at.get(key).or_else(|| at.as_array()?.get(key.parse::<usize>().ok()?));
                next.map_or(&[][..], std::slice::from_ref)
            }
            Self::Every | Self::Having { .. } => elements(at),
        };
        candidates.iter().filter(move |element| {
            let Self::Having { key, id } = self else { return true };
            match element.get(key) {
                Some(Json::String(text)) => text == id,
                Some(Json::Number(number)) => number.to_string() == *id,
                _ => false,
            }
        })
    }

    fn why_missing(&self, at: &Json) -> String {
        let keys = |of: &Json, wanted| {
            suggest(wanted, of.as_object().into_iter().flatten().map(|(key, _)| key.as_str()))
        };
        match (self, elements(at)) {
            (Self::Key(key), _) if at.is_array() => format!(
                "the message has an array where the pointer has `{key}`. Choose in it with \
                 `[id=NAME]`, `[*]` or an index."
            ),
            (Self::Key(key), _) => format!("the message has no `{key}` there. {}", keys(at, key)),
            (Self::Having { key, .. }, all @ [first, ..])
                if all.iter().all(|element| element.get(key).is_none()) =>
            {
                format!("no element has the key `{key}`. {}", keys(first, key))
            }
            (Self::Having { key, id }, all) => {
                let ids = all.iter().filter_map(|element| element.get(key)?.as_str());
                format!(
                    "no message has had an element whose `{key}` is `{id}`. {} A tag that is sent \
                     only on change stays unknown until it changes.",
                    suggest(id, ids)
                )
            }
            (Self::Every, _) => "the array is empty. Check the sender.".into(),
        }
    }
}

type Parsed<'a> = Result<(Step, &'a str), (String, &'static str)>;

/// The choice that `text` opens with and what follows it, unless that bracket is part of a key such
/// as `Axis[2]`. An id may hold slashes and brackets of its own.
fn choice(text: &str) -> Option<Parsed<'_>> {
    let inner = &text[1..];
    let ends_level = |after: &&str| after.is_empty() || after.starts_with('/');
    if let Some(after) = inner.strip_prefix("*]").filter(ends_level) {
        return Some(Ok((Step::Every, after)));
    }
    let (key, rest) = inner.split_once('=').filter(|(key, _)| !key.contains(['/', '[', ']']))?;
    let end = rest.match_indices(']').map(|(at, _)| at).find(|at| ends_level(&&rest[at + 1..]));
    let Some(end) = end else {
        return Some(Err(("a `[` is not closed".into(), "Write it like `/values[id=Kw]/v`.")));
    };
    let id = rest[..end].trim_matches(['"', '\'']).into();
    Some(Ok((Step::Having { key: key.into(), id }, &rest[end + 1..])))
}

fn unescape(key: &str) -> Result<String, (String, &'static str)> {
    if key.split('~').skip(1).any(|after| !after.starts_with(['0', '1'])) {
        let fix = "Write `~0` for a `~` in a key, and `~1` for a `/`.";
        return Err(("the pointer has a lone `~`".into(), fix));
    }
    Ok(key.replace("~1", "/").replace("~0", "~"))
}
