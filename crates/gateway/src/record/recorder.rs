//! Lines signals up as the gateway does, and writes a row for each sample of power.

use std::collections::VecDeque;
use std::io::{Result, Write};

use grindgate_core::{Aligner, Frame, Phase, Reading, Signal};
use grindgate_driver::Batch;
use grindgate_recording::{Channel, Value, Writer};

use crate::input::Input;

/// How many rows of one kind may wait for the other: some seconds at the highest rates.
const MAX_WAITING: usize = 100_000;

/// How far vibration may trail power before the rows are written without it.
const MAX_WAIT_S: f64 = 3.0;

/// A source's first values come one by one, so the file starts once all are in, or after this long.
const LEAD_IN_S: f64 = 0.5;

pub(super) struct Recorder<W: Write> {
    writer: Writer<W>,
    signals: Vec<Signal>,
    aligner: Aligner,
    frames: VecDeque<Frame>,
    /// When the lead-in ends; unknown before the first frame.
    lead_in_until_s: Option<f64>,
    /// Vibration keeps its own rate, so its samples get rows of their own between power's.
    vibration: VecDeque<(f64, Value)>,
    vibration_until_s: f64,
    /// The times of the first and last rows.
    span_s: Option<[f64; 2]>,
    rows: u64,
    dropped: u64,
}

impl<W: Write> Recorder<W> {
    pub(super) fn new(out: W, signals: &[Signal]) -> Result<Self> {
        let channels: Vec<_> = signals.iter().copied().map(Channel::of).collect();
        let aligned: Vec<_> = signals.iter().copied().filter(|s| *s != Signal::Vibration).collect();
        Ok(Self {
            writer: Writer::new(out, &channels)?,
            signals: signals.into(),
            aligner: Aligner::new(&aligned),
            frames: VecDeque::new(),
            lead_in_until_s: None,
            vibration: VecDeque::new(),
            vibration_until_s: if aligned == signals { f64::INFINITY } else { f64::NEG_INFINITY },
            span_s: None,
            rows: 0,
            dropped: 0,
        })
    }

    pub(super) fn take(&mut self, inputs: &mut [Input], batch: &Batch) -> Result<()> {
        for input in inputs.iter_mut().rev() {
            let signal = input.plan.signal;
            if signal == Signal::Vibration {
                self.vibration_until_s = input.convert(batch, |time_s, reading| {
                    let value = if let Reading::Number(n) = reading {
                        Value::Number(n)
                    } else {
                        Value::Bad
                    };
                    self.vibration.push_back((time_s, value));
                });
            } else {
                let until_s =
                    input.convert(batch, |time_s, r| self.aligner.push(signal, time_s, r));
                self.aligner.complete_until(signal, until_s);
            }
        }
        self.write_ready()
    }

    pub(super) fn lose(&mut self, inputs: &mut [Input]) {
        for input in inputs {
            input.reset();
            self.aligner.lose(input.plan.signal);
        }
    }

    fn write_ready(&mut self) -> Result<()> {
        while let Some(frame) = self.aligner.pop() {
            let until_s = self.lead_in_until_s.get_or_insert(frame.time_s + LEAD_IN_S);
            let is_known = |signal: &Signal| cell(&frame, *signal) != Value::Bad;
            if frame.time_s >= *until_s || self.signals.iter().all(is_known) {
                *until_s = f64::MIN;
                self.frames.push_back(frame);
            }
        }
        let overdue_s = self.frames.back().map_or(f64::MIN, |newest| newest.time_s - MAX_WAIT_S);
        let ready_s = self.vibration_until_s.max(overdue_s);
        loop {
            let crowded = self.frames.len().max(self.vibration.len()) > MAX_WAITING;
            let next_frame_s = self.frames.front().map(|frame| frame.time_s);
            let due = |sample: &mut (f64, Value)| next_frame_s.map_or(crowded, |s| sample.0 <= s);
            if let Some((time_s, value)) = self.vibration.pop_front_if(due) {
                let cell =
                    |signal| if signal == Signal::Vibration { value.clone() } else { Value::Empty };
                self.write_row(time_s, cell)?;
            } else if let Some(frame) =
                self.frames.pop_front_if(|frame| crowded || frame.time_s <= ready_s)
            {
                self.write_row(frame.time_s, |signal| cell(&frame, signal))?;
            } else {
                return Ok(());
            }
        }
    }

    fn write_row(&mut self, time_s: f64, cell: impl Fn(Signal) -> Value) -> Result<()> {
        let [first_s, last_s] = self.span_s.unwrap_or([time_s; 2]);
        if time_s < last_s {
            self.dropped += 1;
            return Ok(());
        }
        self.span_s = Some([first_s, time_s]);
        self.rows += 1;
        let cells: Vec<_> = self.signals.iter().copied().map(cell).collect();
        self.writer.write_row(time_s - first_s, &cells)
    }

    pub(super) fn flush(&mut self) -> Result<()> {
        self.writer.flush()
    }

    /// Writes the rows that were still waiting for a late signal.
    pub(super) fn finish(&mut self) -> Result<()> {
        self.aligner.finish();
        self.vibration_until_s = f64::INFINITY;
        self.write_ready()?;
        self.flush()
    }

    pub(super) fn seconds(&self) -> f64 {
        self.span_s.map_or(0.0, |[first_s, last_s]| last_s - first_s)
    }

    pub(super) fn rows(&self) -> u64 {
        self.rows
    }

    /// Samples that came too late for their place in the file.
    pub(super) fn dropped(&self) -> u64 {
        self.dropped + self.aligner.dropped()
    }
}

fn cell(frame: &Frame, signal: Signal) -> Value {
    let value = match signal {
        Signal::Power => frame.power_kw.map(Value::Number),
        Signal::Stage if frame.running => Some(Value::Text(Phase::Running.name().into())),
        Signal::Stage => frame.stage.map(|stage| Value::Text(stage.name().into())),
        Signal::Feed => frame.feed_mm_s.map(Value::Number),
        Signal::Override => frame.override_pct.map(Value::Number),
        Signal::Position => frame.position_mm.map(Value::Number),
        Signal::SpindleRpm => frame.spindle_rpm.map(Value::Number),
        Signal::Feature => frame.feature.map(|feature| Value::Number(feature.into())),
        Signal::Program => frame.program.clone().map(Value::Text),
        Signal::PartId => frame.part_id.clone().map(Value::Text),
        _ => Some(Value::Empty),
    };
    value.unwrap_or(Value::Bad)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::{Conversion, InputPlan};

    /// Ten seconds of power, bad until `good_from_s`; no other signal ever comes.
    fn recorded(signals: &[Signal], good_from_s: f64) -> Recorder<Vec<u8>> {
        let mut recorder = Recorder::new(Vec::new(), signals).unwrap();
        let conversion = Conversion::Scaled { address: 0, scale: 1.0, offset: 0.0 };
        let plan = InputPlan::new("m", Signal::Power, conversion);
        let mut batch = Batch::new(1, 10.0);
        for time_s in (0..=100).map(|tenth| f64::from(tenth) / 10.0) {
            let power_kw = if time_s < good_from_s { f64::NAN } else { 1.0 };
            batch.push(0, time_s, grindgate_driver::Value::Number(power_kw));
        }
        recorder.take(&mut [Input::new(plan)], &batch).unwrap();
        recorder
    }

    #[test]
    fn power_is_written_while_the_source_of_vibration_is_away() {
        assert_eq!(recorded(&[Signal::Power, Signal::Vibration], 0.0).seconds(), 10.0 - MAX_WAIT_S);
    }

    #[test]
    fn the_file_starts_once_every_signal_is_known_but_does_not_wait_long_for_that() {
        let rows =
            [0.0, 0.2, 9.0].map(|good_from_s| recorded(&[Signal::Power], good_from_s).rows());
        assert_eq!(rows, [101, 99, 96]);
    }
}
