//! Finds the row that names the columns, and the first row of samples.

use std::collections::VecDeque;

use super::kinds::Kind;
use super::properties;
use crate::channel::is_unit;
use crate::heading::Heading;
use crate::line::Line;
use crate::words::compact;
use crate::{Channel, Error};

/// A row of words below this many rows of numbers is a remark, not the header.
const ROWS_THAT_END_THE_TITLE: usize = 10;

pub(super) struct Header {
    /// The row that names the columns, if one does.
    pub(super) line: Option<Line>,
    pub(super) headings: Vec<Heading>,
    /// How many of the rows are above the samples.
    pub(super) rows: usize,
}

/// A file's first rows.
pub(super) struct Top<'a> {
    pub(super) lines: &'a VecDeque<Line>,
    pub(super) kinds: &'a [Vec<Kind>],
    pub(super) numeric: &'a [bool],
}

/// Whether most cells that say anything are units, or half of them and more than one.
fn is_units_row(line: &Line) -> bool {
    let cells: Vec<_> = (0..line.width()).map(|at| line.text(at)).collect();
    let said: Vec<_> = cells.iter().filter(|cell| !compact(cell).is_empty()).collect();
    let units = said.iter().filter(|cell| cell.starts_with(['[', '(']) || is_unit(&compact(cell)));
    let units = units.count();
    units * 2 > said.len() || (units > 1 && units * 2 == said.len())
}

/// Whether a row only underlines the header.
fn is_rule(line: &Line) -> bool {
    line.width() > 0 && line.cells.bytes().all(|byte| b"-=:_ ".contains(&byte))
}

fn headings_of(line: &Line) -> Vec<Heading> {
    (0..line.width()).map(|at| Heading::new(&line.text(at))).collect()
}

impl Top<'_> {
    /// `header_row` is the line that the user says has the names.
    pub(super) fn header(&self, header_row: Option<u64>) -> Result<Header, Error> {
        if let Some(number) =
            header_row.filter(|n| self.lines.front().is_none_or(|l| l.number != *n))
        {
            let fix = "Set `--header-row` to the line with the columns' names, counted from 1.";
            return Err(Error::new("the line is empty", fix).at(number));
        }
        let block = self.block(header_row.is_some());
        let names =
            block.map(|(names, _)| names).or(header_row.map(|_| 0)).or_else(|| self.row_of_names());
        let rows = match (block, names) {
            (Some((_, rows)), _) => rows,
            (_, Some(at)) => {
                at + 1 + (at + 1..self.lines.len()).take_while(|row| self.is_caption(*row)).count()
            }
            _ => self.first_row_of_values(),
        };
        let above: Vec<&Line> = self.lines.range(..rows).collect();
        let columns = self.lines.range(rows..).map(Line::width).max().unwrap_or(0);
        if let Some(headings) =
            properties::headings_from_sections(&above, columns).filter(|_| names.is_none())
        {
            return Ok(Header { line: None, headings, rows });
        }
        let mut headings = match names {
            Some(at) if block.is_some() => {
                properties::headings_after_keys(above[at], &above, self.lines.get(rows))
            }
            Some(at) => headings_of(above[at]),
            None => vec![Heading::default(); columns],
        };
        let captions = &above[names.filter(|_| block.is_none()).map_or(rows, |at| at + 1)..];
        for line in captions.iter().filter(|line| is_units_row(line)) {
            headings
                .iter_mut()
                .enumerate()
                .for_each(|(at, heading)| heading.set_unit(&line.text(at)));
        }
        let others =
            above.iter().enumerate().filter(|(at, _)| Some(*at) != names).map(|(_, line)| *line);
        properties::apply(&others.collect::<Vec<_>>(), &mut headings);
        Ok(Header { line: names.map(|at| above[at].clone()), headings, rows })
    }

    /// How many cells of this kind the row has in the columns of numbers.
    fn count(&self, row: usize, kind: Kind) -> usize {
        self.kinds[row]
            .iter()
            .zip(self.numeric)
            .filter(|(cell, numeric)| **numeric && **cell == kind)
            .count()
    }

    fn numeric_count(&self) -> usize {
        self.numeric.iter().filter(|numeric| **numeric).count()
    }

    /// Whether a row is a lone cell above a wider table, such as the date of the export.
    fn is_title(&self, row: usize) -> bool {
        self.lines[row].width() == 1 && self.numeric_count() > 1
    }

    /// In a block of properties: the row of names, and the number of rows above the samples.
    fn block(&self, names_come_first: bool) -> Option<(usize, usize)> {
        let is_samples =
            |row: &Vec<Kind>| row.first() != Some(&Kind::Word) && row.contains(&Kind::Value);
        let rows = (0..self.lines.len())
            .find(|row| is_samples(&self.kinds[*row]) && !self.is_title(*row))?;
        let above: Vec<&Line> = self.lines.range(..rows).collect();
        let names =
            properties::row_of_names(&above[..if names_come_first { rows.min(1) } else { rows }])?;
        // `Channel,Time,Value` is the header of a long table, whatever stands above it.
        if headings_of(above[names]).iter().any(|heading| heading.channel() == Some(Channel::Time))
        {
            return None;
        }
        // A plain header below it makes the block a mere title.
        let is_plain = |row: usize| {
            self.count(row, Kind::Word) >= self.numeric_count()
                && !properties::is_property(above[row])
        };
        let last = (names..rows).rfind(|row| !is_units_row(above[*row]))?;
        // A lone row is a block only if its key comes again.
        let repeats =
            (1..above[names].width()).any(|at| above[names].cell(at) == above[names].cell(0));
        let is_block =
            repeats || (rows > 1 && above[names].width() >= self.numeric.len() && !is_plain(last));
        is_block.then_some((names, rows))
    }

    fn row_of_names(&self) -> Option<usize> {
        let mut best: Option<(usize, (usize, usize, bool))> = None;
        let mut data_rows = 0;
        for (row, line) in self.lines.iter().enumerate() {
            let (words, values) = (self.count(row, Kind::Word), self.count(row, Kind::Value));
            if words == 0 {
                data_rows += usize::from(values > 0 && !self.is_title(row));
                if data_rows == ROWS_THAT_END_THE_TITLE {
                    break;
                }
                continue;
            }
            // Among samples, the name of a signal in a column of text is a tag.
            let may_name = |at: usize| values == 0 || self.numeric.get(at) == Some(&true);
            let headings = headings_of(line).into_iter().enumerate();
            let known = headings.filter(|(at, h)| may_name(*at) && h.channel().is_some()).count();
            let plausible = known > 0 || (words * 2 > self.numeric_count() && data_rows == 0);
            let has_units = self.lines.get(row + 1).is_some_and(is_units_row);
            let outranks = best.is_none_or(|(above, merit)| match (words, known, has_units).cmp(&merit) {
                std::cmp::Ordering::Equal => data_rows == 0 && self.lines[above].cells != line.cells,
                order => order.is_gt(),
            } && !(row == above + 1 && is_units_row(line)));
            if plausible && outranks {
                best = Some((row, (words, known, has_units)));
            }
        }
        best.map(|(row, _)| row)
    }

    fn first_row_of_values(&self) -> usize {
        let is_values = |row: &usize| {
            self.count(*row, Kind::Value) > self.count(*row, Kind::Word) && !self.has_key(*row)
        };
        (0..self.lines.len()).filter(|row| !self.is_title(*row)).find(is_values).unwrap_or(0)
    }

    /// Whether the row has a word with no digit where the samples have their first number.
    fn has_key(&self, row: usize) -> bool {
        self.numeric_count() > 1
            && self.numeric[0]
            && self.kinds[row].first() == Some(&Kind::Word)
            && !self.lines[row].cell(0).iter().any(u8::is_ascii_digit)
    }

    /// Whether a row under the names is still part of the header.
    fn is_caption(&self, row: usize) -> bool {
        let line = &self.lines[row];
        // In a lone column, `about 3.5` is a bad sample and not a caption.
        let bad_sample =
            self.numeric_count() == 1 && line.cells.bytes().any(|byte| byte.is_ascii_digit());
        let worded = self.count(row, Kind::Word) > 0 && (!bad_sample || is_units_row(line));
        self.has_key(row) || (!self.kinds[row].contains(&Kind::Value) && (worded || is_rule(line)))
    }
}
