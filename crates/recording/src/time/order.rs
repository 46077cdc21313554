//! Checks that each signal's time runs one way, and knows a clock change when it sees one.

use super::timeline::Timeline;
use crate::line::Line;
use crate::tally::Tally;
use crate::{Error, quoted};

const HOUR_S: f64 = 3600.0;
/// A step is a clock change if it is an hour, give or take a time between samples of up to this.
const SLOWEST_STEP_S: f64 = 600.0;
/// Forward, only a narrower step is, since a pause may last about an hour too.
const SPRING_S: std::ops::Range<f64> = HOUR_S..HOUR_S + 10.0;
const GIVE_ZONE: &str = "give the zone of the times, as in `--time-zone Europe/Berlin`";

#[derive(Default)]
pub(crate) struct Order {
    /// Each series' last time, and its line.
    last: Vec<Option<(f64, u64)>>,
    /// Dated rows may be in any order, as a historian or a ring buffer leaves them.
    sorts: bool,
    unsorted: Tally,
    spring: Tally,
    untimed: Tally,
}

impl Order {
    pub(crate) fn sorting() -> Self {
        Self { sorts: true, ..Self::default() }
    }

    /// The row's time. A row without one is counted.
    #[inline(always)]
    pub(crate) fn time_s(
        &mut self,
        timeline: &mut Timeline,
        series: usize,
        line: &Line,
    ) -> Result<Option<f64>, Error> {
        let Some(time_s) = timeline.time_s(line)? else {
            self.untimed.add(line.number, line.cell(timeline.index));
            return Ok(None);
        };
        if self.last.len() <= series {
            self.last.resize(series + 1, None);
        }
        if let Some((last_s, last_line)) = self.last[series] {
            let step_s = if timeline.is_newest_first() { last_s - time_s } else { time_s - last_s };
            if !(0.0..HOUR_S).contains(&step_s) {
                self.judge(step_s, last_line, timeline, line)?;
            }
        }
        self.last[series] = Some((time_s, line.number));
        Ok(Some(time_s))
    }

    #[cold]
    fn judge(
        &mut self,
        step_s: f64,
        last_line: u64,
        timeline: &Timeline,
        line: &Line,
    ) -> Result<(), Error> {
        let cell = line.cell(timeline.index);
        if step_s >= 0.0 {
            if timeline.is_local() && SPRING_S.contains(&step_s) {
                self.spring.add(line.number, cell);
            }
            return Ok(());
        }
        let place = format!("from line {last_line} to {}", quoted(&line.text(timeline.index)));
        if timeline.is_local() && (HOUR_S - SLOWEST_STEP_S..=HOUR_S + 1.0).contains(&-step_s) {
            let cause =
                format!("the clock changes by an hour {place}, as when daylight saving time ends");
            return Err(match timeline.is_dated() {
                true => Error::new(cause, format!("To read across the clock change, {GIVE_ZONE}.")),
                false => {
                    Error::new(cause, "Export the times with their dates, or split the file here.")
                }
            });
        }
        if self.sorts && timeline.is_dated() {
            self.unsorted.add(line.number, cell);
            return Ok(());
        }
        let way = if timeline.is_newest_first() {
            "forward, in a file that has its newest row first,"
        } else {
            "back"
        };
        let fix = "If the rows are out of order, sort them by time. If another run begins here, split the file.";
        Err(Error::new(format!("time goes {way} by {:.6} s {place}", -step_s), fix))
    }

    pub(crate) fn notes(&self) -> impl Iterator<Item = String> {
        let spring = format!(
            "time leaps by an hour, which is read as a pause; if it is the clock change to \
             daylight saving time, {GIVE_ZONE}"
        );
        let notes = [
            self.untimed.tell("skipped for want of a time"),
            self.unsorted.tell("out of order, and put in its place by its time"),
            self.spring.tell(&spring),
        ];
        notes.into_iter().flatten()
    }
}
