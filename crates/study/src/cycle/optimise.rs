//! Finds the shortest recipe within the limits, by the power signal model.
//!
//! Within a stage the removal rate moves one way only, so power need be checked only at each
//! stage's end. Given the feeds, the shortest dwell has a closed form. The feeds, and any stock that
//! may move, are searched one at a time until none improves the cycle.

use grindgate_core::{Decay, RecipeStage, Stage};

/// Feeds that differ by less than this share are one.
const SAME_FEED: f64 = 1e-3;

/// The wheel that a recipe must suit.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Wheel {
    /// Its tau and its force exponent.
    pub decay: Decay,
    /// At the feed at which `decay` has its tau.
    pub ks_kw_s_per_mm: f64,
    /// Grinding power that cuts nothing.
    pub threshold_kw: f64,
}

impl Wheel {
    /// Grinding power at a removal rate on the radius.
    pub(super) fn power_kw(&self, rate_mm_s: f64) -> f64 {
        self.threshold_kw + self.ks_kw_s_per_mm * self.decay.load_mm_s(rate_mm_s)
    }

    /// The removal rate on the radius that draws this grinding power.
    fn rate_mm_s(&self, power_kw: f64) -> f64 {
        self.decay
            .rate_mm_s(self.decay.tau_s * (power_kw - self.threshold_kw) / self.ks_kw_s_per_mm)
    }
}

/// Feeds and stock are in the recipe's own terms throughout, on the radius or on the diameter.
#[derive(Clone, Debug)]
pub(super) struct Problem {
    /// The cutting stages of today's recipe.
    pub today: Vec<RecipeStage>,
    pub to_radius: f64,
    pub wheel: Wheel,
}

#[derive(Clone, Debug)]
pub struct Limits {
    pub power_kw: f64,
    pub residual_um: f64,
    pub min_dwell_s: f64,
    /// That is today's dwell, since nothing has confirmed that a shorter one would do.
    pub keeps_dwell: bool,
    /// For each of today's stages.
    pub max_feed_mm_s: Vec<f64>,
    /// For each of today's stages. What a stage gives up goes to the first.
    pub min_stock_mm: Vec<f64>,
}

/// A recipe and what the model makes of it.
#[derive(Clone, Debug)]
pub struct Cycle {
    pub stages: Vec<RecipeStage>,
    pub time_s: f64,
    pub peak_kw: f64,
    pub residual_um: f64,
}

pub(super) fn has_feed(stage: &RecipeStage) -> bool {
    stage.feed_mm_s.is_some_and(|feed| feed > 0.0)
}

/// Rounds to three figures, with `round` choosing the direction.
fn three_figures(value: f64, round: fn(f64) -> f64) -> f64 {
    let scale = 10f64.powi(2 - value.log10().floor() as i32);
    round((value * scale * 1e6).round() / 1e6) / scale
}

impl Problem {
    pub(super) fn predict(&self, stages: Vec<RecipeStage>) -> Cycle {
        let (mut time_s, mut rate, mut highest) = (0.0, 0.0, 0.0_f64);
        for stage in &stages {
            let (feed_mm_s, duration_s) =
                (stage.feed_mm_s.unwrap_or(0.0), stage.duration_s().unwrap_or(0.0));
            rate = self.wheel.decay.rate_after(rate, feed_mm_s * self.to_radius, duration_s);
            (time_s, highest) = (time_s + duration_s, highest.max(rate));
        }
        let residual_um = 1e3 * self.wheel.decay.deflection_mm(rate);
        Cycle { stages, time_s, peak_kw: self.wheel.power_kw(highest), residual_um }
    }

    /// Ends the stages that feed with the shortest spark-out allowed.
    fn with_dwell(&self, feeding: &[RecipeStage], limits: &Limits, round: fn(f64) -> f64) -> Cycle {
        let (Cycle { mut stages, residual_um, .. }, decay) =
            (self.predict(feeding.to_vec()), self.wheel.decay);
        let needed_s = decay.dwell_s(decay.rate_mm_s(residual_um / 1e3), limits.residual_um);
        stages.push(RecipeStage::dwell(Stage::SparkOut, round(needed_s.max(limits.min_dwell_s))));
        self.predict(stages)
    }

    pub(super) fn shortest(&self, limits: &Limits) -> Cycle {
        let count = self.today.iter().rposition(has_feed).map_or(0, |last| last + 1);
        let mut stages = self.today[..count].to_vec();
        let feeding: Vec<usize> = (0..count).filter(|i| has_feed(&stages[*i])).collect();
        // No feed up to this can break the power limit, so the search starts within the limits.
        let steady_mm_s = self.wheel.rate_mm_s(limits.power_kw) / self.to_radius;
        for &i in &feeding {
            stages[i].feed_mm_s = Some(limits.max_feed_mm_s[i].min(steady_mm_s));
        }

        let cost = |stages: &[RecipeStage]| {
            let cycle = self.with_dwell(stages, limits, |s| s);
            if cycle.peak_kw > limits.power_kw * (1.0 + 1e-12) {
                f64::INFINITY
            } else {
                cycle.time_s
            }
        };
        // A stage too short to settle may be fed faster than that, but then any change to its
        // length breaks the power limit. So stock is placed first, at the steady feed or less.
        for (fastest_mm_s, stock_moves) in [(steady_mm_s, true), (f64::MAX, false)] {
            for _ in 0..50 {
                let before_s = cost(&stages);
                for &i in &feeding {
                    let most = limits.max_feed_mm_s[i].min(fastest_mm_s);
                    let feeds = [most.min(steady_mm_s) / 100.0, most];
                    improve(&mut stages, feeds, cost, |all, feed| all[i].feed_mm_s = Some(feed));
                    let stocks = [limits.min_stock_mm[i], self.today[i].stock_mm.unwrap_or(0.0)];
                    if stock_moves && i != feeding[0] && stocks[0] < stocks[1] {
                        improve(&mut stages, stocks, cost, |all, mm| {
                            move_stock(all, i, feeding[0], mm)
                        });
                    }
                }
                if before_s - cost(&stages) < 1e-6 {
                    break;
                }
            }
        }

        // Each value is rounded toward safety, and the dwell is worked out for the rounded values.
        for &i in &feeding {
            if stages[i].stock_mm != self.today[i].stock_mm && i != feeding[0] {
                let mm = three_figures(stages[i].stock_mm.unwrap_or(0.0), f64::ceil);
                move_stock(&mut stages, i, feeding[0], mm);
            }
            // Rounding down would shave a feed that is today's but for the search's last digits.
            let (today, mut kept) = (self.today[i].feed_mm_s.unwrap_or(0.0), stages.clone());
            let near = kept[i]
                .feed_mm_s
                .replace(today)
                .is_some_and(|feed| (feed / today - 1.0).abs() < SAME_FEED);
            if near && today <= limits.max_feed_mm_s[i] && cost(&kept).is_finite() {
                stages = kept;
                continue;
            }
            let at_limit = |feed: f64| feed >= limits.max_feed_mm_s[i];
            stages[i].feed_mm_s = stages[i]
                .feed_mm_s
                .map(|feed| if at_limit(feed) { feed } else { three_figures(feed, f64::floor) });
        }
        self.with_dwell(&stages, limits, |s| (100.0 * s - 1e-6).ceil().max(0.0) / 100.0)
    }
}

/// Gives a stage this much stock, and the first stage the difference.
fn move_stock(stages: &mut [RecipeStage], stage: usize, first: usize, mm: f64) {
    let freed_mm = stages[stage].stock_mm.replace(mm).unwrap_or(0.0) - mm;
    stages[first].stock_mm = stages[first].stock_mm.map(|first_mm| first_mm + freed_mm);
}

/// Sets one value to the best within its range, on a grid that closes in on the best so far.
fn improve(
    stages: &mut Vec<RecipeStage>,
    [mut low, mut high]: [f64; 2],
    cost: impl Fn(&[RecipeStage]) -> f64,
    set: impl Fn(&mut [RecipeStage], f64),
) {
    const POINTS: u32 = 24;
    let with = |value: f64| {
        let mut trial = stages.clone();
        set(&mut trial, value);
        trial
    };
    let mut best = high;
    for _ in 0..8 {
        let ratio = (high / low).powf(1.0 / f64::from(POINTS));
        let grid = (0..POINTS).map(|n| low * ratio.powi(n as i32)).chain([high]);
        let costs = grid.map(|value| (value, cost(&with(value))));
        best = costs.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(best, |(value, _)| value);
        (low, high) = (low.max(best / ratio), high.min(best * ratio));
    }
    let trial = with(best);
    if cost(&trial) < cost(stages) {
        *stages = trial;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(tau_s: f64) -> Problem {
        let today = vec![
            RecipeStage::feed(Stage::Roughing, 0.040, 0.3148),
            RecipeStage::feed(Stage::SemiFinishing, 0.020, 0.040),
            RecipeStage::feed(Stage::Finishing, 0.005, 0.010),
            RecipeStage::dwell(Stage::SparkOut, 1.8),
        ];
        Problem {
            today,
            to_radius: 1.0,
            wheel: Wheel {
                decay: Decay::first_order(tau_s),
                ks_kw_s_per_mm: 32.0 * tau_s,
                threshold_kw: 0.0,
            },
        }
    }

    fn limits(power_kw: f64, residual_um: f64) -> Limits {
        Limits {
            power_kw,
            residual_um,
            min_dwell_s: 0.5,
            keeps_dwell: false,
            max_feed_mm_s: vec![0.1, 0.04, 0.02, 0.0],
            min_stock_mm: vec![0.3148, 0.040, 0.010, 0.0],
        }
    }

    #[test]
    fn todays_recipe_gives_the_papers_residual() {
        let problem = line(0.963);
        let today = problem.predict(problem.today.clone());
        assert!((today.residual_um - 1.0686).abs() < 1e-4 && (today.time_s - 13.67).abs() < 1e-9);
    }

    #[test]
    fn no_recipe_on_a_fine_grid_beats_the_plan_and_the_plan_keeps_its_limits() {
        for (tau_s, power_kw, residual_um) in [(0.2, 0.5, 0.1), (0.963, 1.3, 1.0), (3.0, 4.0, 2.0)]
        {
            let (problem, limits) = (line(tau_s), limits(power_kw, residual_um));
            let plan = problem.shortest(&limits);
            assert!(plan.peak_kw <= power_kw && plan.residual_um <= residual_um, "{plan:?}");

            let mut best_s = f64::INFINITY;
            for n in 0..30_usize.pow(3) {
                let mut stages = problem.today[..3].to_vec();
                for (i, step) in [n % 30, n / 30 % 30, n / 900].into_iter().enumerate() {
                    stages[i].feed_mm_s = Some(limits.max_feed_mm_s[i] * (step + 1) as f64 / 30.0);
                }
                let cycle = problem.with_dwell(&stages, &limits, |s| s);
                if cycle.peak_kw <= power_kw {
                    best_s = best_s.min(cycle.time_s);
                }
            }
            // The plan's values are rounded to what a control accepts, and the grid's are not.
            assert!(plan.time_s < best_s * 1.004, "tau {tau_s}: {plan:?} against {best_s}");
        }
    }

    #[test]
    fn a_size_effect_takes_a_longer_dwell_and_a_threshold_a_slower_feed() {
        let (mut problem, mut limits) = (line(0.963), limits(1.232, 1.0));
        limits.max_feed_mm_s[1..3].copy_from_slice(&[0.02, 0.005]);
        let plain = problem.shortest(&limits);
        problem.wheel.decay = Decay::new(0.963, 0.75, 0.04);
        let bent = problem.shortest(&limits);
        assert!(
            bent.stages[3].dwell_s > plain.stages[3].dwell_s.map(|s| 1.3 * s)
                && bent.residual_um <= 1.0,
            "{bent:?}"
        );
        // Half the power is left to cut with, which takes 0.5^(1 / 0.75) of the feed.
        problem.wheel.threshold_kw = 0.616;
        let rubbing = problem.shortest(&limits);
        assert!(
            (rubbing.stages[0].feed_mm_s.unwrap() / 0.04 - 0.397).abs() < 0.005
                && rubbing.peak_kw <= 1.232,
            "{rubbing:?}"
        );
    }

    #[test]
    fn stock_that_a_stage_may_give_up_goes_to_roughing() {
        let (problem, mut limits) = (line(0.963), limits(1.5, 1.0));
        limits.max_feed_mm_s[1] = 0.02;
        let fixed = problem.shortest(&limits);
        limits.min_stock_mm[1] = 0.015;
        let freed = problem.shortest(&limits);
        let total_mm: f64 = freed.stages.iter().filter_map(|stage| stage.stock_mm).sum();
        assert!((total_mm - 0.3648).abs() < 1e-9);
        assert_eq!(freed.stages[1].stock_mm, Some(0.015));
        assert!(freed.time_s < fixed.time_s - 0.3);
    }
}
