//! A column that has been chosen, and how its numbers are converted.

use crate::Channel;
use crate::sheet::Sheet;

/// A column that is being read. In a long table it is a tag.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Column {
    /// Its name in the header; empty where there is none.
    pub name: String,
    /// Counted from 0.
    pub index: usize,
    /// What it means, where that is known.
    pub channel: Option<Channel>,
    /// The unit that its values are converted from, where one is stated.
    pub unit: Option<&'static str>,
    /// The user's scale, alone and together with the unit's factor.
    pub(crate) scale: f64,
    pub(crate) factor: f64,
    pub(crate) offset: f64,
}

impl Column {
    pub(crate) fn raw(sheet: &Sheet, index: usize, channel: Option<Channel>) -> Self {
        let name = sheet.headings[index].name.clone();
        Self { name, index, channel, unit: None, scale: 1.0, factor: 1.0, offset: 0.0 }
    }

    /// Whether its values are given in another unit than the file's.
    pub fn is_converted(&self) -> bool {
        self.factor != 1.0 || self.offset != 0.0
    }
}
