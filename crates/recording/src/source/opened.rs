//! What every format gives.

use crate::Error;
use crate::heading::Heading;
use crate::line::Line;
use crate::tags::Tagged;

pub(super) const MAX_COLUMNS: usize = 1024;

pub(super) fn too_many_columns() -> Error {
    Error::new(
        format!("the row has more than {MAX_COLUMNS} columns"),
        "Export one column for each signal and one row for each sample.",
    )
}

/// A file's rows, read once from first to last.
pub(crate) trait Source: Send {
    /// Fills `line` with the next row, or gives `false` at the end.
    fn next(&mut self, line: &mut Line) -> Result<bool, Error>;

    /// The share of the file that has been read, where its size is known.
    fn progress(&self) -> Option<f64>;

    /// Says which columns are still wanted. The others may be left empty from here on.
    fn keep(&mut self, _columns: &[usize]) {}

    /// What was skipped on the way.
    fn notes(&self) -> Vec<String> {
        Vec::new()
    }
}

/// Stands in once a file's rows have become tags.
pub(crate) struct NoRows;

impl Source for NoRows {
    fn next(&mut self, _: &mut Line) -> Result<bool, Error> {
        Ok(false)
    }

    fn progress(&self) -> Option<f64> {
        None
    }
}

/// How a format keeps its cells apart, which decides what can go wrong with them.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Cells {
    /// By a character, which can also turn up inside a number or a text.
    Separated,
    /// By runs of spaces, so that an empty cell cannot be seen.
    Spaced,
    /// By the format itself. Numbers have a decimal point, and no cell can slip.
    Typed,
    /// As `Typed`, in messages that each have some of the keys. Only the messages of one key need
    /// be in time order.
    Keyed,
}

impl Cells {
    pub(crate) fn is_typed(self) -> bool {
        matches!(self, Self::Typed | Self::Keyed)
    }
}

pub(crate) enum Content {
    /// With the headings, in a format whose header is not among the rows.
    Rows(Box<dyn Source>, Option<Vec<Heading>>),
    Tags(Tagged),
}

/// An open file, and what its format says beside the samples.
pub(crate) struct Opened {
    pub(crate) format: String,
    pub(crate) content: Content,
    pub(crate) cells: Cells,
    pub(crate) start_epoch_ms: Option<i64>,
    /// The name of the sheet, and those of the workbook's later ones.
    pub(crate) sheets: Vec<String>,
    pub(crate) notes: Vec<String>,
}

impl Opened {
    pub(super) fn new(format: &str, content: Content) -> Self {
        Self {
            format: format.into(),
            content,
            cells: Cells::Typed,
            start_epoch_ms: None,
            sheets: Vec::new(),
            notes: Vec::new(),
        }
    }

    pub(super) fn with_headings(
        format: &str,
        rows: impl Source + 'static,
        headings: Vec<Heading>,
    ) -> Self {
        Self::new(format, Content::Rows(Box::new(rows), Some(headings)))
    }
}
