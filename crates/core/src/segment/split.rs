//! Finds where one plunge gave way to the next, when the drag stays on between them.

use crate::condition::bins::{bins, scatter_kw};
use crate::condition::tape::{Tick, between};
use crate::statistics::{median, range};

/// Power is seen in means over this long, or over the period of its swing.
pub(super) const WINDOW_S: f64 = 0.25;
/// The valley is within this share of the way from power in air to the top before it.
const VALLEY_SHARE: f64 = 0.3;
/// Power has since risen by this share of its fall, and by this many times its noise. The
/// narrowest seat of a shaft draws about a fifth of what the widest does.
const RISE_SHARE: f64 = 0.14;
const RISE_SIGMAS: f64 = 7.0;
/// The plunge before was high for this long and this many windows, which no turn of a cam is.
const HIGH_S: f64 = 1.2;
const HIGH_WINDOWS: f64 = 2.5;
/// It came down over this share of that time, or else this long, which no stroke does. It took the
/// third time at least.
const FALL_SHARE: f64 = 0.06;
const FALL_S: f64 = 1.0;
const LEAST_FALL_S: f64 = 0.22;
/// Power then lay in the valley for this share of that time, kept between these times. A slide
/// takes that to move on and come in again, where a table only turns round.
const LOW_S: (f64, f64) = (0.75, 2.0);
const LOW_SHARE: f64 = 0.12;
/// Power cannot show the wheel's leaving or its approach. Each is given at most this long.
const UNSEEN_S: f64 = 1.2;

/// The end of the plunge before, the start of the next, and the power between them.
pub(super) struct Split {
    pub end_s: f64,
    pub start_s: f64,
    pub valley_kw: f64,
}

/// `base_kw` is the power that earlier plunges ended at, or else idle. No valley shorter than
/// `period_s`, that of their swing, parts two plunges.
pub(super) fn find(
    ticks: &[Tick],
    (window_s, period_s): (f64, f64),
    base_kw: f64,
    margin_kw: f64,
) -> Option<Split> {
    let length_s = ticks.last()?.time_s - ticks[0].time_s;
    let tick_s = length_s / ticks.len() as f64;
    let size = (window_s / tick_s).round().max(1.0) as usize;
    let ticks = &ticks[ticks.len() % size..];
    let bins = bins(ticks, ticks.len() / size);
    let now_kw = bins.last()?.power_kw;
    let mut top_kw = f64::MIN;
    let depths = bins.iter().enumerate().map(|(at, bin)| {
        top_kw = top_kw.max(bin.power_kw);
        (top_kw.min(now_kw) - bin.power_kw, at, top_kw)
    });
    let (_, valley, top_kw) = depths.max_by(|a, b| a.0.total_cmp(&b.0))?;
    let (before, valley_kw) = (&bins[..valley], bins[valley].power_kw);
    let fall_kw = top_kw - valley_kw;
    let above = |share: f64| {
        (0..valley).filter(move |at| before[*at].power_kw > valley_kw + share * fall_kw)
    };
    let (left, settling) = (above(0.75).next_back()?, above(0.15).next_back()?);
    let rose = before[..left].iter().rposition(|bin| bin.power_kw < valley_kw + 0.15 * fall_kw);
    let high_s = above(0.6).filter(|at| Some(*at) > rose).count() as f64 * size as f64 * tick_s;
    let around =
        between(ticks, before[left].time_s - window_s / 2.0, before[settling].time_s + window_s);
    let is_falling = |kw: &f64| (0.15..0.75).contains(&((kw - valley_kw) / fall_kw));
    let falling = around.iter().filter_map(Tick::power).filter(is_falling).count();
    let falling_s = falling as f64 * tick_s;
    // A drive may undershoot, and later valleys are no part of this one.
    let low_kw = valley_kw.max(base_kw.min(valley_kw + fall_kw / 2.0)) + 0.15 * fall_kw;
    let risen = bins[valley..].iter().position(|bin| bin.power_kw > low_kw + 0.15 * fall_kw);
    let bottom = &bins[left..risen.map_or(bins.len(), |after| valley + after + 1)];
    let low = between(ticks, bottom[0].time_s, bottom[bottom.len() - 1].time_s);
    let low_s =
        low.iter().filter_map(Tick::power).filter(|kw| *kw < low_kw).count() as f64 * tick_s;

    let rising = &before[..above(0.75).find(|at| *at > 1)?];
    let air_kw =
        median(rising.iter().take(rising.len().div_ceil(3)).map(|bin| bin.power_kw))?.max(base_kw);
    let noise_kw = (RISE_SIGMAS * scatter_kw(&bins[left..])).max(2.0 * margin_kw);
    let stands = valley_kw - air_kw < VALLEY_SHARE * (top_kw - air_kw)
        && fall_kw > noise_kw
        && low_s > (LOW_SHARE * high_s).clamp(LOW_S.0, LOW_S.1).max(period_s)
        && now_kw - valley_kw > noise_kw.max(RISE_SHARE * fall_kw)
        && high_s > HIGH_S.max(HIGH_WINDOWS * window_s)
        && falling_s > (FALL_SHARE * high_s).clamp(LEAST_FALL_S, FALL_S);
    let level_kw = valley_kw + (noise_kw / 2.0).max(0.01 * fall_kw);
    let (settled_s, foot_s) =
        range(bottom.iter().filter(|bin| bin.power_kw < level_kw).map(|bin| bin.time_s))?;
    let end_s = (settled_s + UNSEEN_S).min((settled_s + foot_s) / 2.0);
    stands.then_some(Split { end_s, start_s: end_s.max(foot_s - UNSEEN_S), valley_kw })
}
