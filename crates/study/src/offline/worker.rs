//! Runs the monitor on a thread of its own, so that fitting overlaps with reading the file.

use std::sync::mpsc::{Receiver, SyncSender, channel, sync_channel};
use std::thread::Scope;

use grindgate_core::{Commit, Monitor, Output, Reading, Signal};

/// How far reading may run ahead. It also bounds the commits that wait to be collected.
const BLOCKS_AHEAD: usize = 4;

/// Some rows. Power is kept apart, and follows the other signals of its batch, so it never waits.
#[derive(Default)]
pub(super) struct Block {
    pub(super) steps: Vec<Step>,
    /// Times and powers, with NaN for a bad reading.
    pub(super) power: Vec<(f64, f64)>,
}

pub(super) enum Step {
    Push(Signal, f64, Reading),
    /// A batch ends after this many of the block's samples of power. Every signal but power and
    /// vibration has kept its last value until this time.
    Batch(usize, f64),
    Finish,
}

impl Block {
    #[inline(always)]
    pub(super) fn push(&mut self, signal: Signal, time_s: f64, reading: Reading) {
        match (signal, reading) {
            (Signal::Power, Reading::Number(kw)) => self.power.push((time_s, kw)),
            (Signal::Power, _) => self.power.push((time_s, f64::NAN)),
            (_, reading) => self.steps.push(Step::Push(signal, time_s, reading)),
        }
    }

    pub(super) fn end_batch(&mut self, time_s: f64) {
        self.steps.push(Step::Batch(self.power.len(), time_s));
    }
}

pub(super) struct Worker {
    blocks: SyncSender<Block>,
    commits: Receiver<Box<Commit>>,
}

/// An empty cell holds a slow signal's value. For power and vibration it is a missing sample.
pub(super) fn is_held(signal: Signal) -> bool {
    !matches!(signal, Signal::Power | Signal::Vibration)
}

impl Worker {
    pub(super) fn start<'scope>(scope: &'scope Scope<'scope, '_>, mut monitor: Monitor) -> Self {
        let (blocks, waiting) = sync_channel::<Block>(BLOCKS_AHEAD);
        let (found, commits) = channel();
        let mut held = monitor.setup().signals.clone();
        held.retain(|signal| is_held(*signal));
        scope.spawn(move || {
            for Block { steps, power } in waiting {
                let mut pushed = 0;
                for step in steps {
                    match step {
                        Step::Push(signal, time_s, reading) => {
                            monitor.push(signal, time_s, reading);
                            continue;
                        }
                        Step::Batch(samples, until_s) => {
                            held.iter().for_each(|signal| monitor.complete_until(*signal, until_s));
                            for &(time_s, kw) in
                                &power[std::mem::replace(&mut pushed, samples)..samples]
                            {
                                monitor.push(Signal::Power, time_s, Reading::Number(kw));
                            }
                        }
                        Step::Finish => monitor.finish(),
                    }
                    for output in monitor.poll() {
                        if let Output::Commit(commit) = output
                            && found.send(commit).is_err()
                        {
                            return;
                        }
                    }
                }
            }
        });
        Self { blocks, commits }
    }

    /// Hands over a block, and gives the commits that are ready so far.
    pub(super) fn exchange(&self, block: Block) -> impl Iterator<Item = Box<Commit>> {
        // The thread ends early only by a panic, which its scope passes on.
        let _ = self.blocks.send(block);
        self.commits.try_iter()
    }

    /// Waits for the commits that are still to come.
    pub(super) fn drain(self) -> impl Iterator<Item = Box<Commit>> {
        self.commits.into_iter()
    }
}
