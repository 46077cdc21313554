//! Runs the monitor on a thread of its own, so that fitting overlaps with reading the file.

use std::sync::mpsc::{Receiver, SyncSender, channel, sync_channel};
use std::thread::Scope;

use grindgate_core::{Commit, Monitor, Output, Reading, Signal};

/// How far reading may run ahead. It also bounds the commits that wait to be collected.
const BLOCKS_AHEAD: usize = 8;

pub(super) enum Step {
    Push(Signal, f64, Reading),
    /// Every signal but power and vibration has kept its last value until this time.
    Held(f64),
    Finish,
}

pub(super) struct Worker {
    blocks: SyncSender<Vec<Step>>,
    commits: Receiver<Box<Commit>>,
}

/// An empty cell holds a slow signal's value. For power and vibration it is a missing sample.
pub(super) fn is_held(signal: Signal) -> bool {
    !matches!(signal, Signal::Power | Signal::Vibration)
}

impl Worker {
    pub(super) fn start<'scope>(scope: &'scope Scope<'scope, '_>, mut monitor: Monitor) -> Self {
        let (blocks, steps) = sync_channel::<Vec<Step>>(BLOCKS_AHEAD);
        let (found, commits) = channel();
        let mut held = monitor.setup().signals.clone();
        held.retain(|signal| is_held(*signal));
        scope.spawn(move || {
            for step in steps.into_iter().flatten() {
                match step {
                    Step::Push(signal, time_s, reading) => {
                        monitor.push(signal, time_s, reading);
                        continue;
                    }
                    Step::Held(until_s) => {
                        held.iter().for_each(|signal| monitor.complete_until(*signal, until_s));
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
        });
        Self { blocks, commits }
    }

    /// Hands over a block, and gives the commits that are ready so far.
    pub(super) fn exchange(&self, block: Vec<Step>) -> impl Iterator<Item = Box<Commit>> {
        // The thread ends early only by a panic, which its scope passes on.
        let _ = self.blocks.send(block);
        self.commits.try_iter()
    }

    /// Waits for the commits that are still to come.
    pub(super) fn drain(self) -> impl Iterator<Item = Box<Commit>> {
        self.commits.into_iter()
    }
}
