//! Follows the stage signal and power together, so that either can take over from the other.

use super::cut::{Cut, Known, MAX_BLIND_S, MAX_CYCLE_S};
use super::gate::Gate;
use super::power::PowerWatch;
use super::sieve::{Episode, Sieve};
use super::staged::{Run, Verdict};
use crate::Stage;
use crate::condition::tape::{Tape, Tick, between};
use crate::recipe::plan::Plan;

/// The past that is kept before a cycle: its idle level, and air that power does not show.
const LEAD_S: f64 = 8.0;

/// What one tick brought about.
#[derive(Debug, Default)]
pub(crate) struct News {
    pub closed: Vec<Cut>,
    /// Its start and its length.
    pub dressing_s: Option<(f64, f64)>,
}

/// What is kept of a tick until the next.
#[derive(Clone, Copy, Debug)]
struct Seen {
    time_s: f64,
    stage: Option<Stage>,
    is_signalled: bool,
}

impl Seen {
    fn of(tick: &Tick) -> Self {
        Self { time_s: tick.time_s, stage: tick.stage, is_signalled: tick.is_signalled() }
    }
}

#[derive(Debug)]
pub(crate) struct Segmenter {
    run: Option<Run>,
    gate: Option<Gate>,
    power: PowerWatch,
    sieve: Sieve,
    before: Option<Seen>,
    dressing_since_s: Option<f64>,
    /// When the feed signal last left zero.
    feeding_since_s: Option<f64>,
    /// When the stage was last known.
    staged_s: f64,
    closed_s: f64,
    /// A cycle was closed for its length, and the stage has not left it yet.
    overlong: bool,
}

impl Segmenter {
    pub(crate) fn new() -> Self {
        Self {
            run: None,
            gate: None,
            power: PowerWatch::default(),
            sieve: Sieve::default(),
            before: None,
            dressing_since_s: None,
            feeding_since_s: None,
            staged_s: f64::MIN,
            closed_s: f64::MIN,
            overlong: false,
        }
    }

    /// The start of the open cycle, once that has begun to cut.
    #[inline(always)]
    pub(crate) fn cutting_since_s(&self, known: &Known) -> Option<f64> {
        match &self.run {
            Some(run) => run.has_cut().then_some(run.start_s),
            None => (self.gate.as_ref().and_then(Gate::since_s))
                .or(self.unstaged_since_s().filter(|_| self.power.is_convincing(known))),
        }
    }

    /// Whether it holds back what may yet prove to be a cycle.
    pub(crate) fn is_undecided(&self) -> bool {
        self.sieve.since_s().is_some() || self.gate.as_ref().and_then(Gate::since_s).is_some()
    }

    /// The idle level as power alone shows it.
    pub(crate) fn idle_kw(&self) -> Option<f64> {
        self.power.idle_kw()
    }

    /// Nothing before this is needed any more.
    pub(crate) fn needed_from_s(&self, now_s: f64, known: &Known) -> f64 {
        let open_s = self.run.as_ref().map(|run| run.start_s).or(self.unstaged_since_s());
        let feeding_s = self
            .feeding_since_s
            .filter(|since_s| known.next_s.is_some_and(|usual_s| now_s - since_s < 1.5 * usual_s));
        let gated_s =
            self.gate.iter().flat_map(|gate| [gate.empty_from_s(now_s, known), gate.since_s()]);
        let needed_s = [open_s, feeding_s, self.sieve.since_s()];
        needed_s.into_iter().chain(gated_s).flatten().fold(now_s, f64::min) - LEAD_S
    }

    /// Looks at the tape's newest tick, and tells `news` what it brought about.
    #[inline(always)]
    pub(crate) fn step(&mut self, tape: &Tape, plan: &Plan, known: &Known, news: &mut News) {
        let Some(tick) = tape.ticks().last() else { return };
        let mut episode = self.power.step(tape, known);
        let before = self.before.replace(Seen::of(tick));
        let changed_s = before.map_or(tick.time_s, |before| tick.changed_since_s(before.time_s));
        if self.gate.is_some() || tick.running {
            let change = (before.and_then(|before| before.stage), changed_s);
            news.closed = self.follow_gate(episode.take(), (tick, change), tape, known);
        }
        let mut parts = Vec::new();
        if episode.is_some() || self.sieve.since_s().is_some() {
            let idle_at_s = self.power.since_s().is_none().then_some(tick.time_s);
            parts = self.sieve.sift(episode, idle_at_s, known);
        }

        if tick.stage == Some(Stage::Dressing) {
            self.dressing_since_s.get_or_insert(changed_s);
        } else if tick.is_signalled() || tick.time_s - self.staged_s > 1.0 {
            news.dressing_s = self.dressing_since_s.take().map(|from| (from, changed_s - from));
        }

        if let Some(run) = &mut self.run {
            let blind_s = tick.time_s - self.staged_s;
            let end = match tick.stage {
                _ if tick.time_s - run.start_s > MAX_CYCLE_S => {
                    self.overlong = true;
                    Some((tick.time_s, true))
                }
                Some(stage) => match run.step(stage, changed_s, tick.time_s, plan) {
                    Verdict::Continues => None,
                    Verdict::EndedAt(end_s) => Some((end_s, false)),
                },
                None if !run.has_cut() && blind_s > 1.0 => Some((tick.time_s, true)),
                None => match parts.last() {
                    Some(episode) => Some((episode.end_s, episode.open_end)),
                    None => (blind_s > MAX_BLIND_S && self.power.since_s().is_none())
                        .then_some((self.staged_s, true)),
                },
            };
            if let Some((end_s, open_end)) = end {
                news.closed.extend(self.close_run(end_s, open_end));
            }
        } else if self.gate.is_some() {
            self.sieve.clear();
        } else if tick.stage.is_none() || before.is_some_and(|before| !before.is_signalled) {
            if !parts.is_empty() {
                news.closed.extend(self.accept(parts, tape));
            }
            if let Some(empty) = self.follow_feed(tick, changed_s, known) {
                news.closed.push(empty);
            }
        }

        if let Some(stage) = tick.stage {
            let unseen = before.is_none_or(|before| !before.is_signalled);
            let rising_s = self.unstaged_since_s().filter(|_| unseen);
            self.overlong &= stage.is_cutting() || stage == Stage::Approach;
            if self.run.is_none() && !self.overlong {
                self.run = Run::open(stage, changed_s, plan).map(|mut run| {
                    // A stage signal that comes up mid-cycle leaves the start to power.
                    run.start_s = rising_s.unwrap_or(changed_s);
                    run.signalled = rising_s.is_none();
                    run.open_start = unseen && rising_s.is_none();
                    run
                });
            }
            // One that comes up just after a cycle must not hide that cycle.
            if self.run.is_none() && rising_s.is_some() && stage != Stage::Dressing {
                news.closed.extend(self.finish_by_power(tape, known));
            }
            self.sieve.clear();
            self.staged_s = tick.time_s;
        }
    }

    /// Closes whatever is open at the end of the input.
    pub(crate) fn finish(&mut self, tape: &Tape, known: &Known) -> News {
        let Some(last) = self.before else { return News::default() };
        let closed = match &self.run {
            Some(run) => {
                Vec::from_iter(self.close_run(last.time_s.next_up(), !run.is_retracting()))
            }
            None if self.gate.is_some() => self.close_gate(true, tape, known),
            None => self.finish_by_power(tape, known),
        };
        let dressing_s = self.dressing_since_s.take().map(|from| (from, last.time_s - from));
        News { closed, dressing_s }
    }

    /// Follows a signal that says only whether a cycle is running. With the tick come the stage before
    /// it, and the time of any change.
    fn follow_gate(
        &mut self,
        episode: Option<Episode>,
        (tick, (before, changed_s)): (&Tick, (Option<Stage>, f64)),
        tape: &Tape,
        known: &Known,
    ) -> Vec<Cut> {
        let mut cuts = Vec::new();
        if let Some(gate) = &mut self.gate {
            tick.stage.into_iter().for_each(|stage| gate.fall(changed_s, stage));
            episode.into_iter().for_each(|episode| gate.hold(episode));
            let (fallen, idle) = (gate.has_fallen(), self.power.since_s().is_none());
            cuts = if gate.is_over(tick.time_s) || (fallen && tick.stage.is_none()) {
                self.close_gate(true, tape, known)
            } else if !tick.is_signalled() || tick.stage.is_some_and(Stage::is_cutting) {
                self.close_gate(false, tape, known)
            } else {
                let ready = gate.ready(idle.then_some(tick.time_s), known);
                self.claim(ready)
            };
        }
        if tick.running && self.gate.is_none() && self.run.is_none() {
            if before.is_some() {
                self.power.begin_anew(tape.ticks(), changed_s);
            }
            self.gate = Some(Gate::open(before.map_or(self.closed_s, |_| changed_s), before));
        }
        cuts
    }

    /// Unless power's open stretch `ends` with the gate, it goes on to whatever takes over.
    fn close_gate(&mut self, ends: bool, tape: &Tape, known: &Known) -> Vec<Cut> {
        let Some(mut gate) = self.gate.take() else { return Vec::new() };
        if let Some(episode) = ends.then(|| self.power.finish(tape, known)).flatten() {
            gate.hold(episode);
        }
        self.claim(gate.close(known))
    }

    fn claim(&mut self, mut cuts: Vec<Cut>) -> Vec<Cut> {
        for cut in &mut cuts {
            cut.earliest_s = std::mem::replace(&mut self.closed_s, cut.end_s);
        }
        cuts
    }

    /// The start of an episode of power that no known stage accounts for.
    fn unstaged_since_s(&self) -> Option<f64> {
        let blind_s = self.before?.time_s - self.staged_s;
        let since_s = self.power.since_s()?;
        (since_s >= self.closed_s && (blind_s > 0.5 || self.gate.is_some())).then_some(since_s)
    }

    /// A slide that feeds for as long as a cycle does, while power rests, has met no part.
    fn follow_feed(&mut self, tick: &Tick, changed_s: f64, known: &Known) -> Option<Cut> {
        if tick.feed_mm_s.abs() > 0.0 {
            self.feeding_since_s.get_or_insert(changed_s);
            return None;
        }
        let start_s = self.feeding_since_s.take().filter(|_| tick.feed_mm_s == 0.0)?;
        let usual_s = known.next_s? - known.dwell_s;
        let as_long = ((changed_s - start_s) / usual_s - 1.0).abs() < 0.25;
        let unclaimed =
            start_s > self.closed_s.max(self.staged_s) && self.power.since_s().is_none();
        (as_long && unclaimed).then(|| Cut {
            start_s,
            end_s: changed_s,
            earliest_s: std::mem::replace(&mut self.closed_s, changed_s),
            idle_kw: self.power.idle_kw(),
            ..Cut::default()
        })
    }

    #[cold]
    fn close_run(&mut self, end_s: f64, open_end: bool) -> Option<Cut> {
        let run = self.run.take().filter(|run| run.is_part(end_s))?;
        Some(Cut {
            start_s: run.start_s,
            end_s,
            earliest_s: std::mem::replace(&mut self.closed_s, end_s),
            open_start: run.open_start,
            open_end,
            signalled: run.signalled,
            ..Cut::default()
        })
    }

    #[cold]
    fn finish_by_power(&mut self, tape: &Tape, known: &Known) -> Vec<Cut> {
        let episode = self.power.finish(tape, known);
        let parts = self.sieve.sift(episode, Some(f64::INFINITY), known);
        self.accept(parts, tape)
    }

    /// The parts found in power that no other signal accounts for or denies.
    fn accept(&mut self, mut parts: Vec<Cut>, tape: &Tape) -> Vec<Cut> {
        parts.retain_mut(|cut| {
            let ticks = between(tape.ticks(), cut.start_s, cut.end_s);
            let staged = ticks.iter().filter(|tick| tick.stage.is_some()).count();
            let stood = ticks.iter().all(|tick| tick.feed_mm_s == 0.0);
            let stands = cut.start_s >= self.closed_s && 2 * staged <= ticks.len() && !stood;
            if stands {
                cut.earliest_s = std::mem::replace(&mut self.closed_s, cut.end_s);
            }
            stands
        });
        parts
    }
}
