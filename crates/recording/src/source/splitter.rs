//! Cuts text into rows of cells.
//!
//! Most lines have no quotation mark, and are cut where they lie, which is less work than
//! parsing them. Every other line is left to `csv-core`.

use std::io::{self, BufRead};

use csv_core::ReadRecordResult;

use crate::record::Record;

pub(super) struct Splitter<R> {
    pub(super) input: R,
    /// The line that is read next, counted from 1.
    pub(super) line: u64,
    separator: u8,
    /// The quotation mark, or else the line end.
    quote: u8,
    parser: csv_core::Reader,
    parsed: Vec<u8>,
    ends: Vec<usize>,
}

impl<R: BufRead> Splitter<R> {
    /// With `quoting`, a separator or a line end between quotation marks does not cut.
    pub(super) fn new(input: R, separator: u8, quoting: bool) -> Self {
        let parser = csv_core::ReaderBuilder::new()
            .delimiter(separator)
            .quoting(quoting)
            .terminator(csv_core::Terminator::Any(b'\n'))
            .build();
        let quote = if quoting { b'"' } else { b'\n' };
        Self { input, line: 1, separator, quote, parser, parsed: vec![0; 256], ends: vec![0; 16] }
    }

    /// Fills `cells` from the next row that is not empty, or gives `false` at the end.
    #[inline]
    pub(super) fn next(&mut self, cells: &mut Record) -> io::Result<bool> {
        match cells.split(self.input.fill_buf()?, self.separator, self.quote) {
            Some(taken) => self.input.consume(taken),
            None => return self.parse(cells),
        }
        self.line += 1;
        Ok(true)
    }

    fn parse(&mut self, cells: &mut Record) -> io::Result<bool> {
        let Self { input, parser, parsed, ends, .. } = self;
        cells.clear();
        parser.set_line(self.line);
        let (mut bytes, mut count) = (0, 0);
        loop {
            let (result, taken, more_bytes, more_ends) =
                parser.read_record(input.fill_buf()?, &mut parsed[bytes..], &mut ends[count..]);
            input.consume(taken);
            (bytes, count, self.line) = (bytes + more_bytes, count + more_ends, parser.line());
            match result {
                ReadRecordResult::InputEmpty => {}
                ReadRecordResult::OutputFull => parsed.resize(2 * parsed.len(), 0),
                ReadRecordResult::OutputEndsFull => ends.resize(2 * ends.len(), 0),
                ReadRecordResult::Record => break,
                ReadRecordResult::End => return Ok(false),
            }
        }
        let mut start = 0;
        for &end in &ends[..count] {
            cells.push_field(&parsed[std::mem::replace(&mut start, end)..end]);
        }
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn any_text_gives_the_rows_and_lines_that_the_csv_crate_gives(
            text in "([0-9a¬Ê ;,]{0,14}(,|\n|\n|\n\n|\"|,\"))*",
            quoting: bool,
            buffer in 1_usize..200,
        ) {
            let mut peer = csv::ReaderBuilder::new()
                .has_headers(false)
                .flexible(true)
                .quoting(quoting)
                .terminator(csv::Terminator::Any(b'\n'))
                .from_reader(text.as_bytes());
            let input = io::BufReader::with_capacity(buffer, text.as_bytes());
            let mut own = Splitter::new(input, b',', quoting);
            let (mut cells, mut expected) = (Record::default(), csv::ByteRecord::new());
            while peer.read_byte_record(&mut expected).unwrap() {
                prop_assert!(own.next(&mut cells).unwrap());
                prop_assert_eq!(Vec::from_iter(cells.iter()), Vec::from_iter(&expected));
                prop_assert_eq!(own.line, peer.position().line());
            }
            prop_assert!(!own.next(&mut cells).unwrap());
        }
    }
}
