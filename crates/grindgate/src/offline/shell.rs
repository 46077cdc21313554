//! Words for a command line that the user is to paste.

use grindgate_recording::printable;

/// A file's or a column's name as a POSIX shell takes it for one word, and runs nothing in it.
pub(crate) fn shell_word(text: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "_-./:,=+@%".contains(c);
    match printable(text) {
        word if !word.is_empty() && word.chars().all(is_plain) => word,
        word => format!("'{}'", word.replace('\'', r"'\''")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shell_gives_each_word_back_as_it_was() {
        for text in ["a.csv", "POWER|2", "it's $(true) `x`", "", "Leistung [kW]", "*", "~"] {
            let script = format!("printf %s {}", shell_word(text));
            let output = std::process::Command::new("sh").args(["-c", &script]).output().unwrap();
            assert_eq!(String::from_utf8(output.stdout).unwrap(), text);
        }
    }
}
