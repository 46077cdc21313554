//! A recording's messages, in the terms of this driver's settings.

/// The settings that `analyze` has as flags.
const KEYS: [&str; 9] = [
    "time",
    "time_unit",
    "time_zone",
    "rate_hz",
    "decimal",
    "encoding",
    "sheet",
    "header_row",
    "skip_rows",
];

/// A fix or a note, with this driver's keys in place of the flags that it names.
pub(crate) fn with_keys(text: &str) -> String {
    KEYS.iter().fold(text.to_owned(), |text, key| {
        let flag = format!("`--{}", key.replace('_', "-"));
        text.replace(&format!("{flag}`"), &format!("`{key}`"))
            .replace(&format!("{flag} "), &format!("`{key}: "))
    })
}
