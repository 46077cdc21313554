//! The commanded feed through a cycle, from the best signal that there is.

use crate::Stage;
use crate::condition::tape::Tick;
use crate::gpsm::FeedStep;
use crate::recipe::plan::Plan;

/// A signal that is unknown for less than this share of a cycle is bridged.
const MAX_UNKNOWN_SHARE: f64 = 0.04;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    Signal,
    Position,
    /// The recipe's feed for the signalled stage, times any override.
    Recipe,
    /// Only the times of the steps are known. Their sizes are place-holders.
    Stages,
}

#[derive(Clone, Debug)]
pub(crate) struct Feeds {
    pub source: Source,
    /// Never empty.
    pub steps: Vec<FeedStep>,
    /// The steps within a signalled stage that only the recipe tells of: their times and spreads.
    pub guessed_s: Vec<(f64, f64)>,
}

/// Whether a signal was there for nearly all of these ticks.
pub(crate) fn is_known(ticks: &[Tick], known: impl Fn(&Tick) -> bool) -> bool {
    let unknown = ticks.iter().filter(|tick| !known(tick)).count();
    !ticks.is_empty() && unknown as f64 <= MAX_UNKNOWN_SHARE * ticks.len() as f64
}

impl Feeds {
    pub(crate) fn of(ticks: &[Tick], plan: &Plan) -> Option<Self> {
        let found = |source, steps: Option<Vec<FeedStep>>| {
            let steps = steps.filter(|steps| steps.iter().any(|step| step.feed > 0.0))?;
            Some(Self { source, steps, guessed_s: Vec::new() })
        };
        found(Source::Signal, from_signal(ticks))
            .or_else(|| found(Source::Position, from_position(ticks)))
            .or_else(|| {
                let (steps, guessed_s) = from_recipe(ticks, plan)?;
                Some(Self { guessed_s, ..found(Source::Recipe, Some(steps))? })
            })
            .or_else(|| found(Source::Stages, from_stages(ticks)))
    }

    /// Whether a signal showed the feed as it ran.
    pub(crate) fn is_measured(&self) -> bool {
        matches!(self.source, Source::Signal | Source::Position)
    }

    /// Whether the feeds are in mm/s.
    pub(crate) fn is_scaled(&self) -> bool {
        self.source != Source::Stages
    }
}

/// A step wherever `feed` gives a new value. `None` holds the last.
fn steps(ticks: &[Tick], mut feed: impl FnMut(&Tick) -> Option<f64>) -> Vec<FeedStep> {
    let mut steps: Vec<FeedStep> = Vec::new();
    let mut last = f64::NAN;
    for (at, tick) in ticks.iter().enumerate() {
        if let Some(feed) = feed(tick).filter(|feed| *feed != last) {
            steps.push(FeedStep { time_s: tick.changed_s(&ticks[at.saturating_sub(1)]), feed });
            last = feed;
        }
    }
    steps
}

fn from_signal(ticks: &[Tick]) -> Option<Vec<FeedStep>> {
    if !is_known(ticks, |tick| tick.feed_mm_s.is_finite()) {
        return None;
    }
    // An axis may count down as it feeds in.
    let down = ticks.iter().filter(|tick| tick.feed_mm_s < 0.0).count();
    let up = || ticks.iter().filter(|tick| tick.feed_mm_s > 0.0).count();
    let inwards = if down > 0 && down > up() { -1.0 } else { 1.0 };
    Some(steps(ticks, |tick| {
        let feed = Some(inwards * f64::from(tick.feed_mm_s)).filter(|feed| feed.is_finite())?;
        // Many controls go on showing the last programmed feed through a dwell.
        Some(if tick.stage == Some(Stage::SparkOut) { feed.min(0.0) } else { feed })
    }))
}

fn from_position(ticks: &[Tick]) -> Option<Vec<FeedStep>> {
    if !is_known(ticks, |tick| tick.position_mm.is_finite()) {
        return None;
    }
    let mut knots: Vec<(f64, f64)> = Vec::new();
    for tick in ticks.iter().filter(|tick| tick.position_mm.is_finite()) {
        let knot = (tick.moved_s(), f64::from(tick.position_mm));
        if knots.last().is_none_or(|last| last.1 != knot.1 && last.0 + 1e-4 < knot.0) {
            knots.push(knot);
        }
    }
    let mut steps = Vec::with_capacity(knots.len() + 1);
    // Positive if the axis spends more of its time counting up.
    let mut upwards_s = 0.0;
    for (at, pair) in knots.windows(2).enumerate() {
        let (mut from_s, (to_s, to_mm)) = (pair[0].0, pair[1]);
        // A long wait before a change is a standstill, not a slow move.
        let next_s = knots.get(at + 2).map_or(to_s - from_s, |next| next.0 - to_s);
        if to_s - from_s > 4.0 * next_s {
            steps.push(FeedStep { time_s: from_s, feed: 0.0 });
            from_s = to_s - next_s;
        }
        let feed = (to_mm - pair[0].1) / (to_s - from_s);
        upwards_s += (to_s - from_s) * feed.signum();
        steps.push(FeedStep { time_s: from_s, feed });
    }
    let (moved_s, last_step) = (knots.last()?.0, *steps.last()?);
    if ticks.last()?.time_s - moved_s > 2.0 * (moved_s - last_step.time_s) {
        steps.push(FeedStep { time_s: moved_s, feed: 0.0 });
    }
    steps.iter_mut().for_each(|step| step.feed *= upwards_s.signum());
    steps.dedup_by(|later, first| (later.feed - first.feed).abs() <= 1e-4 * first.feed.abs());
    Some(steps)
}

type Guesses = Vec<(f64, f64)>;

fn from_recipe(ticks: &[Tick], plan: &Plan) -> Option<(Vec<FeedStep>, Guesses)> {
    if !is_known(ticks, |tick| tick.stage.is_some()) {
        return None;
    }
    let (mut place, mut ratio, mut missing) = (0, 1.0, false);
    let (mut then_s, mut done_s, mut guessed_s) = (ticks[0].time_s, 0.0, Vec::new());
    let steps = steps(ticks, |tick| {
        let stage = tick.stage?;
        let mut found = plan.find(stage, place).or_else(|| plan.find(stage, 0));
        done_s += ratio * (tick.time_s - std::mem::replace(&mut then_s, tick.time_s));
        // A stage programmed twice in a row changes its feed with no change of signal.
        let twice =
            found == Some(place) && plan.stages.get(place + 1).is_some_and(|p| p.stage == stage);
        if let Some(length_s) =
            plan.stages.get(place).and_then(|p| p.duration_s).filter(|s| twice && done_s >= *s)
        {
            found = Some(place + 1);
            guessed_s.push((tick.time_s, 0.1 * length_s));
        }
        if let Some(next) = found.filter(|next| *next != place) {
            (place, done_s) = (next, 0.0);
        }
        if tick.override_pct.is_finite() {
            ratio = f64::from(tick.override_pct) / 100.0;
        }
        let feed = found.and_then(|at| plan.stages[at].feed_mm_s);
        let feed = feed.or((stage == Stage::SparkOut).then_some(0.0));
        missing |= feed.is_none() && stage.is_cutting();
        Some(feed? * ratio)
    });
    // Such a step is found at a tick, but stamped as early as the tick before.
    for guess in &mut guessed_s {
        let at = steps.partition_point(|step| step.time_s <= guess.0);
        if let Some(step) = steps[..at].last().filter(|step| guess.0 - step.time_s < 2.0 * guess.1)
        {
            guess.0 = step.time_s;
        }
    }
    (!missing).then_some((steps, guessed_s))
}

fn from_stages(ticks: &[Tick]) -> Option<Vec<FeedStep>> {
    is_known(ticks, |tick| tick.stage.is_some()).then(|| {
        steps(ticks, |tick| match tick.stage? {
            Stage::Roughing => Some(1.0),
            Stage::SemiFinishing => Some(0.5),
            Stage::Finishing => Some(0.2),
            Stage::SparkOut => Some(0.0),
            _ => None,
        })
    })
}
