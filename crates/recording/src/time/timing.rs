//! Gives each signal its times: from a column, or by counting its rows at a rate.

use super::find::TimeColumns;
use super::order::Order;
use super::timeline::Timeline;
use crate::line::Line;
use crate::sheet::Sheet;
use crate::{Error, Options};

/// How one signal's rows get their times.
pub(crate) enum Timing {
    Column(Box<Timeline>),
    /// By their count, at this rate. It is negative where the newest row is first.
    Rate {
        rate_hz: f64,
        rows: u64,
    },
}

impl Timing {
    #[inline(always)]
    pub(crate) fn time_s(
        &mut self,
        order: &mut Order,
        series: usize,
        line: &Line,
    ) -> Result<Option<f64>, Error> {
        match self {
            Self::Column(timeline) => order.time_s(timeline, series, line),
            Self::Rate { rate_hz, rows } => {
                *rows += 1;
                Ok(Some((*rows - 1) as f64 / *rate_hz))
            }
        }
    }

    pub(crate) fn is_newest_first(&self) -> bool {
        match self {
            Self::Column(timeline) => timeline.is_newest_first(),
            Self::Rate { rate_hz, .. } => *rate_hz < 0.0,
        }
    }
}

/// The timings that the signals need, and which of them each signal has.
pub(crate) fn timings(
    sheet: &mut Sheet,
    options: &Options,
    times: &TimeColumns,
    signals: &[usize],
) -> Result<(Vec<Timing>, Vec<usize>), Error> {
    let (mut timings, mut keys, mut of_signal) = (Vec::new(), Vec::new(), Vec::new());
    // With no signal to read, the time is still checked.
    for &signal in if signals.is_empty() { &[0][..] } else { signals } {
        let own = times.of(sheet, signal);
        let stated_s =
            sheet.headings[signal].interval_s.or(sheet.headings.iter().find_map(|h| h.interval_s));
        let key = (own, stated_s.filter(|_| own.is_none() && options.rate_hz.is_none()));
        if let Some(known) = keys.iter().position(|other| *other == key) {
            of_signal.push(known);
            continue;
        }
        let time = own.map(|at| &times.own[at]);
        let timing = match (options.rate_hz, time, stated_s) {
            (Some(rate_hz), ..) => {
                let first = keys.first().and_then(|(own, _)| Some(&times.own[(*own)?]));
                if first.zip(time).is_some_and(|(first, time)| first.course.0 != time.course.0) {
                    let cause =
                        "the signals have columns of time that differ, so no one rate fits them";
                    return Err(Error::new(cause, "Leave out `--rate-hz`."));
                }
                let newest_first = time.is_some_and(|time| time.is_newest_first());
                Timing::Rate { rate_hz: if newest_first { -rate_hz } else { rate_hz }, rows: 0 }
            }
            (None, Some(time), _) => {
                let lead = if let Some(Timing::Column(lead)) = timings.first() {
                    Some(&**lead)
                } else {
                    None
                };
                Timing::Column(Timeline::new(sheet, options, time, false, lead)?.into())
            }
            (None, None, Some(step_s)) => {
                let label = sheet.label(signal);
                sheet.notes.push(format!(
                    "no column tells the time, so {label} has the header's interval of {step_s} s"
                ));
                Timing::Rate { rate_hz: step_s.recip(), rows: 0 }
            }
            (None, None, None) => {
                let counter =
                    times.counter.map(|at| format!("; {} only counts the rows", sheet.label(at)));
                let cause =
                    format!("no column is known to be the time{}", counter.unwrap_or_default());
                let fix = match times.counter {
                    Some(_) => "Give the rows per second with `--rate-hz`.",
                    None => {
                        "Give the rows per second with `--rate-hz`, or name the column with `--time`."
                    }
                };
                return Err(Error::new(cause, fix));
            }
        };
        of_signal.push(timings.len());
        timings.push(timing);
        keys.push(key);
    }
    Ok((timings, of_signal))
}
