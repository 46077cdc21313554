//! Puts the deserialiser's complaints into an engineer's words, with a fix.

use grindgate_driver::closest;

/// A complaint from `serde`, understood.
pub(super) enum Complaint<'a> {
    UnknownKey { key: &'a str, known: Vec<&'a str> },
    MissingKey { key: &'a str },
    BadValue { cause: String, fix: Option<String> },
}

/// Reads a message from `serde`; `None` for one of our own, which needs no rewording.
pub(super) fn understand(message: &str) -> Option<Complaint<'_>> {
    let (head, expected) = message.rsplit_once(", expected ").unwrap_or((message, ""));
    let named = || Some(head.split_once('`')?.1.rsplit_once('`')?.0);
    let known = || expected.split('`').skip(1).step_by(2).collect::<Vec<_>>();
    if head.starts_with("unknown field `") {
        return Some(Complaint::UnknownKey { key: named()?, known: known() });
    }
    if head.starts_with("missing field `") {
        return Some(Complaint::MissingKey { key: named()? });
    }
    let (cause, fix) = if head.starts_with("unknown ") && !known().is_empty() {
        (head.replacen("variant", "value", 1), Some(did_you_mean(named()?, known())))
    } else if let Some(found) = head.strip_prefix("invalid type: ") {
        (format!("found {}", plainly(found)), Some(fix_for_type(found, expected)))
    } else if let Some(found) = head.strip_prefix("invalid value: ") {
        (format!("{} is out of range", plainly(found)), Some(fix_for_type(found, expected)))
    } else if let Some(count) = head.strip_prefix("invalid length ") {
        (format!("the list has {count} items"), Some(format!("Write {}.", plainly(expected))))
    } else if head.starts_with("data did not match any variant") {
        ("this value has none of the forms allowed".into(), None)
    } else {
        return None;
    };
    Some(Complaint::BadValue { cause, fix })
}

/// A fix for a name that is not among `known`.
pub(crate) fn did_you_mean<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<_> = known.into_iter().collect();
    match closest(typed, known.iter().copied()) {
        Some(near) => format!("Did you mean `{near}`?"),
        None if known.is_empty() => "Remove it.".into(),
        None => format!("Use one of: {}.", known[..known.len().min(30)].join(", ")),
    }
}

fn fix_for_type(found: &str, expected: &str) -> String {
    let text = found.strip_prefix("string \"").unwrap_or_default();
    if expected.starts_with('f') && text.starts_with(|c: char| c.is_ascii_digit()) {
        return "Write the number alone, with a decimal point and no unit.".into();
    }
    format!("Write {}.", plainly(expected))
}

fn plainly(words: &str) -> String {
    match words {
        "f32" | "f64" => "a number".into(),
        "u8" => "a whole number from 0 to 255".into(),
        "u16" => "a whole number from 0 to 65535".into(),
        "u32" | "u64" | "usize" => "a whole number, 0 or more".into(),
        "i32" | "i64" => "a whole number".into(),
        "a boolean" => "`true` or `false`".into(),
        "a string" | "path string" => "text".into(),
        "sequence" | "a sequence" => "a list".into(),
        "null" | "unit value" => "no value".into(),
        "map" | "a map" => "keys with values".into(),
        _ if words.starts_with("struct ") => "keys with values".into(),
        _ if words.starts_with("string ") => words.replacen("string", "the text", 1),
        _ => words
            .replacen("an array of length", "a list of", 1)
            .replacen("floating point", "the number", 1)
            .replacen("integer `", "the number `", 1),
    }
}
