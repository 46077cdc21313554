//! Samples that are gathered from all over a file, to be read in time order.

use crate::Error;
use crate::line::text_of;
use crate::missing::is_missing;
use crate::sorter::{Sample, Sorted, Sorter};

/// A series is judged by this many of its first samples.
pub(crate) const EARLY_SAMPLES: usize = 64;

/// When one column or tag has samples.
#[derive(Clone, Debug, Default)]
pub(crate) struct Span {
    pub(crate) samples: u64,
    /// The times of its earliest and its latest sample.
    pub(crate) ends_s: Option<[f64; 2]>,
    /// The times of the first that were met.
    pub(crate) early_s: Vec<f64>,
    /// Some sample is more than a mark for "no value".
    pub(crate) has_value: bool,
}

#[derive(Default)]
pub(crate) struct Gathering {
    sorter: Sorter,
    spans: Vec<Span>,
    pushed: i64,
    /// Of two samples with one time, the one that comes later in the file is the earlier.
    newest_first: bool,
}

impl Gathering {
    pub(crate) fn new(newest_first: bool) -> Self {
        Self { newest_first, ..Self::default() }
    }

    pub(crate) fn samples(&self, series: usize) -> u64 {
        self.spans.get(series).map_or(0, |span| span.samples)
    }

    /// An empty cell is no sample.
    pub(crate) fn push(
        &mut self,
        series: usize,
        time_s: f64,
        line: u64,
        cell: &[u8],
    ) -> Result<(), Error> {
        if cell.is_empty() {
            return Ok(());
        }
        if self.spans.len() <= series {
            self.spans.resize(series + 1, Span::default());
        }
        let span = &mut self.spans[series];
        let [first_s, last_s] = span.ends_s.unwrap_or([time_s; 2]);
        span.ends_s = Some([first_s.min(time_s), last_s.max(time_s)]);
        span.samples += 1;
        span.has_value = span.has_value || !is_missing(&text_of(cell));
        if span.early_s.len() < EARLY_SAMPLES {
            span.early_s.push(time_s);
        }
        self.pushed += if self.newest_first { -1 } else { 1 };
        self.sorter.push(Sample { time_s, order: self.pushed, line, series, cell: cell.into() })
    }

    /// `series` is how many there are, with or without samples.
    pub(crate) fn finish(mut self, series: usize) -> Result<Gathered, Error> {
        self.spans.resize(series, Span::default());
        Ok(Gathered { samples: self.sorter.finish()?, spans: self.spans })
    }
}

pub(crate) struct Gathered {
    pub(crate) samples: Sorted,
    /// One for each of the sheet's columns.
    pub(crate) spans: Vec<Span>,
}
