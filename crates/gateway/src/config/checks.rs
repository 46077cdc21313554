//! Checks that several parts of the file share.

use crate::yaml::Document;

pub(super) fn check_version(document: &mut Document) {
    if document.get("version").is_none() {
        document.problem("version", "this key is missing", "Add `version: 1` at the top.");
    } else if let Some(version) = document.take::<u32>("version").filter(|version| *version != 1) {
        let cause = format!("this grindgate does not read version {version}");
        document.problem("version", cause, "Write `version: 1`, or upgrade grindgate.");
    }
}

/// Ids become topic levels, metric labels, URLs and file names, so they are kept plain.
pub(super) fn check_id(document: &mut Document, key: &str, id: &str) {
    let plain = id.starts_with(char::is_alphanumeric)
        && id.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c));
    if !plain || id.len() > 64 {
        let fix =
            "Use up to 64 letters, digits, `-`, `_` and `.`, starting with a letter or digit.";
        document.problem(key, format!("{id:?} cannot be used as an id"), fix);
    }
}
