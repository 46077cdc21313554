//! The tasks that must keep running, and their signs of life.

use std::fmt;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio_util::sync::CancellationToken;

/// A task or thread that the gateway cannot do without.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Task {
    /// Carries this source's samples through the analysis.
    Pump(String),
    /// Writes this machine's advice to its controller.
    WriteBack(String),
    Store,
    Publisher,
    Web,
    /// Moves to a new configuration; it is there only for as long as that takes.
    Reload,
}

impl fmt::Display for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pump(source) => write!(f, "the analysis of source `{source}`"),
            Self::WriteBack(machine) => write!(f, "write-back for `{machine}`"),
            Self::Store => f.write_str("the database writer"),
            Self::Publisher => f.write_str("the MQTT publisher"),
            Self::Web => f.write_str("the web server"),
            Self::Reload => f.write_str("a reload"),
        }
    }
}

#[derive(Default)]
struct Vitals {
    quiet_looks: AtomicU32,
    has_ended: AtomicBool,
}

/// A task's sign of life. The task owns it, so that a panic or an early return drops it.
pub struct Pulse(Arc<Vitals>);

impl Pulse {
    /// Says that the task has come round its loop. Call it at least every few seconds, busy or not.
    pub fn beat(&self) {
        self.0.quiet_looks.store(0, Ordering::Relaxed);
    }
}

impl Drop for Pulse {
    fn drop(&mut self) {
        self.0.has_ended.store(true, Ordering::Release);
    }
}

/// What one look found of a task. Worse signs compare as greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sign {
    /// It has not beaten since this many looks ago; 0 if it has since the last.
    Quiet(u32),
    /// It has ended, and nobody asked it to.
    Dead,
}

struct Enrolled {
    task: Task,
    vitals: Arc<Vitals>,
    stop: CancellationToken,
}

#[derive(Default)]
struct Roll {
    enrolled: Vec<Enrolled>,
    faults: Vec<String>,
}

/// The roll of tasks. It has a lock of its own, since a task may hang while it holds the board's.
#[derive(Clone, Default)]
pub struct Tasks(Arc<Mutex<Roll>>);

impl Tasks {
    fn lock(&self) -> MutexGuard<'_, Roll> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Has a task watched from now until `stop` is cancelled.
    pub fn enrol(&self, task: Task, stop: &CancellationToken) -> Pulse {
        let vitals = Arc::<Vitals>::default();
        let enrolled = &mut self.lock().enrolled;
        enrolled.retain(|other| !other.stop.is_cancelled());
        enrolled.push(Enrolled { task, vitals: vitals.clone(), stop: stop.clone() });
        Pulse(vitals)
    }

    /// Looks at every task; for one watcher only. Silence is counted in looks and not in seconds,
    /// so that no task is blamed when the whole process was paused.
    pub fn look(&self) -> Vec<(Task, Sign)> {
        let sign = |Enrolled { task, vitals, stop }: &Enrolled| {
            let sign = match vitals.has_ended.load(Ordering::Acquire) {
                true => Sign::Dead,
                false => Sign::Quiet(vitals.quiet_looks.fetch_add(1, Ordering::Relaxed)),
            };
            // Asked last: a task that was told to stop may end at any moment.
            (!stop.is_cancelled()).then(|| (task.clone(), sign))
        };
        self.lock().enrolled.iter().filter_map(sign).collect()
    }

    /// Posts the watcher's conclusions.
    pub fn set_faults(&self, faults: Vec<String>) {
        self.lock().faults = faults;
    }

    /// A line for each task that has died or is stalled.
    pub fn faults(&self) -> Vec<String> {
        self.lock().faults.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_task_is_quiet_until_it_beats_and_dead_only_if_nobody_stopped_it() {
        let (tasks, stop) = (Tasks::default(), CancellationToken::new());
        let pulse = tasks.enrol(Task::Web, &stop);
        let signs = || tasks.look().into_iter().map(|(_, sign)| sign).collect::<Vec<_>>();
        assert_eq!([signs(), signs(), signs()].concat(), [0, 1, 2].map(Sign::Quiet));
        pulse.beat();
        assert_eq!(signs(), [Sign::Quiet(0)]);
        drop(pulse);
        assert_eq!(signs(), [Sign::Dead]);
        stop.cancel();
        assert_eq!(signs(), []);
    }
}
