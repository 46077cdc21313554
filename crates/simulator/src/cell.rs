//! The grinder with its PLC and power cell. No I/O: times are arguments, on the gateway's timeline.

use std::collections::VecDeque;

use grindgate_driver::Value;
use grindgate_driver_opcua::server::Kind;
use grindgate_physics::Invalid;
use grindgate_physics::grinder::{Grinder, GrinderSample, GrinderSpec, Stage};

use crate::plc::{Commands, NEUTRAL, Plc, Step};

/// The power cell gives 10 V at 15 kW.
pub(crate) const KW_PER_VOLT: f64 = 1.5;
/// The PLC's number for each stage.
pub(crate) const STAGE_CODES: [(u8, Stage); 8] = [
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

type Reading = (&'static str, Kind, fn(&GrinderSample) -> Value);

/// The variables that the PLC keeps up to date.
pub(crate) const READINGS: [Reading; 8] = [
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

pub(crate) struct Change {
    pub(crate) name: &'static str,
    pub(crate) value: Value,
    pub(crate) time_s: f64,
}

pub(crate) struct Cell {
    grinder: Grinder,
    start_s: f64,
    steps: u64,
    /// The volts on channels 0 and 1, newest last.
    history: VecDeque<[f64; 2]>,
    published: [Option<Value>; READINGS.len()],
    changes: VecDeque<Change>,
    parts_told: u64,
    news: Vec<String>,
    plc: Plc,
    /// How long what is written takes to reach the PLC.
    delay_s: f64,
    /// What was written and is on its way, with when it arrives. It holds one entry for each change.
    on_its_way: VecDeque<(f64, Commands)>,
    written: Commands,
    in_force: Commands,
}

impl Cell {
    pub(crate) fn new(mut spec: GrinderSpec, start_s: f64) -> Result<Self, Invalid> {
        spec.validate()?;
        // The delay lies before the PLC, whose own word acts at once.
        let delay_s = std::mem::take(&mut spec.command_delay_s);
        Ok(Self {
            grinder: Grinder::new(spec)?,
            start_s,
            steps: 0,
            history: VecDeque::new(),
            published: Default::default(),
            changes: VecDeque::new(),
            parts_told: 0,
            news: Vec::new(),
            plc: Plc::default(),
            delay_s,
            on_its_way: VecDeque::new(),
            written: NEUTRAL,
            in_force: NEUTRAL,
        })
    }

    /// Runs up to this time, however late the caller is, so that a busy computer bends no signal.
    pub(crate) fn advance(&mut self, time_s: f64) {
        while self.steps < self.step_at(time_s) {
            let mut sample = self.grinder.step(1.0 / RATE_HZ);
            if self.scan(sample.stage) {
                sample = self.grinder.step(0.0);
            }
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
    pub(crate) fn volts(&mut self, channel: u8, time_s: f64) -> f64 {
        self.advance(time_s);
        let back = (self.steps - self.step_at(time_s)) as usize;
        let volts = self.history.get(self.history.len().saturating_sub(back + 1));
        volts.and_then(|volts| volts.get(usize::from(channel))).copied().unwrap_or(0.0)
    }

    /// Takes what a gateway has written by now.
    pub(crate) fn obey(&mut self, written: Commands) {
        let newest = self.on_its_way.back().map_or(self.written, |(_, commands)| *commands);
        if written != newest && self.on_its_way.len() < MOST_CHANGES {
            self.on_its_way.push_back((self.grinder.time_s() + self.delay_s, written));
        }
    }

    /// One scan of the PLC. True if it has changed what the grinder does.
    fn scan(&mut self, stage: Stage) -> bool {
        let now_s = self.grinder.time_s();
        while let Some((_, written)) = self.on_its_way.pop_front_if(|(due_s, _)| *due_s <= now_s) {
            self.written = written;
        }
        let step = match stage {
            Stage::Roughing => Step::Controlled,
            _ if self.grinder.in_cycle() => Step::Other,
            _ => Step::BetweenParts,
        };
        let was_following = self.plc.following;
        let wanted = self.plc.scan(now_s, self.written, step);
        match (was_following, self.plc.following) {
            (false, true) => self.news.push("The heartbeat runs: following the gateway.".into()),
            (true, false) => {
                self.news.push("The heartbeat has stopped: back to the programmed cycle.".into());
            }
            _ => {}
        }
        let before = std::mem::replace(&mut self.in_force, wanted);
        if wanted != before {
            self.grinder.set_override(wanted.override_pct);
            self.grinder.set_dwell(Some(wanted.dwell_s).filter(|dwell_s| *dwell_s > 0.0));
        }
        if wanted.dress && !before.dress {
            self.grinder.request_dress();
        }
        wanted != before
    }

    pub(crate) fn take_changes(&mut self) -> VecDeque<Change> {
        std::mem::take(&mut self.changes)
    }

    /// Lines for the operator: each part's truth, to hold against the gateway's result.
    pub(crate) fn take_news(&mut self) -> Vec<String> {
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
    use super::*;

    fn cell() -> Cell {
        let mut spec = GrinderSpec::default();
        spec.dress_every = 0;
        spec.lead_in_s = 3.0;
        Cell::new(spec, 0.0).unwrap()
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
        assert_eq!(run(&mut cell, 0..4, beating), Value::Number(70.0));
        assert_eq!(run(&mut cell, 4..5, |_| beating(39)), Value::Number(70.0));
        assert_eq!(run(&mut cell, 5..7, |_| beating(39)), Value::Number(100.0));
        assert_eq!(cell.take_news().len(), 2);
    }

    #[test]
    fn a_raised_feed_that_the_gateway_never_takes_back_ends_with_roughing() {
        let (mut cell, mut stage, mut raised_in) = (cell(), Value::Bad, Vec::new());
        for tenth in 0..400 {
            cell.advance(f64::from(tenth) / 10.0);
            cell.obey(Commands { override_pct: 130.0, heartbeat: f64::from(tenth / 5), ..NEUTRAL });
            for Change { name, value, .. } in cell.take_changes() {
                match name {
                    "StageName" => stage = value,
                    "Feed" if value == Value::Number(1.3 * 0.04 * 60.0) => {
                        raised_in.push(stage.clone())
                    }
                    "Feed" => assert!(
                        [0.0, 0.005, 0.02].map(|mm_s| Value::Number(mm_s * 60.0)).contains(&value),
                        "{value:?}"
                    ),
                    _ => {}
                }
            }
        }
        assert_eq!(raised_in, vec![Value::Text("roughing".into()); 3]);
    }

    #[test]
    fn a_written_dwell_and_dress_request_shape_the_next_parts() {
        let mut cell = cell();
        run(&mut cell, 0..60, |tenth| Commands {
            dwell_s: 3.0,
            dress: (180..200).contains(&tenth),
            heartbeat: f64::from(tenth / 5),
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
