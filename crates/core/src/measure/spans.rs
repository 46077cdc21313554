//! A cycle's stages and their times, as signalled or as its feed shows them.

use super::shape::Shape;
use crate::Stage;
use crate::condition::tape::{Tick, between};
use crate::fit::feed::{Feeds, Source};
use crate::gpsm::mean_feed;
use crate::recipe::plan::Plan;

/// A stage that a feed signal shows for less than this is only a passage to the next.
const MIN_SPAN_S: f64 = 0.22;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    pub stage: Stage,
    pub from_s: f64,
    pub to_s: f64,
}

/// Joins stages, each given with its start, into spans that end at `end_s`.
pub(crate) fn chain(starts: impl IntoIterator<Item = (Stage, f64)>, end_s: f64) -> Vec<Span> {
    let mut spans: Vec<Span> = Vec::new();
    for (stage, from_s) in starts.into_iter().filter(|start| start.1 < end_s) {
        match spans.last_mut() {
            Some(last) if last.stage == stage => continue,
            Some(last) => last.to_s = from_s.max(last.from_s),
            None => {}
        }
        spans.push(Span { stage, from_s: spans.last().map_or(from_s, |l| l.to_s), to_s: end_s });
    }
    spans
}

pub(crate) fn signalled(ticks: &[Tick], start_s: f64, end_s: f64) -> Vec<Span> {
    let first = ticks.iter().find_map(|tick| tick.stage).map(|stage| (stage, start_s));
    let changes = ticks.windows(2).filter(|pair| pair[0].stage != pair[1].stage);
    let later = changes.filter_map(|pair| Some((pair[1].stage?, pair[1].changed_s(&pair[0]))));
    chain(first.into_iter().chain(later), end_s)
}

/// The last unbroken run of cutting stages, with the approach that leads to it.
pub(crate) fn last_pass(spans: &[Span]) -> &[Span] {
    let end = spans.iter().rposition(|span| span.stage.is_cutting()).map_or(0, |at| at + 1);
    let away = |span: &Span| !span.stage.is_cutting() && span.stage != Stage::Approach;
    &spans[spans[..end].iter().rposition(away).map_or(0, |at| at + 1)..end]
}

/// The total time in a stage.
pub(crate) fn time_in(spans: &[Span], stage: Stage) -> Option<f64> {
    let of_stage = spans.iter().filter(|span| span.stage == stage);
    of_stage.map(|span| span.to_s - span.from_s).reduce(|a, b| a + b)
}

/// Names the stages by their feeds, from where the slide sets off until it draws back.
pub(crate) fn from_feed(
    ticks: &[Tick],
    feeds: &Feeds,
    shape: &Shape,
    plan: &Plan,
    end_s: f64,
) -> Vec<Span> {
    let steps = feeds.steps.as_slice();
    let roughing = mean_feed(steps, shape.foot_s, shape.top_s.max(shape.foot_s + 0.1));
    let Some(first_s) = ticks.first().map(|tick| tick.time_s).filter(|_| roughing > 0.0) else {
        return Vec::new();
    };
    // A position moves in the encoder's steps, so its feed is read over a window.
    let mut levels: Vec<(f64, f64)> = match feeds.source {
        Source::Position => {
            let read = |t: &Tick| (t.time_s, mean_feed(steps, t.time_s - 0.1, t.time_s + 0.1));
            ticks.iter().step_by(2).map(read).collect()
        }
        _ => steps.iter().map(|step| (step.time_s.max(first_s), step.feed)).collect(),
    };
    let still = 0.015 * roughing;
    let back = levels.iter().position(|level| level.0 > shape.top_s && level.1 < -10.0 * still);
    let end_s = back.map_or(end_s, |at| levels[at].0.min(end_s));
    levels.retain(|level| level.0 < end_s);
    let stood = levels.iter().rposition(|level| level.0 < shape.foot_s && level.1 < 20.0 * still);
    levels.drain(..stood.map_or(0, |at| at + 1));

    let stop_s = levels.iter().rposition(|level| level.1 > still);
    let stop_s = stop_s.and_then(|at| levels.get(at + 1)).map_or(end_s, |level| level.0);
    let last_feed = mean_feed(steps, stop_s - 2.0 * MIN_SPAN_S, stop_s - MIN_SPAN_S / 2.0);
    let name = |&(time_s, feed): &(f64, f64)| {
        let knob = between(ticks, time_s, f64::MAX).first().map(|tick| tick.override_pct);
        let ratio = knob.filter(|pct| *pct > 0.0).map_or(1.0, |pct| f64::from(pct) / 100.0);
        match plan.nearest(feed / ratio) {
            _ if feed <= still => Stage::SparkOut,
            _ if feed > 3.0 * roughing && time_s < shape.foot_s => Stage::Approach,
            Some((stage, _)) => stage,
            None if feed > 0.65 * roughing => Stage::Roughing,
            None if feed > 1.5 * last_feed => Stage::SemiFinishing,
            None => Stage::Finishing,
        }
    };
    let mut starts: Vec<(Stage, f64)> = levels.iter().map(|level| (name(level), level.0)).collect();
    // A feed that dips and recovers, as under an override, has not left its stage.
    for at in (1..starts.len()).rev() {
        starts[at - 1].0 = starts[at - 1].0.min(starts[at].0);
    }
    let lasting = chain(starts, end_s)
        .into_iter()
        .filter(|span| feeds.source != Source::Position || span.to_s - span.from_s >= MIN_SPAN_S);
    chain(lasting.map(|span| (span.stage, span.from_s)), end_s)
}
