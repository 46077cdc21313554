//! The grinder with its PLC and power cell. No I/O: times are arguments, on the gateway's timeline.

use std::collections::VecDeque;

use grindgate_driver::Value;
use grindgate_driver_opcua::server::Kind;
use grindgate_physics::grinder::{Grinder, GrinderSample, Stage};

/// The power cell gives 10 V at 15 kW.
pub(super) const KW_PER_VOLT: f64 = 1.5;
/// The PLC's number for each stage.
pub(super) const STAGE_CODES: [(u8, Stage); 8] = [
    (0, Stage::Idle),
    (1, Stage::Roughing),
    (2, Stage::SemiFinishing),
    (3, Stage::Finishing),
    (4, Stage::SparkOut),
    (5, Stage::Approach),
    (6, Stage::Retract),
    (9, Stage::Dressing),
];
const RATE_HZ: f64 = 1000.0;
/// The PLC updates its variables every 20 ms.
const STEPS_PER_UPDATE: u64 = 20;
/// How far one DAQ may trail the other.
const HISTORY_STEPS: usize = 10_000;
/// Enough for several seconds in which nothing collects them.
const MOST_CHANGES: usize = 4096;
const WATCHDOG_S: f64 = 2.0;

type Reading = (&'static str, Kind, fn(&GrinderSample) -> Value);

/// The variables that the PLC keeps up to date.
pub(super) const READINGS: [Reading; 8] = [
    ("Stage", Kind::Int16, |sample| {
        let code = STAGE_CODES.iter().find(|(_, stage)| *stage == sample.stage);
        code.map_or(Value::Bad, |(code, _)| Value::Number((*code).into()))
    }),
    ("StageName", Kind::Text, |sample| Value::Text(sample.stage.name().into())),
    ("Feed", Kind::Double, |sample| Value::Number(sample.feed_mm_s * 60.0)),
    ("Override", Kind::Double, |sample| Value::Number(sample.override_pct)),
    ("Position", Kind::Double, |sample| Value::Number(sample.position_mm)),
    ("Power", Kind::Double, |sample| Value::Number(sample.power_kw)),
    ("PartId", Kind::Text, |sample| Value::Text(format!("P{:06}", sample.part).into())),
    ("Grinding", Kind::Boolean, |sample| Value::Number(sample.stage.is_cutting().into())),
];

pub(super) struct Change {
    pub(super) name: &'static str,
    pub(super) value: Value,
    pub(super) time_s: f64,
}

/// What a gateway has written.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Commands {
    pub(super) override_pct: f64,
    /// 0 for the programmed dwell.
    pub(super) dwell_s: f64,
    pub(super) dress: bool,
    pub(super) heartbeat: f64,
}

const NEUTRAL: Commands =
    Commands { override_pct: 100.0, dwell_s: 0.0, dress: false, heartbeat: 0.0 };

pub(super) struct Cell {
    grinder: Grinder,
    start_s: f64,
    steps: u64,
    /// The volts on channels 0 and 1, newest last.
    history: VecDeque<[f64; 2]>,
    published: [Option<Value>; READINGS.len()],
    changes: VecDeque<Change>,
    parts_told: u64,
    news: Vec<String>,
    heartbeat: f64,
    /// When the heartbeat last changed, while the watchdog is content.
    beat_s: Option<f64>,
    in_force: Commands,
}

impl Cell {
    pub(super) fn new(grinder: Grinder, start_s: f64) -> Self {
        Self {
            grinder,
            start_s,
            steps: 0,
            history: VecDeque::new(),
            published: Default::default(),
            changes: VecDeque::new(),
            parts_told: 0,
            news: Vec::new(),
            heartbeat: 0.0,
            beat_s: None,
            in_force: NEUTRAL,
        }
    }

    /// Runs up to this time, however late the caller is, so that a busy computer bends no signal.
    pub(super) fn advance(&mut self, time_s: f64) {
        while self.steps < self.step_at(time_s) {
            let sample = self.grinder.step(1.0 / RATE_HZ);
            if self.history.len() == HISTORY_STEPS {
                self.history.pop_front();
            }
            self.history.push_back([sample.power_kw / KW_PER_VOLT, sample.vibration]);
            if self.steps.is_multiple_of(STEPS_PER_UPDATE) {
                self.update(&sample);
            }
            self.steps += 1;
        }
    }

    fn step_at(&self, time_s: f64) -> u64 {
        (((time_s - self.start_s) * RATE_HZ).round() as u64).max(1)
    }

    fn update(&mut self, sample: &GrinderSample) {
        for ((name, _, read), published) in READINGS.iter().zip(&mut self.published) {
            let value = read(sample);
            if published.as_ref() != Some(&value) && self.changes.len() < MOST_CHANGES {
                *published = Some(value.clone());
                self.changes.push_back(Change {
                    name,
                    value,
                    time_s: self.start_s + sample.time_s,
                });
            }
        }
    }

    /// Channel 0 is the power cell, and channel 1 the vibration pick-up.
    pub(super) fn volts(&mut self, channel: u8, time_s: f64) -> f64 {
        self.advance(time_s);
        let back = (self.steps - self.step_at(time_s)) as usize;
        let volts = self.history.get(self.history.len().saturating_sub(back + 1));
        volts.and_then(|volts| volts.get(usize::from(channel))).copied().unwrap_or(0.0)
    }

    /// Follows the commands, within the PLC's own limits, for as long as the heartbeat changes.
    pub(super) fn obey(&mut self, written: Commands) {
        let now_s = self.grinder.time_s();
        if written.heartbeat != self.heartbeat && written.heartbeat.is_finite() {
            self.heartbeat = written.heartbeat;
            if self.beat_s.replace(now_s).is_none() {
                self.news.push("The heartbeat runs: following the gateway.".into());
            }
        } else if self.beat_s.take_if(|beat_s| now_s - *beat_s > WATCHDOG_S).is_some() {
            self.news.push("The heartbeat has stopped: back to the programmed cycle.".into());
        }
        let within = |value: f64, neutral, least, most| {
            if value.is_finite() { value.clamp(least, most) } else { neutral }
        };
        let wanted = self.beat_s.map_or(NEUTRAL, |_| Commands {
            override_pct: within(written.override_pct, 100.0, 10.0, 200.0),
            dwell_s: within(written.dwell_s, 0.0, 0.0, 30.0),
            dress: written.dress,
            heartbeat: 0.0,
        });
        let before = std::mem::replace(&mut self.in_force, wanted);
        if wanted != before {
            self.grinder.set_override(wanted.override_pct);
            self.grinder.set_dwell(Some(wanted.dwell_s).filter(|dwell_s| *dwell_s > 0.0));
        }
        if wanted.dress && !before.dress {
            self.grinder.request_dress();
        }
    }

    pub(super) fn take_changes(&mut self) -> VecDeque<Change> {
        std::mem::take(&mut self.changes)
    }

    /// Lines for the operator: each part's truth, to hold against the gateway's result.
    pub(super) fn take_news(&mut self) -> Vec<String> {
        let told = std::mem::replace(&mut self.parts_told, self.grinder.finished_parts());
        let truths = self.grinder.truths();
        let fresh = truths.range(truths.partition_point(|truth| truth.part <= told)..);
        self.news.extend(fresh.map(|truth| {
            format!(
                "P{:06}: true tau {:.3} s, residual {:.2} um, cycle {:.2} s, {} since dressing",
                truth.part,
                truth.tau_s,
                truth.residual_um,
                truth.duration_s,
                truth.parts_since_dress
            )
        }));
        std::mem::take(&mut self.news)
    }
}

#[cfg(test)]
mod tests {
    use grindgate_physics::grinder::GrinderSpec;

    use super::*;

    fn cell() -> Cell {
        let mut spec = GrinderSpec::default();
        spec.dress_every = 0;
        Cell::new(Grinder::new(spec).unwrap(), 0.0)
    }

    /// Runs between two whole seconds, and returns the last override that the PLC reported.
    fn run(
        cell: &mut Cell,
        seconds: std::ops::Range<u32>,
        commands: impl Fn(u32) -> Commands,
    ) -> Value {
        for tenth in 10 * seconds.start..10 * seconds.end {
            cell.advance(f64::from(tenth) / 10.0);
            cell.obey(commands(tenth));
            cell.take_changes();
        }
        let index = READINGS.iter().position(|(name, ..)| *name == "Override").unwrap();
        cell.published[index].clone().unwrap()
    }

    #[test]
    fn the_override_is_followed_only_while_the_heartbeat_changes() {
        let mut cell = cell();
        let beating =
            |tenth| Commands { override_pct: 70.0, heartbeat: f64::from(tenth / 5), ..NEUTRAL };
        assert_eq!(run(&mut cell, 0..1, |_| beating(0)), Value::Number(100.0));
        assert_eq!(run(&mut cell, 1..4, beating), Value::Number(70.0));
        assert_eq!(run(&mut cell, 4..5, |_| beating(39)), Value::Number(70.0));
        assert_eq!(run(&mut cell, 5..7, |_| beating(39)), Value::Number(100.0));
        assert_eq!(cell.take_news().len(), 2);
    }

    #[test]
    fn a_written_dwell_and_dress_request_shape_the_next_parts() {
        let mut cell = cell();
        run(&mut cell, 0..60, |tenth| Commands {
            dwell_s: 3.0,
            dress: (160..180).contains(&tenth),
            heartbeat: tenth.into(),
            ..NEUTRAL
        });
        let truths = cell.grinder.truths();
        assert!((truths[0].duration_s - 14.875).abs() < 0.01, "{truths:?}");
        assert_eq!(
            truths.iter().map(|truth| truth.parts_since_dress).collect::<Vec<_>>(),
            [1, 1, 2]
        );
    }

    #[test]
    fn a_daq_that_comes_late_reads_what_a_prompt_one_did() {
        let mut cell = cell();
        let prompt = cell.volts(0, 5.0);
        assert_ne!(cell.volts(0, 9.0), prompt);
        assert_eq!(cell.volts(0, 5.0), prompt);
    }
}
