//! Bounds a stretch of raised power again, once the whole of it is known.
//!
//! As power comes in, a flicker of noise, a drift of idle or a dressing may open a stretch that the
//! cut then joins. In hindsight that is plain: it is low beside the cut, and power rested at idle
//! between the two. So the cut is followed outward from its body, until power has rested.

use crate::condition::bins::{Bin, bins, scatter_kw};
use crate::condition::tape::{Tick, between, mean_kw};

/// Power is seen in means over this long.
const BIN_S: f64 = 0.2;
/// The body of the cut is above this share of its height.
const BODY_SHARE: f64 = 0.3;
/// Power is at idle within this many times the noise of a mean, or this share of the height. It is
/// never so beyond the first of the last shares, or the second between strokes, which pass for noise.
const IDLE_SIGMAS: f64 = 3.0;
const IDLE_SHARE: f64 = 0.01;
const MOST_SHARES: [f64; 2] = [0.25, 0.02];
/// During a long cut, idle may drift by this share of its height beyond the margin.
const DRIFT_SHARE: f64 = 0.025;
/// It has rested after this long at idle, or after one stroke.
const REST_S: f64 = 0.7;
/// Idle is hardly known in the first moments of a signal, so this much of it is taken to show it.
const FIRST_S: f64 = 1.5;
/// A spark-out may end unseen, so the end is left this much later, and moved only by more.
const UNSEEN_S: f64 = 1.2;

/// A stretch, and the idle power before it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Bounds {
    pub start_s: f64,
    pub end_s: f64,
    pub idle_kw: f64,
}

impl Bounds {
    /// `margin_kw` is how far power had to leave idle, and `stroke_s` the period of any pulses.
    pub(super) fn trimmed(
        self,
        ticks: &[Tick],
        height_kw: f64,
        margin_kw: f64,
        stroke_s: f64,
    ) -> Option<Self> {
        let Self { start_s, end_s, idle_kw } = self;
        let bins = bins(between(ticks, start_s, end_s), ((end_s - start_s) / BIN_S) as usize);
        let is_body = |bin: &Bin| bin.power_kw > idle_kw + BODY_SHARE * height_kw;
        let (first, last) = (bins.iter().position(is_body)?, bins.iter().rposition(is_body)?);
        let (before, after) = (Vec::from_iter(bins[..=first].iter().rev().copied()), &bins[last..]);
        let bin_s = (end_s - start_s) / bins.len() as f64;
        let rest_s = REST_S.max(stroke_s);
        let within_kw = (IDLE_SIGMAS * scatter_kw(&before).min(scatter_kw(&bins)))
            .clamp(IDLE_SHARE * height_kw, MOST_SHARES[usize::from(stroke_s > 0.0)] * height_kw)
            .max(margin_kw / 2.0);
        let rest = |outward: &[Bin], outside: &[Tick]| {
            let most_kw = idle_kw + margin_kw + DRIFT_SHARE * height_kw;
            let drifted_kw = mean_kw(outside).filter(|kw| *kw < most_kw);
            let floor_kw = drifted_kw.unwrap_or(idle_kw).max(idle_kw);
            let (mut rested_s, mut edge_s) = (0.0_f64, None);
            for bin in outward {
                // Time above idle counts against the rest, by how far above it is.
                let above = (bin.power_kw - floor_kw).max(0.0) / within_kw;
                rested_s = (rested_s + bin_s * (1.0 - above)).max(0.0);
                edge_s = if rested_s > 0.0 { edge_s } else { Some(bin.time_s) };
                if rested_s > rest_s / 2.0 && (bin.time_s - edge_s?).abs() >= rest_s {
                    return edge_s;
                }
            }
            // Beyond the stretch, power rests too.
            edge_s.filter(|_| rested_s > REST_S.max(rest_s / 2.0))
        };
        let mut trimmed = self;
        let learned_s = start_s.max(ticks.first()?.time_s + FIRST_S);
        if let Some(edge_s) = rest(&before, between(ticks, start_s - REST_S, learned_s)) {
            trimmed.start_s = edge_s - bin_s;
            let rested = between(ticks, trimmed.start_s - rest_s, trimmed.start_s);
            trimmed.idle_kw = mean_kw(rested).unwrap_or(idle_kw).max(idle_kw);
        }
        if let Some(edge_s) = rest(after, between(ticks, end_s, end_s + REST_S))
            .filter(|s| end_s - s > 2.0 * UNSEEN_S)
        {
            trimmed.end_s = edge_s + UNSEEN_S;
        }
        Some(trimmed)
    }
}
