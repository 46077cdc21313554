//! Looks out for what a table's first rows did not show: that it mixes tags, or changes its unit.

use crate::line::{Line, text_of};
use crate::sheet::Sheet;
use crate::{Error, quoted};

/// Rows are slipped in between two samples if those are less than this many steps apart.
const SLIPPED_IN_STEPS: f64 = 1.5;

/// A column of text that was the same in all of the first rows.
struct Watched {
    index: usize,
    label: String,
    usual: Vec<u8>,
    /// It has the unit of the signal before it.
    is_unit: bool,
    /// The time of the last row with the usual text, and the step before that.
    last_s: Option<f64>,
    step_s: f64,
    /// Other text since then.
    stray: Option<String>,
}

pub(crate) struct Watch(Vec<Watched>);

impl Watch {
    /// `signals` are the columns that are read, and `times` those that tell the time.
    pub(crate) fn new(sheet: &Sheet, signals: &[usize], times: &[usize]) -> Self {
        let watched = |index: usize| {
            let heading = &sheet.headings[index];
            let is_unit = heading.holds_units();
            let matters = match is_unit {
                true => signals.iter().any(|signal| signal + 1 == index),
                false => {
                    !signals.contains(&index)
                        && !times.contains(&index)
                        && heading.channel().is_none()
                }
            };
            let usual = matters.then(|| sheet.constant(index))??.into();
            Some(Watched {
                index,
                label: sheet.label(index),
                usual,
                is_unit,
                last_s: None,
                step_s: 0.0,
                stray: None,
            })
        };
        Self((0..sheet.headings.len()).filter_map(watched).collect())
    }

    /// For each row, with the time of the first signal.
    #[inline(always)]
    pub(crate) fn check(&mut self, line: &Line, time_s: f64) -> Result<(), Error> {
        self.0.iter_mut().try_for_each(|watched| watched.check(line, time_s))
    }
}

impl Watched {
    #[inline(never)]
    fn check(&mut self, line: &Line, time_s: f64) -> Result<(), Error> {
        let (cell, label) = (line.cell(self.index), &self.label);
        if cell != self.usual && !cell.is_empty() {
            let stray = self.stray.get_or_insert_with(|| quoted(&text_of(cell)));
            return match self.is_unit {
                true => Err(Error::new(
                    format!("the unit in {label} changes to {stray}"),
                    "Split the file here.",
                )),
                false => Ok(()),
            };
        }
        let step_s = self.last_s.replace(time_s).map_or(0.0, |last_s| (time_s - last_s).abs());
        match self.stray.take() {
            Some(stray) if step_s < SLIPPED_IN_STEPS * self.step_s => {
                let usual = quoted(&text_of(&self.usual));
                Err(Error::new(
                    format!(
                        "{label} seems to hold tags: a row of {stray} stands between two samples of {usual}"
                    ),
                    format!(
                        "Name the tag with `--power`, or keep only the rows of {usual}. Or call \
                         the columns `tag` and `value`."
                    ),
                ))
            }
            Some(_) => Ok(()),
            None => {
                self.step_s = step_s;
                Ok(())
            }
        }
    }
}
