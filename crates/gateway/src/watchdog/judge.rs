//! Decides what the tasks' signs of life call for. It has no clock: time is counted in looks.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use grindgate_board::{Sign, Task};

/// Every task beats at least every two seconds, so this is no hiccup of a busy computer.
const LATE: Duration = Duration::from_secs(10);
const STALLED: Duration = Duration::from_secs(20);
/// A memory card can pause for half a minute and recover, and leaving would lose what waits for it.
const STORE_STALLED: Duration = Duration::from_secs(60);
/// Longer than the gateway's own limits on stopping, which need a runtime that still works.
const STOP: Duration = Duration::from_secs(12);
/// A task that needs more restarts than this within `RESTART_MEMORY` has a fault that stays.
const MOST_RESTARTS: usize = 3;
const RESTART_MEMORY: Duration = Duration::from_secs(600);

/// Keeps the message short in a cell of many machines. The log has them all.
const MOST_NAMED: usize = 8;

const BUG: &str = "Please report this as a bug, with the log.";

/// The limits above, in looks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Patience {
    pub(crate) late_looks: u32,
    pub(crate) stalled_looks: u32,
    pub(crate) store_stalled_looks: u32,
    pub(crate) stop_looks: u32,
    restart_memory_looks: u32,
}

impl Patience {
    pub(crate) fn at(look_every: Duration) -> Self {
        let looks = |time: Duration| time.div_duration_f64(look_every).ceil() as u32;
        Self {
            late_looks: looks(LATE),
            stalled_looks: looks(STALLED),
            store_stalled_looks: looks(STORE_STALLED),
            stop_looks: looks(STOP),
            restart_memory_looks: looks(RESTART_MEMORY),
        }
    }
}

/// Why the gateway cannot go on.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Failure {
    /// Those that have died or are stalled, and need not be waited for.
    pub(crate) tasks: Vec<Task>,
    cause: String,
    fix: &'static str,
}

impl Failure {
    pub(super) fn of_the_watchdog() -> Self {
        Self { tasks: Vec::new(), cause: "the watchdog has died".into(), fix: BUG }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}. {}", self.cause, self.fix)
    }
}

#[derive(Debug, Default, PartialEq)]
pub(super) struct Verdict {
    /// A line for each task that is dead or late.
    pub(super) faults: Vec<String>,
    pub(super) restarts: Vec<(Task, String)>,
    pub(super) failure: Option<Failure>,
}

pub(super) struct Judge {
    patience: Patience,
    look: u64,
    /// The restarts of late, each with the look that ordered it.
    restarts: Vec<(Task, u64)>,
    /// Those that have not been seen well since their restart was ordered, and when that was.
    restarting: BTreeMap<Task, u64>,
}

impl Judge {
    pub(super) fn new(patience: Patience) -> Self {
        Self { patience, look: 0, restarts: Vec::new(), restarting: BTreeMap::new() }
    }

    pub(super) fn weigh(&mut self, signs: &[(Task, Sign)]) -> Verdict {
        self.look += 1;
        let Patience { late_looks, stalled_looks, restart_memory_looks, .. } = self.patience;
        // The publisher has a pulse for each of its connections, and the worst one counts.
        let mut ailing = BTreeMap::new();
        for (task, sign) in signs.iter().filter(|(_, sign)| *sign >= Sign::Quiet(late_looks)) {
            let worst = ailing.entry(task).or_insert(*sign);
            *worst = (*worst).max(*sign);
        }
        self.restarts.retain(|(_, look)| self.look - look < restart_memory_looks.into());
        self.restarting.retain(|task, _| ailing.contains_key(task));

        let (mut verdict, mut fatal) = (Verdict::default(), Vec::new());
        for (&task, &sign) in &ailing {
            let fault =
                format!("{task} {}", if sign == Sign::Dead { "has died" } else { "is stalled" });
            verdict.faults.push(fault.clone());
            if let Some(ordered) = self.restarting.get(task) {
                if self.look - ordered >= stalled_looks.into() {
                    fatal.push(format!("{fault}, and a restart did not mend it"));
                }
            } else if sign < self.limit(task) {
                continue;
            } else if !can_restart(task) {
                fatal.push(fault);
            } else if self.restarts.iter().filter(|(past, _)| past == task).count() >= MOST_RESTARTS
            {
                fatal.push(format!("{fault} again, after {MOST_RESTARTS} restarts"));
            } else {
                self.restarts.push((task.clone(), self.look));
                self.restarting.insert(task.clone(), self.look);
                verdict.restarts.push((task.clone(), fault));
            }
        }
        if !fatal.is_empty() {
            let fix = match ailing.get(&Task::Store) {
                Some(Sign::Quiet(_)) => "Check the disk that holds `gateway.data_dir`.",
                _ => BUG,
            };
            // One task that keeps its thread stalls others, and need not be the first to be given up.
            let is_other = |fault: &&String| !fatal.iter().any(|named| named.starts_with(*fault));
            let all = fatal.iter().chain(verdict.faults.iter().filter(is_other));
            let cause = all.take(MOST_NAMED).map(String::as_str).collect::<Vec<_>>().join("; ");
            let tasks = ailing.into_keys().cloned().collect();
            verdict.failure = Some(Failure { tasks, cause, fix });
        }
        verdict
    }

    fn limit(&self, task: &Task) -> Sign {
        Sign::Quiet(match task {
            Task::Store => self.patience.store_stalled_looks,
            _ => self.patience.stalled_looks,
        })
    }
}

/// These hold nothing but connections. The others hold parts, records or a machine's feed, and
/// after a failure only a fresh process knows its own state.
fn can_restart(task: &Task) -> bool {
    matches!(task, Task::Publisher | Task::Web)
}

#[cfg(test)]
mod tests {
    use super::*;

    const WELL: Sign = Sign::Quiet(0);

    /// One look a second.
    fn judge() -> Judge {
        Judge::new(Patience::at(Duration::from_secs(1)))
    }

    #[test]
    fn a_quiet_task_is_a_fault_after_10_s_and_a_failure_after_20_or_for_the_store_60() {
        for (task, limit_s) in [(Task::Pump("cnc".into()), 20), (Task::Store, 60)] {
            let at = |quiet_s| judge().weigh(&[(task.clone(), Sign::Quiet(quiet_s))]);
            assert_eq!(at(9), Verdict::default());
            assert_eq!(at(10).faults, [format!("{task} is stalled")]);
            assert_eq!(at(limit_s - 1).failure, None);
            assert_eq!(at(limit_s).failure.unwrap().tasks, [task]);
        }
    }

    #[test]
    fn a_fourth_death_in_ten_minutes_is_a_failure_and_a_later_one_is_not() {
        for (apart_s, fails) in [(5, true), (201, false)] {
            let mut judge = judge();
            let mut die = || {
                (1..apart_s).for_each(|_| drop(judge.weigh(&[(Task::Web, WELL)])));
                let verdict = judge.weigh(&[(Task::Web, Sign::Dead)]);
                (verdict.restarts.len(), verdict.failure.is_some())
            };
            assert_eq!([die(), die(), die()], [(1, false); 3]);
            assert_eq!(die(), (usize::from(!fails), fails));
        }
    }

    #[test]
    fn a_restart_is_ordered_once_and_is_a_failure_if_it_does_not_help() {
        let mut judge = judge();
        let lanes = [(Task::Publisher, Sign::Dead), (Task::Publisher, WELL)];
        let verdicts: Vec<_> = (0..=20).map(|_| judge.weigh(&lanes)).collect();
        assert_eq!(verdicts.iter().map(|verdict| verdict.restarts.len()).sum::<usize>(), 1);
        assert_eq!(verdicts.iter().position(|verdict| verdict.failure.is_some()), Some(20));
    }
}
