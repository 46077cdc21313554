//! What is wrong with a file, and how a file's text is shown.

use std::fmt;
use std::path::{Path, PathBuf};

/// Why a file cannot be read.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Error {
    pub path: PathBuf,
    /// The line, or a workbook's row, counted from 1.
    pub line: Option<u64>,
    /// What is wrong, without a full stop.
    pub cause: String,
    /// What to do about it, as a sentence. Options are named as flags, such as `--rate-hz`.
    pub fix: String,
}

impl Error {
    pub(crate) fn new(cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { path: PathBuf::new(), line: None, cause: cause.into(), fix: fix.into() }
    }

    pub(crate) fn io(error: &std::io::Error) -> Self {
        // A reader that has more to say, as at a limit, says it through an I/O error.
        if let Some(own) = error.get_ref().and_then(|inner| inner.downcast_ref::<Self>()) {
            return own.clone();
        }
        let fix = match error.kind() {
            std::io::ErrorKind::NotFound => "Check the path.",
            std::io::ErrorKind::IsADirectory => "Name one recording inside the folder.",
            _ => "Check the file's permissions and the drive that it is on.",
        };
        Self::new(format!("cannot read the file: {error}"), fix)
    }

    pub(crate) fn temporary(error: std::io::Error) -> Self {
        let cause = format!("this layout needs a temporary file, which cannot be kept: {error}");
        Self::new(cause, "Set TMPDIR to a folder with room for a few times the recording.")
    }

    pub(crate) fn at(self, line: u64) -> Self {
        Self { line: Some(line), ..self }
    }

    pub(crate) fn in_file(self, path: &Path) -> Self {
        Self { path: path.to_owned(), ..self }
    }

    /// The file, the line and the cause, without the fix.
    pub fn located_cause(&self) -> String {
        let path = printable(&self.path.to_string_lossy());
        match self.line {
            Some(line) => format!("{path}, line {line}: {}", self.cause),
            None => format!("{path}: {}", self.cause),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}. {}", self.located_cause(), self.fix)
    }
}

impl std::error::Error for Error {}

/// Text from a file with its control characters escaped, so that it cannot steer a terminal.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

/// Text from a file as a message shows it: [`printable`], shortened, and in backticks.
pub fn quoted(text: &str) -> String {
    const LONGEST: usize = 80;
    match text.char_indices().nth(LONGEST) {
        Some((end, _)) => format!("`{}...`", printable(&text[..end])),
        None => format!("`{}`", printable(text)),
    }
}
