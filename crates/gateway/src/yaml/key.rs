//! Key paths, such as `machines.bore-1.recipes.default.stages[1]`. The whole file's is empty.

/// The path of `key` below `parent`.
pub(crate) fn child(parent: &str, key: &str) -> String {
    let dot = if parent.is_empty() || key.is_empty() || key.starts_with('[') { "" } else { "." };
    format!("{parent}{dot}{key}")
}

pub(super) fn is_within(key: &str, ancestor: &str) -> bool {
    let below = |rest: &str| ancestor.is_empty() || rest.is_empty() || rest.starts_with(['.', '[']);
    key.strip_prefix(ancestor).is_some_and(below)
}
