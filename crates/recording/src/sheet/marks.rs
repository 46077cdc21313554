//! What a point or a comma means in each column.

use std::collections::VecDeque;

use crate::line::Line;
use crate::number::{self, Number};
use crate::{Decimal, Error};

/// Enough cells to outvote one that was typed by hand.
const VOTERS: usize = 9;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Marks {
    pub(crate) decimal: Option<Decimal>,
    /// Whether `1,234` may be a thousand and more. Among fractions it is a slip instead.
    may_group: bool,
}

impl Marks {
    /// These marks, or `other` where a column's own cells show none.
    pub(crate) fn or(self, other: Self) -> Self {
        if self.decimal.is_some() { self } else { other }
    }

    /// The cell's number, if it has one.
    pub(crate) fn number(self, cell: &[u8]) -> Option<f64> {
        let spelled = || {
            let text = crate::line::text_of(cell);
            number::is_number(&text).then(|| self.parse(&text).ok())?.map(|number| number.value)
        };
        number::plain(cell, self.decimal).or_else(spelled)
    }

    pub(crate) fn parse(self, text: &str) -> Result<Number, Error> {
        match number::parse(text, self.decimal)? {
            Number { grouped: true, .. } if !self.may_group => Err(number::other_mark(text)),
            number => Ok(number),
        }
    }
}

/// The mark that most of a column's fractions have, if any of them proves to be a fraction.
fn own_mark(sample: &VecDeque<Line>, column: usize) -> Option<Decimal> {
    let marked = || {
        let cells = sample.iter().map(|line| line.text(column));
        cells.filter(|text| text.contains(['.', ',']) && number::is_number(text))
    };
    marked().find_map(|text| number::proven_mark(&text))?;
    let ends_with_point = |text: &str| text.rfind('.') > text.rfind(',');
    let votes = marked().take(VOTERS).map(|text| if ends_with_point(&text) { 1 } else { -1 });
    Some(if votes.sum::<i32>() >= 0 { Decimal::Point } else { Decimal::Comma })
}

/// Each column goes by the user's word, else by its own cells, else by the other columns'. In a
/// `typed` file a point is always a decimal mark.
pub(super) fn of_columns(
    sample: &VecDeque<Line>,
    numeric: &[bool],
    typed: bool,
    stated: Option<Decimal>,
) -> Vec<Marks> {
    let own: Vec<_> =
        (0..numeric.len()).map(|at| numeric[at].then(|| own_mark(sample, at)).flatten()).collect();
    let mut proven = own.iter().flatten().copied();
    let shared = proven.next().filter(|first| !typed && proven.all(|mark| mark == *first));
    let marks = |(at, own): (usize, &Option<Decimal>)| {
        let typed_points = typed && sample.iter().any(|line| line.cell(at).contains(&b'.'));
        let stated = stated.filter(|_| !typed_points);
        Marks { decimal: stated.or(*own).or(shared), may_group: stated.is_some() || own.is_none() }
    };
    own.iter().enumerate().map(marks).collect()
}
