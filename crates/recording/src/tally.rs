//! Something that many rows may have in common, told once.

use crate::line::text_of;
use crate::quoted;

#[derive(Clone, Default)]
pub(crate) struct Tally {
    pub(crate) rows: u64,
    pub(crate) first_line: u64,
    pub(crate) example: String,
}

impl Tally {
    pub(crate) fn add(&mut self, line: u64, cell: &[u8]) {
        if self.rows == 0 {
            (self.first_line, self.example) = (line, quoted(&text_of(cell)));
        }
        self.rows += 1;
    }

    pub(crate) fn tell(&self, what: &str) -> Option<String> {
        let Self { rows, first_line, example } = self;
        let more = if *rows > 1 { format!(" and {} more", rows - 1) } else { String::new() };
        (*rows > 0).then(|| format!("line {first_line} ({example}){more}: {what}"))
    }
}
