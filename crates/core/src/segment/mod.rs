//! Finds where cycles start and end: from the stage signal while it is known, else from power.

mod power;
mod staged;

use crate::Stage;
use crate::condition::tape::{Tape, Tick, between};
use crate::recipe::plan::Plan;
use power::{Episode, PowerWatch};
use staged::{Run, Verdict};

/// No cycle is kept open for longer.
pub(crate) const MAX_CYCLE_S: f64 = 3600.0;
/// With neither stage nor power for this long, an open cycle is given up.
const MAX_BLIND_S: f64 = 30.0;
/// The past that is kept before a cycle: its idle level, and air that power does not show.
const LEAD_S: f64 = 8.0;

/// A cycle's place on the tape.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cut {
    pub start_s: f64,
    pub end_s: f64,
    /// The cycle before ended here, so this one cannot have started earlier.
    pub earliest_s: f64,
    /// Its start was not seen.
    pub open_start: bool,
    /// Its end was not seen.
    pub open_end: bool,
    /// The stage signal marked its start.
    pub signalled: bool,
    /// The idle level, where it came from power alone.
    pub idle_kw: Option<f64>,
}

/// What one tick brought about.
#[derive(Debug, Default)]
pub(crate) struct News {
    pub closed: Option<Cut>,
    /// Its start and its length.
    pub dressing_s: Option<(f64, f64)>,
}

#[derive(Debug)]
pub(crate) struct Segmenter {
    run: Option<Run>,
    power: PowerWatch,
    before: Option<Tick>,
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
            power: PowerWatch::default(),
            before: None,
            dressing_since_s: None,
            feeding_since_s: None,
            staged_s: f64::MIN,
            closed_s: f64::MIN,
            overlong: false,
        }
    }

    /// The start of the open cycle, once that has begun to cut.
    pub(crate) fn cutting_since_s(&self) -> Option<f64> {
        match &self.run {
            Some(run) => run.has_cut().then_some(run.start_s),
            None => self.unstaged_since_s().filter(|_| self.power.is_convincing()),
        }
    }

    /// The idle level as power alone shows it.
    pub(crate) fn idle_kw(&self) -> Option<f64> {
        self.power.idle_kw()
    }

    /// Another kind of part is next, which may draw far less power.
    pub(crate) fn forget_parts(&mut self) {
        self.power.forget_parts();
    }

    /// Nothing before this is needed any more.
    pub(crate) fn needed_from_s(&self, now_s: f64, plan: &Plan) -> f64 {
        let open_s = self.run.as_ref().map(|run| run.start_s).or(self.unstaged_since_s());
        let feeding_s = self.feeding_since_s.filter(|since_s| {
            plan.usual_s().is_some_and(|usual_s| now_s - since_s < 1.5 * usual_s)
        });
        open_s.unwrap_or(now_s).min(feeding_s.unwrap_or(now_s)) - LEAD_S
    }

    /// Looks at the tape's newest tick.
    pub(crate) fn step(&mut self, tape: &Tape, plan: &Plan) -> News {
        let Some(&tick) = tape.ticks().last() else { return News::default() };
        let before = self.before.replace(tick);
        let changed_s = before.map_or(tick.time_s, |before| tick.changed_s(&before));
        let mut news = News::default();
        let episode = tape.settled().and_then(|tick| self.power.step(tick, tape.noise_kw(), plan));

        if tick.stage == Some(Stage::Dressing) {
            self.dressing_since_s.get_or_insert(changed_s);
        } else if tick.stage.is_some() || tick.time_s - self.staged_s > 1.0 {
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
                None => match episode.filter(|episode| episode.is_part) {
                    Some(episode) => Some((episode.end_s, episode.open_end)),
                    None => (blind_s > MAX_BLIND_S && self.power.since_s().is_none())
                        .then_some((self.staged_s, true)),
                },
            };
            if let Some((end_s, open_end)) = end {
                news.closed = self.close_run(end_s, open_end);
            }
        } else if tick.stage.is_none() || before.is_some_and(|before| before.stage.is_none()) {
            news.closed = episode.and_then(|episode| self.close_episode(episode, tape));
            news.closed = news.closed.or_else(|| self.follow_feed(&tick, changed_s, plan));
        }

        if let Some(stage) = tick.stage {
            let unseen = before.is_none_or(|before| before.stage.is_none());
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
                let episode = self.power.finish();
                news.closed = news.closed.or(episode.and_then(|e| self.close_episode(e, tape)));
            }
            self.staged_s = tick.time_s;
        }
        news
    }

    /// Closes whatever is open at the end of the input.
    pub(crate) fn finish(&mut self, tape: &Tape) -> News {
        let Some(last) = self.before else { return News::default() };
        let closed = match &self.run {
            Some(run) => self.close_run(last.time_s.next_up(), !run.is_retracting()),
            None => self.power.finish().and_then(|episode| self.close_episode(episode, tape)),
        };
        let dressing_s = self.dressing_since_s.take().map(|from| (from, last.time_s - from));
        News { closed, dressing_s }
    }

    /// The start of an episode of power that no known stage accounts for.
    fn unstaged_since_s(&self) -> Option<f64> {
        let blind_s = self.before?.time_s - self.staged_s;
        let since_s = self.power.since_s()?;
        (since_s >= self.closed_s && blind_s > 0.5).then_some(since_s)
    }

    /// A slide that feeds for as long as a cycle does, while power rests, has met no part.
    fn follow_feed(&mut self, tick: &Tick, changed_s: f64, plan: &Plan) -> Option<Cut> {
        if tick.feed_mm_s.abs() > 0.0 {
            self.feeding_since_s.get_or_insert(changed_s);
            return None;
        }
        let start_s = self.feeding_since_s.take().filter(|_| tick.feed_mm_s == 0.0)?;
        let usual_s = plan.usual_s()? - plan.past.spark_out_s.or(plan.spark_out_s()).unwrap_or(0.0);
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

    fn close_run(&mut self, end_s: f64, open_end: bool) -> Option<Cut> {
        let run = self.run.take().filter(|run| run.is_part(end_s))?;
        Some(Cut {
            start_s: run.start_s,
            end_s,
            earliest_s: std::mem::replace(&mut self.closed_s, end_s),
            open_start: run.open_start,
            open_end,
            signalled: run.signalled,
            idle_kw: None,
        })
    }

    fn close_episode(&mut self, episode: Episode, tape: &Tape) -> Option<Cut> {
        let ticks = between(tape.ticks(), episode.start_s, episode.end_s);
        let staged = ticks.iter().filter(|tick| tick.stage.is_some()).count();
        let stood = ticks.iter().all(|tick| tick.feed_mm_s == 0.0);
        if !episode.is_part || episode.start_s < self.closed_s || 2 * staged > ticks.len() || stood
        {
            return None;
        }
        Some(Cut {
            start_s: episode.start_s,
            end_s: episode.end_s,
            earliest_s: std::mem::replace(&mut self.closed_s, episode.end_s),
            open_start: episode.open_start,
            open_end: episode.open_end,
            signalled: false,
            idle_kw: Some(episode.idle_kw),
        })
    }
}
