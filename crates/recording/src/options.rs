//! What the user can say about a file that the file does not say itself.

use std::collections::BTreeMap;

use crate::Channel;

/// How to read a recording. The default finds everything out from the file.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Options {
    pub channels: BTreeMap<Channel, Choice>,
    /// Rows per second. It takes the place of a time column.
    pub rate_hz: Option<f64>,
    pub decimal: Option<Decimal>,
    /// A label such as `windows-1251` or `shift_jis`, for text without a byte-order mark.
    pub encoding: Option<String>,
    /// A workbook's sheet, by name.
    pub sheet: Option<String>,
    /// The zone of times that state none, such as `Europe/Berlin` or `+01:00`.
    pub time_zone: Option<String>,
    /// The line that names the columns, counted from 1.
    pub header_row: Option<u64>,
    /// How many lines at the file's top hold no samples. Only `header_row` is read among them.
    pub skip_rows: Option<u64>,
}

impl Options {
    /// Whether the line with this number is to be passed over.
    pub(crate) fn skips(&self, line: u64) -> bool {
        let last_skipped = self.skip_rows.max(self.header_row).unwrap_or(0);
        line <= last_skipped && Some(line) != self.header_row
    }

    /// The choice for a channel, to be filled in.
    pub fn channel(&mut self, channel: Channel) -> &mut Choice {
        self.channels.entry(channel).or_default()
    }
}

/// Where a channel is and what its numbers mean: value = raw * scale + offset, in `unit`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Choice {
    /// The column's name, its number from 1, or `none` to leave the channel out.
    pub column: Option<String>,
    /// Takes the place of the unit in the header.
    pub unit: Option<String>,
    pub scale: Option<f64>,
    pub offset: Option<f64>,
}

/// The mark between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decimal {
    Point,
    Comma,
}
