//! Where the wheel met the blank, and how the power compares with the model from there on.

use super::shape::Shape;
use crate::condition::bins::{Bin, bins};
use crate::condition::tape::{Tick, between};
use crate::fit::Fit;
use crate::gpsm::mean_feed;
use crate::statistics::{mean, median, range};

/// When the wheel touched, on the feed's timeline.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Contact {
    /// The blank's high spot.
    pub first_s: f64,
    /// The blank's mean surface, from which the model runs.
    pub mean_s: f64,
}

impl Contact {
    pub(crate) fn find(ticks: &[Tick], fit: &Fit, shape: &Shape) -> Option<Self> {
        let peak_kw = shape.top_kw - fit.base_kw;
        let start_s = ticks.first()?.time_s;
        let rise = between(
            ticks,
            shape.foot_s - 2.0 * fit.tau_s() - 1.0,
            (shape.foot_s + 4.0 * fit.tau_s() + 1.0).min(shape.top_s.next_up()),
        );
        let mut rise = bins(rise, 150);
        rise.iter_mut().for_each(|bin| bin.power_kw -= fit.base_kw);
        let high_kw = range(rise.iter().map(|bin| bin.power_kw))?.1.min(peak_kw);
        let reaches = |share: f64| {
            rise.iter()
                .position(|bin| bin.time_s >= shape.foot_s && bin.power_kw >= share * high_kw)
        };
        let (half, most) = (reaches(0.45)?, reaches(0.8)?);

        // Power crosses the drag level where the area above that level, summed backwards, is largest.
        let allowance_kw = 0.015 * high_kw;
        let (mut area, mut largest, mut crossing) = (0.0, 0.0, half);
        for at in (0..half).rev() {
            area += (rise[at].power_kw - allowance_kw) * (rise[at + 1].time_s - rise[at].time_s);
            if area > largest {
                (largest, crossing) = (area, at);
            } else if area < largest - 0.25 * allowance_kw {
                break;
            }
        }
        let crossing = crossing.saturating_sub(1);
        let crossing_s = rise[crossing].time_s - fit.delay_s;

        // Travel since contact is stock removed plus deflection, and power gives both. This holds
        // on average however the blank's form makes the power swing.
        let mut slide = fit.plunge(crossing_s);
        let mut removed = 0.0;
        let surplus = (crossing + 1..=most).filter_map(|at| {
            let (before, bin) = (rise[at - 1], rise[at]);
            let deflection_mm = fit.tau_s() * (before.power_kw + bin.power_kw) / 2.0 / fit.ks;
            removed += fit.decay.rate_mm_s(deflection_mm) * (bin.time_s - before.time_s);
            let travel = slide.advance(bin.time_s - fit.delay_s).travel;
            (at >= half).then_some(travel - removed - fit.tau_s() * bin.power_kw / fit.ks)
        });
        let surplus = mean(surplus).unwrap_or(0.0);
        let feed = mean_feed(&fit.steps, crossing_s, rise[half].time_s.max(crossing_s + 0.01));
        let mean_s = Some(crossing_s + surplus / feed).filter(|s| s.is_finite())?;
        let mean_s = mean_s.min(rise[half].time_s).max(crossing_s - fit.tau_s()).max(start_s);
        // Fitted levels say little about the feed at contact, so there the crossing counts for more.
        let earliest_s =
            if fit.scaled && fit.turned.is_none() { f64::MIN } else { crossing_s - 0.05 };
        let first_s = mean_s
            .min(crossing_s)
            .max(earliest_s)
            .max(mean_s - 0.5 * fit.tau_s().max(1.0))
            .max(start_s);
        Some(Self { first_s, mean_s })
    }
}

/// The paper's comparison of measured power with the model.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Deviation {
    /// The largest swing from peak to peak within a revolution.
    pub swing_kw: f64,
    /// When the swing had died down.
    pub round_s: f64,
    pub max_kw: f64,
    pub final_kw: f64,
    /// Over the fitted window.
    pub rmse_kw: f64,
}

impl Deviation {
    /// `ticks` run from first contact to the end of cutting.
    pub(crate) fn of(
        ticks: &[Tick],
        fit: &Fit,
        contact: Contact,
        revolution_s: Option<f64>,
    ) -> Option<Self> {
        let length_s = ticks.last()?.time_s - ticks[0].time_s;
        let mut plunge = fit.plunge(contact.mean_s);
        let mut misses = ticks.to_vec();
        // Tick by tick an exponential would cost too much, and short straight lines do as well.
        let (mut next_s, mut from, mut curve) = (f64::MIN, 0.0, [0.0; 2]);
        for tick in &mut misses {
            if tick.time_s >= next_s {
                let step_s = fit.tau_s() / 16.0;
                let now = plunge.advance(tick.time_s - fit.delay_s).load();
                let later = plunge.clone().advance(tick.time_s - fit.delay_s + step_s).load();
                (next_s, from, curve) =
                    (tick.time_s + step_s, tick.time_s, [now, (later - now) / step_s]);
            }
            tick.power_kw -=
                (fit.base_kw + fit.ks * (curve[0] + curve[1] * (tick.time_s - from))) as f32;
        }
        let fitted = between(&misses, fit.from_s, f64::MAX).iter().filter_map(Tick::power);
        let rmse_kw = mean(fitted.map(|kw| kw * kw))?.sqrt();

        // Means over a revolution leave out the swing and most of the noise.
        let revolution_s = revolution_s.unwrap_or(fit.tau_s() / 2.0).min(length_s / 8.0);
        let turns = (length_s / revolution_s).min(400.0) as usize;
        let slow = bins(&misses, turns);
        let max_kw = slow.iter().map(|bin| bin.power_kw.abs()).fold(0.0, f64::max);
        let last = between(&misses, ticks[0].time_s + length_s - revolution_s, f64::MAX);
        let final_kw = mean(last.iter().filter_map(Tick::power))?.abs();

        let early = between(
            &misses,
            f64::MIN,
            (contact.mean_s + 12.0 * fit.tau_s()).max(contact.mean_s + 16.0 * revolution_s),
        );
        let per_turn = (ticks.len() as f64 * revolution_s / length_s).ceil().max(3.0) as usize;
        let swings = |ticks: &[Tick]| -> Vec<(f64, f64)> {
            let turn = |turn: &[Tick]| (turn[turn.len() - 1].time_s, swing_kw(&bins(turn, 12)));
            ticks.chunks_exact(per_turn).take(64).map(turn).collect()
        };
        let quiet: Vec<f64> =
            swings(between(&misses, fit.from_s, f64::MAX)).iter().map(|s| s.1).collect();
        let noise_kw = median(quiet).unwrap_or(0.0);
        let swings = swings(early);
        let (widest, &(_, most_kw)) =
            swings.iter().enumerate().max_by(|a, b| a.1.1.total_cmp(&b.1.1))?;
        // The widest of many turns of noise alone is about twice their median.
        let seen = most_kw > 2.2 * noise_kw;
        let swing_kw = if seen { (most_kw * most_kw - noise_kw * noise_kw).sqrt() } else { 0.0 };
        let calm = swings[widest..]
            .iter()
            .take_while(|s| seen && s.1 > (1.6 * noise_kw).max(0.05 * most_kw));
        let round_s = calm.last().map_or(contact.mean_s, |swing| swing.0);
        Some(Self { swing_kw, round_s, max_kw, final_kw, rmse_kw })
    }
}

fn swing_kw(turn: &[Bin]) -> f64 {
    range(turn.iter().map(|bin| bin.power_kw)).map_or(0.0, |(low, high)| high - low)
}
