//! Keeps one machine's monitor running through new recipes and through bugs, with every part
//! recorded once.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use grindgate_core::{
    MachineSetup, Monitor, Output, Reading, Severity, Signal, Snapshot, WallClock,
};

/// Longer than a monitor waits for a late signal, or needs to notice a part by its power.
const AT_REST_S: f64 = 4.0;

/// The monitor for a new setup. Signals lag one another, so no instant is known to lie between two
/// parts. It therefore listens beside the old monitor, unheard, until the two agree on one.
struct Successor {
    monitor: Monitor,
    /// When a part was last in the machine, or when it began to listen.
    busy_s: f64,
}

pub(crate) struct Analysis {
    monitor: Monitor,
    successor: Option<Successor>,
    /// The monitor's state at its last commit.
    saved: Option<String>,
    power_kw: Option<f64>,
    /// The newest reading of each signal that may be sent only on change, for a new monitor.
    held: BTreeMap<Signal, (f64, Reading)>,
    clock: WallClock,
    outputs: Vec<Output>,
    /// A failure has been reported, and no cycle has come out since.
    failing: bool,
}

impl Analysis {
    pub(crate) fn new(setup: &MachineSetup, saved: Option<String>, clock: WallClock) -> Self {
        let mut monitor = Monitor::new(setup.clone());
        resume(&mut monitor, saved.as_deref(), clock);
        let (successor, power_kw, held, outputs, failing) = Default::default();
        Self { monitor, successor, saved, power_kw, held, clock, outputs, failing }
    }

    /// Runs `action`, and gives what comes of it. A bug met on one machine's data must not take
    /// the others down with it, so after a panic the monitor resumes from its last commit.
    pub(crate) fn step(&mut self, action: impl FnOnce(&mut Self)) -> (Vec<Output>, Snapshot) {
        let stepped = catch_unwind(AssertUnwindSafe(|| {
            action(self);
            let part_ended = self.collect();
            self.hand_over(part_ended);
            self.monitor.snapshot()
        }));
        let snapshot = stepped.unwrap_or_else(|_| {
            let failed = self.successor.as_ref().map_or(&self.monitor, |next| &next.monitor);
            (self.monitor, self.successor) = (self.renewed(failed.setup()), None);
            // A bug that every batch meets would otherwise fill the store with alarms.
            if !std::mem::replace(&mut self.failing, true) {
                let message = "The analysis failed and was restarted; a cycle may be missing. \
                               Please report this as a bug.";
                self.note("internal_error", Severity::Alarm, message);
            }
            self.collect();
            Snapshot::default()
        });
        (std::mem::take(&mut self.outputs), snapshot)
    }

    /// Moves to this setup between two parts.
    pub(crate) fn change(&mut self, setup: &MachineSetup) {
        let listens = self.monitor.setup().signals.contains(&Signal::Vibration);
        let known = self.held.keys().copied().chain(listens.then_some(Signal::Vibration));
        let gone: Vec<_> = known.filter(|signal| !setup.signals.contains(signal)).collect();
        gone.into_iter().for_each(|signal| self.lose(signal));
        if self.monitor.setup() == setup {
            self.successor = None;
        } else if self.successor.as_ref().is_none_or(|next| next.monitor.setup() != setup) {
            let (monitor, busy_s) = (self.renewed(setup), self.clock.time_s);
            self.successor = Some(Successor { monitor, busy_s });
        }
    }

    /// Ends the open cycle and moves to this setup now, for power that will not join up with the old.
    /// Only the `unbroken` signals keep their values.
    pub(crate) fn restart(&mut self, setup: &MachineSetup, unbroken: &[Signal]) {
        self.finish();
        self.collect();
        self.held.retain(|signal, _| unbroken.contains(signal));
        self.power_kw.take_if(|_| !unbroken.contains(&Signal::Power));
        (self.monitor, self.successor) = (self.renewed(setup), None);
    }

    pub(crate) fn set_clock(&mut self, clock: WallClock) {
        self.clock = clock;
        self.each(|monitor| monitor.set_clock(clock));
    }

    pub(crate) fn set_stage_lag_s(&mut self, lag_s: f64) {
        self.each(|monitor| monitor.set_stage_lag_s(lag_s));
    }

    #[inline]
    pub(crate) fn push(&mut self, signal: Signal, time_s: f64, reading: Reading) {
        match (signal, &reading) {
            (Signal::Power, Reading::Number(kw)) => self.power_kw = Some(*kw),
            (Signal::Power, _) => self.power_kw = None,
            (Signal::Vibration, _) => {}
            _ => drop(self.held.insert(signal, (time_s, reading.clone()))),
        }
        if let Some(next) = &mut self.successor {
            next.monitor.push(signal, time_s, reading.clone());
        }
        self.monitor.push(signal, time_s, reading);
    }

    pub(crate) fn complete_until(&mut self, signal: Signal, time_s: f64) {
        self.each(|monitor| monitor.complete_until(signal, time_s));
    }

    pub(crate) fn lose(&mut self, signal: Signal) {
        self.held.remove(&signal);
        self.power_kw.take_if(|_| signal == Signal::Power);
        self.each(|monitor| monitor.lose(signal));
    }

    pub(crate) fn finish(&mut self) {
        self.each(Monitor::finish);
    }

    pub(crate) fn note(&mut self, kind: &str, severity: Severity, message: &str) {
        self.monitor.note(kind, severity, message);
    }

    pub(crate) fn power_kw(&self) -> Option<f64> {
        self.power_kw
    }

    /// The readings that the monitor has had to leave out. A new monitor counts from 0.
    pub(crate) fn dropped(&self) -> u64 {
        self.monitor.dropped()
    }

    fn each(&mut self, mut action: impl FnMut(&mut Monitor)) {
        action(&mut self.monitor);
        if let Some(next) = &mut self.successor {
            action(&mut next.monitor);
        }
    }

    /// Takes the monitor's outputs. True if a cycle is among them.
    fn collect(&mut self) -> bool {
        let outputs = self.monitor.poll();
        for output in &outputs {
            if let Output::Commit(commit) = output {
                self.saved = Some(commit.state.clone());
            }
        }
        let part_ended = outputs.iter().any(is_cycle);
        self.failing &= !part_ended;
        self.outputs.extend(outputs);
        part_ended
    }

    fn hand_over(&mut self, part_ended: bool) {
        let Some(next) = &mut self.successor else { return };
        let agreed = next.monitor.poll().iter().any(is_cycle) && part_ended;
        let in_cycle = owes_a_record(&self.monitor);
        if in_cycle || next.monitor.snapshot().in_cycle {
            next.busy_s = self.clock.time_s;
        }
        let ready = agreed || self.clock.time_s - next.busy_s >= AT_REST_S;
        let Some(mut next) = self.successor.take_if(|_| ready || (part_ended && !in_cycle)) else {
            return;
        };
        self.monitor = if ready {
            resume(&mut next.monitor, self.saved.as_deref(), self.clock);
            next.monitor
        } else {
            // The successor may yet report the part that has just been recorded.
            self.renewed(next.monitor.setup())
        };
    }

    /// A monitor that resumes from the last commit, and knows the values that still hold.
    fn renewed(&self, setup: &MachineSetup) -> Monitor {
        let mut monitor = Monitor::new(setup.clone());
        resume(&mut monitor, self.saved.as_deref(), self.clock);
        for &signal in &setup.signals {
            match self.held.get(&signal) {
                _ if matches!(signal, Signal::Power | Signal::Vibration) => {}
                Some((time_s, reading)) => monitor.push(signal, *time_s, reading.clone()),
                None => monitor.lose(signal),
            }
        }
        monitor
    }
}

fn owes_a_record(monitor: &Monitor) -> bool {
    let now = monitor.snapshot();
    now.in_cycle || now.undecided
}

fn is_cycle(output: &Output) -> bool {
    matches!(output, Output::Commit(commit) if commit.cycle.is_some())
}

fn resume(monitor: &mut Monitor, saved: Option<&str>, clock: WallClock) {
    monitor.set_clock(clock);
    if let Some(Err(error)) = saved.map(|saved| monitor.restore(saved)) {
        let message = format!("The wheel's history could not be read, and starts afresh: {error}");
        monitor.note("state_lost", Severity::Warning, &message);
    }
}

#[cfg(test)]
mod tests;
