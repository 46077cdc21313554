//! The chosen columns' values, row by row in time order.
//!
//! A table with one time that runs forward is read as it stands. In any other, the samples are first
//! gathered and sorted, and those of one time then make a row.

use grindgate_core::median;

use crate::decoder::Decoder;
use crate::gathering::{Gathered, Gathering};
use crate::quality::{Quality, vetted};
use crate::sheet::Sheet;
use crate::sorter::Sorted;
use crate::time::{Course, Order, TimeColumns, Timing, timings};
use crate::value::Value;
use crate::walk::{Walk, no_rows};
use crate::watch::Watch;
use crate::{Error, Options};

enum Way {
    Streamed {
        timing: Timing,
        qualities: Vec<Option<Quality>>,
        walk: Walk,
        watch: Watch,
    },
    /// `slots` has each of the sheet's columns' place among the chosen ones.
    Sorted {
        samples: Sorted,
        slots: Vec<Vec<usize>>,
        first_s: f64,
        left: u64,
        all: u64,
        line: u64,
    },
}

pub(crate) struct Rows {
    pub(crate) start_epoch_ms: Option<i64>,
    /// The usual time between the first column's first samples.
    pub(crate) step_s: Option<f64>,
    way: Way,
    order: Order,
}

fn too_coarse(what: &str, fix_by_rate: bool) -> Error {
    let fix = match fix_by_rate {
        true => {
            "Export it with more digits. If the rows are evenly spaced, with none left out, give their rate with `--rate-hz`."
        }
        false => "Export the times with more digits.",
    };
    Error::new(
        format!("{what} is too coarse: most samples have the same time as the one before"),
        fix,
    )
}

/// Reads the whole table, and puts each signal's samples aside with their own times.
fn gather(
    sheet: &mut Sheet,
    signals: &[usize],
    (mut timings, of_signal): (Vec<Timing>, Vec<usize>),
    order: &mut Order,
    mut watch: Watch,
) -> Result<Gathered, Error> {
    let mut gathering = Gathering::new(timings[0].is_newest_first());
    let qualities: Vec<_> = signals.iter().map(|at| Quality::at(sheet, at + 1, false)).collect();
    let mut times_s = vec![None; timings.len()];
    Walk::all(sheet, |line| {
        // A rate counts every row. A column of time is read only beside a value, since a slow
        // signal's ends early.
        for (timing, time_s) in timings.iter_mut().zip(&mut times_s) {
            *time_s = if matches!(timing, Timing::Rate { .. }) {
                timing.time_s(order, 0, line)?
            } else {
                None
            };
        }
        let mut any = false;
        for (slot, &signal) in signals.iter().enumerate() {
            if line.cell(signal).is_empty() || signals[..slot].contains(&signal) {
                continue;
            }
            let own = of_signal[slot];
            if let Some(time_s) = times_s[own]
                .map_or_else(|| timings[own].time_s(order, signal, line), |s| Ok(Some(s)))?
            {
                if slot == 0 {
                    watch.check(line, time_s)?;
                }
                gathering.push(
                    signal,
                    time_s,
                    line.number,
                    vetted(line, signal, qualities[slot]),
                )?;
                any = true;
            }
        }
        Ok(any)
    })?;
    gathering.finish(sheet.headings.len())
}

impl Rows {
    /// `signals` are the chosen columns. Where the samples are sorted, those of them that never have
    /// a value are known at once, and are given too.
    pub(crate) fn open(
        sheet: &mut Sheet,
        options: &Options,
        times: &TimeColumns,
        signals: &[usize],
    ) -> Result<(Self, Option<Vec<usize>>), Error> {
        let mut order = Order::default();
        let (gathered, start_epoch_ms) = match sheet.tags.take() {
            Some(gathered) => (gathered, sheet.start_epoch_ms),
            None => {
                let beside = signals
                    .iter()
                    .map(|at| at + 1)
                    .filter(|at| Quality::at(sheet, *at, false).is_some());
                let wanted: Vec<_> =
                    signals.iter().chain(&times.taken).copied().chain(beside).collect();
                sheet.keep(&wanted);
                let (mut timings, of_signal) = timings(sheet, options, times, signals)?;
                let start_epoch_ms = match &timings[0] {
                    Timing::Column(timeline) => timeline.start_epoch_ms,
                    Timing::Rate { .. } => sheet.start_epoch_ms,
                };
                let watch = Watch::new(sheet, signals, &times.taken);
                let is_loose = sheet.cells == crate::source::Cells::Keyed;
                if signals.is_empty()
                    || (timings.len() == 1 && !timings[0].is_newest_first() && !is_loose)
                {
                    return Ok((
                        Self::streamed(
                            sheet,
                            timings.swap_remove(0),
                            signals,
                            start_epoch_ms,
                            watch,
                        )?,
                        None,
                    ));
                }
                if timings[0].is_newest_first() {
                    sheet.notes.push(
                        "the newest row stands first, so the file is read from its end".into(),
                    );
                }
                order = if is_loose { Order::sorting() } else { order };
                (gather(sheet, signals, (timings, of_signal), &mut order, watch)?, start_epoch_ms)
            }
        };
        let empty = signals.iter().copied().filter(|at| !gathered.spans[*at].has_value).collect();
        Ok((Self::sorted(sheet, options, gathered, signals, start_epoch_ms, order)?, Some(empty)))
    }

    /// Reads the first rows on trial, to learn the rate and to refuse a time that cannot be right.
    fn streamed(
        sheet: &Sheet,
        timing: Timing,
        signals: &[usize],
        start_epoch_ms: Option<i64>,
        watch: Watch,
    ) -> Result<Self, Error> {
        let step_s = match &timing {
            Timing::Rate { rate_hz, .. } => Some(rate_hz.recip()),
            Timing::Column(timeline) => {
                let mut trial = timeline.clone();
                let with_value = sheet
                    .sample
                    .iter()
                    .filter(|line| signals.first().is_none_or(|at| !line.cell(*at).is_empty()));
                let course =
                    Course(with_value.map(|line| trial.time_s(line).ok().flatten()).collect());
                if course.is_coarse() && !signals.is_empty() {
                    return Err(too_coarse(&sheet.label(timeline.index), true));
                }
                course.step()
            }
        };
        let qualities = signals.iter().map(|at| Quality::at(sheet, at + 1, false)).collect();
        let way = Way::Streamed { timing, qualities, walk: Walk::default(), watch };
        Ok(Self { start_epoch_ms, step_s, way, order: Order::default() })
    }

    fn sorted(
        sheet: &mut Sheet,
        options: &Options,
        Gathered { samples, spans }: Gathered,
        signals: &[usize],
        start_epoch_ms: Option<i64>,
        order: Order,
    ) -> Result<Self, Error> {
        let lead = signals.first().map(|at| &spans[*at]).cloned().unwrap_or_default();
        let in_step = signals.iter().all(|at| spans[*at].samples == lead.samples);
        if sheet.is_tagged && options.rate_hz.is_some() && !in_step {
            let cause = "the tags have different numbers of samples, so no one rate fits them";
            return Err(Error::new(cause, "Leave out `--rate-hz`, or read the power alone."));
        }
        let mut early_s = lead.early_s.clone();
        early_s.sort_by(f64::total_cmp);
        let step_s =
            median(early_s.windows(2).map(|pair| pair[1] - pair[0]).filter(|step| *step > 0.0));
        if Course(early_s.into_iter().map(Some).collect()).is_coarse() {
            return Err(too_coarse(&format!("the time of {}", sheet.label(signals[0])), in_step));
        }
        let mut slots = vec![Vec::new(); spans.len()];
        let mut first_s: Option<f64> = None;
        for (slot, &signal) in signals.iter().enumerate() {
            slots[signal].push(slot);
            let Some([from_s, _]) = spans[signal].ends_s else { continue };
            first_s = Some(first_s.map_or(from_s, |first_s| first_s.min(from_s)));
            if lead.ends_s.is_some_and(|[_, last_s]| from_s > last_s) {
                let (late, lead) = (sheet.label(signal), sheet.label(signals[0]));
                sheet.notes.push(format!("{late} begins only after {lead} has ended"));
            }
        }
        let first_s = first_s.or(signals.is_empty().then_some(0.0)).ok_or_else(no_rows)?;
        let all = spans.iter().map(|span| span.samples).sum();
        let start_epoch_ms =
            start_epoch_ms.map(|ms| ms.saturating_add((first_s * 1e3).round() as i64));
        let way = Way::Sorted { samples, slots, first_s, left: all, all, line: 0 };
        Ok(Self { start_epoch_ms, step_s, way, order })
    }

    /// Goes on with only the chosen columns at these places.
    pub(crate) fn narrow(&mut self, kept: &[usize]) {
        match &mut self.way {
            Way::Streamed { qualities, .. } => {
                *qualities = kept.iter().map(|slot| qualities[*slot]).collect()
            }
            Way::Sorted { slots, .. } => {
                let place = |slot: &usize| kept.iter().position(|kept| kept == slot);
                slots
                    .iter_mut()
                    .for_each(|slots| *slots = slots.iter().filter_map(place).collect());
            }
        }
    }

    pub(crate) fn is_sorted(&self) -> bool {
        matches!(self.way, Way::Sorted { .. })
    }

    /// The line of the row that was read last.
    pub(crate) fn line(&self) -> u64 {
        match &self.way {
            Way::Streamed { walk, .. } => walk.line.number,
            Way::Sorted { line, .. } => *line,
        }
    }

    pub(crate) fn progress(&self, sheet: &Sheet) -> Option<f64> {
        match &self.way {
            Way::Streamed { .. } => sheet.progress(),
            Way::Sorted { left, all, .. } => Some(1.0 - *left as f64 / (*all).max(1) as f64),
        }
    }

    pub(crate) fn notes(&self) -> impl Iterator<Item = String> {
        self.order.notes()
    }

    /// Fills `values` from the next row and gives its time, or `None` at the end.
    #[inline]
    pub(crate) fn next(
        &mut self,
        sheet: &mut Sheet,
        decoders: &mut [Decoder],
        values: &mut [Value],
    ) -> Result<Option<f64>, Error> {
        match &mut self.way {
            Way::Streamed { timing, qualities, walk, watch } => walk.next(sheet, |line| {
                let Some(time_s) = timing.time_s(&mut self.order, 0, line)? else {
                    return Ok(None);
                };
                watch.check(line, time_s)?;
                for ((decoder, quality), value) in
                    decoders.iter_mut().zip(&*qualities).zip(&mut *values)
                {
                    decoder.decode(
                        vetted(line, decoder.column.index, *quality),
                        line.number,
                        value,
                    )?;
                }
                Ok(Some(time_s))
            }),
            Way::Sorted { samples, slots, first_s, left, line, .. } => {
                values.fill(Value::Empty);
                let mut row_s = None;
                // A column's second sample of one time begins the next row.
                while let Some(sample) = samples.next_if(|next| {
                    row_s.is_none_or(|row_s| next.time_s == row_s)
                        && slots[next.series].iter().all(|slot| values[*slot] == Value::Empty)
                })? {
                    *left -= 1;
                    for &slot in &slots[sample.series] {
                        // A value that is not power's is the likelier to be refused by the caller.
                        if row_s.replace(sample.time_s).is_none() || slot > 0 {
                            *line = sample.line;
                        }
                        let decoded =
                            decoders[slot].decode(&sample.cell, sample.line, &mut values[slot]);
                        decoded.map_err(|error| error.at(sample.line))?;
                    }
                }
                Ok(row_s.map(|row_s: f64| ((row_s - *first_s) * 1e9).round() / 1e9))
            }
        }
    }
}
