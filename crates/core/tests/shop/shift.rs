//! Runs a simulated machine through a monitor.

use grindgate_core::{
    CycleRecord, Event, MachineSetup, Monitor, Output, Phase, Reading, Signal, Stage,
};
use grindgate_physics::grinder::{Grinder, GrinderSample, GrinderSpec, PartTruth};

use crate::machines::Machine;

pub(crate) const LINKED: &[Signal] = &[Signal::Power, Signal::Stage, Signal::Feed];
pub(crate) const ALONE: &[Signal] = &[Signal::Power];

/// A simulated recording, and what really happened in it.
pub(crate) struct Shift {
    pub spec: GrinderSpec,
    pub samples: Vec<GrinderSample>,
    pub truths: Vec<PartTruth>,
}

/// What a monitor said.
#[derive(Default)]
pub(crate) struct Said {
    pub records: Vec<CycleRecord>,
    pub events: Vec<Event>,
    pub state: String,
    /// The stage signal tells only whether a cycle or a dressing is running.
    pub two_bits: bool,
}

pub(crate) fn setup(signals: &[Signal]) -> MachineSetup {
    let mut setup = MachineSetup::default();
    (setup.signals, setup.recording) = (signals.to_vec(), true);
    setup
}

impl Shift {
    pub(crate) fn of(Machine { spec, rate_hz, parts }: Machine) -> Self {
        let mut grinder = Grinder::new(spec.clone()).unwrap();
        let samples = grinder.samples(rate_hz, parts).collect();
        Self { spec, samples, truths: grinder.truths().iter().cloned().collect() }
    }

    pub(crate) fn run(&self, setup: MachineSetup) -> Said {
        self.run_into(Said::default(), setup)
    }

    /// With power, and a PLC's bits for a running cycle and for dressing.
    pub(crate) fn run_on_two_bits(&self) -> Said {
        let said = Said { two_bits: true, ..Said::default() };
        self.run_into(said, setup(&[Signal::Power, Signal::Stage]))
    }

    fn run_into(&self, mut said: Said, setup: MachineSetup) -> Said {
        let mut monitor = Monitor::new(setup);
        said.hear(&mut monitor, &self.samples);
        monitor.finish();
        said.hear(&mut monitor, &[]);
        said
    }
}

impl Said {
    pub(crate) fn hear(&mut self, monitor: &mut Monitor, samples: &[GrinderSample]) {
        let signals = monitor.setup().signals.clone();
        for batch in samples.chunks(64).chain([&[][..]]) {
            for (sample, &signal) in
                batch.iter().flat_map(|s| signals.iter().map(move |of| (s, of)))
            {
                let reading = match signal {
                    Signal::Stage => match Stage::ALL[sample.stage as usize] {
                        stage @ (Stage::Idle | Stage::Dressing) => Reading::Stage(stage),
                        _ if self.two_bits => Phase::Running.reading(),
                        stage => Reading::Stage(stage),
                    },
                    Signal::Feed => Reading::Number(sample.feed_mm_s),
                    Signal::Override => Reading::Number(sample.override_pct),
                    Signal::Feature => Reading::Number(sample.feature.into()),
                    Signal::Power => Reading::Number(sample.power_kw),
                    _ => continue,
                };
                monitor.push(signal, sample.time_s, reading);
            }
            for output in monitor.poll() {
                if let Output::Commit(commit) = output {
                    self.records.extend(commit.cycle.map(|(record, _)| record));
                    self.events.extend(commit.events);
                    self.state = commit.state;
                }
            }
        }
    }
}
