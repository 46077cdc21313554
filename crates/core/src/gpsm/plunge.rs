//! The grinding power signal model: `tau dv/dt + v = u`, and `P = idle + drag + Ks v`.
//!
//! `u` is the commanded feed and `v` the true removal rate. Wheel, contact and workpiece deflect by
//! `tau v`, so the stock removed is the slide's travel since contact less that.

/// A commanded feed that holds from `time_s` until the next step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct FeedStep {
    pub time_s: f64,
    pub feed: f64,
}

/// The feed in force at a time. The first step also stands for all earlier times.
pub(crate) fn feed_at(steps: &[FeedStep], time_s: f64) -> f64 {
    let after = steps.partition_point(|step| step.time_s <= time_s);
    steps.get(after.saturating_sub(1)).map_or(0.0, |step| step.feed)
}

/// The removal rate after `dt_s` at a constant feed. It is exact for any `dt_s`.
pub(crate) fn relax(rate: f64, feed: f64, dt_s: f64, tau_s: f64) -> f64 {
    feed + (rate - feed) * (-dt_s / tau_s).exp()
}

/// The dwell that brings the deflection `tau rate` down to the limit.
pub(crate) fn dwell_s(tau_s: f64, rate_mm_s: f64, limit_um: f64) -> f64 {
    tau_s * (1e3 * tau_s * rate_mm_s / limit_um).max(1.0).ln()
}

/// One cut, followed forwards in time from contact.
#[derive(Clone, Debug)]
pub(crate) struct Plunge<'a> {
    ahead: &'a [FeedStep],
    tau_s: f64,
    time_s: f64,
    feed: f64,
    /// The true removal rate.
    pub rate: f64,
    /// The slide's travel since contact.
    pub travel: f64,
}

impl<'a> Plunge<'a> {
    pub(crate) fn new(steps: &'a [FeedStep], contact_s: f64, tau_s: f64) -> Self {
        let ahead = &steps[steps.partition_point(|step| step.time_s <= contact_s)..];
        let feed = feed_at(steps, contact_s);
        Self { ahead, tau_s, time_s: contact_s, feed, rate: 0.0, travel: 0.0 }
    }

    /// Moves on to a later time. An earlier one changes nothing.
    pub(crate) fn advance(&mut self, time_s: f64) -> &Self {
        while let Some((step, rest)) = self.ahead.split_first()
            && step.time_s <= time_s
        {
            self.hold(step.time_s);
            (self.feed, self.ahead) = (step.feed, rest);
        }
        self.hold(time_s);
        self
    }

    pub(crate) fn deflection(&self) -> f64 {
        self.tau_s * self.rate
    }

    pub(crate) fn removed(&self) -> f64 {
        self.travel - self.deflection()
    }

    fn hold(&mut self, until_s: f64) {
        let dt_s = until_s - self.time_s;
        if dt_s > 0.0 {
            self.rate = relax(self.rate, self.feed, dt_s, self.tau_s);
            self.travel += self.feed * dt_s;
            self.time_s = until_s;
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    fn steps(stages: &[(f64, f64)]) -> (Vec<FeedStep>, Vec<f64>) {
        let mut time_s = 0.0;
        let step = |&(feed, length_s): &(f64, f64)| {
            let step = FeedStep { time_s, feed };
            time_s += length_s;
            (step, time_s)
        };
        stages.iter().map(step).unzip()
    }

    #[test]
    fn the_papers_three_parts_have_the_computed_rates_removal_and_residual() {
        let (steps, ends_s) = steps(&[(40.0, 7.87), (20.0, 2.0), (5.0, 2.0), (0.0, 1.8)]);
        for (tau_s, rates, removed_um, residual_um) in [
            (0.627, [39.99986, 20.82360, 5.65162, 0.32018], 364.5992, 0.2008),
            (0.876, [39.99498, 22.03883, 6.73740, 0.86319], 364.0438, 0.7562),
            (0.963, [39.98871, 22.50509, 7.19383, 1.10967], 363.7314, 1.0686),
        ] {
            let mut plunge = Plunge::new(&steps, 0.0, tau_s);
            for (end_s, rate) in ends_s.iter().zip(rates) {
                assert!((plunge.advance(*end_s).rate - rate).abs() < 5e-6, "{plunge:?}");
            }
            assert!((plunge.removed() - removed_um).abs() < 5e-5, "{plunge:?}");
            assert!((plunge.deflection() - residual_um).abs() < 5e-5, "{plunge:?}");
        }
    }

    #[test]
    fn recursion_closed_form_and_numerical_integration_agree_on_random_recipes() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for _ in 0..100 {
            let tau_s = random.random_range(0.1..5.0);
            let stages: Vec<(f64, f64)> = (0..random.random_range(2..=6))
                .map(|_| (random.random_range(0.0..0.1), random.random_range(0.1..6.0)))
                .collect();
            let (steps, ends_s) = steps(&stages);
            let mut plunge = Plunge::new(&steps, 0.0, tau_s);
            let (mut rate, mut removed) = (0.0, 0.0);
            for (done, (&(feed, length_s), &end_s)) in stages.iter().zip(&ends_s).enumerate() {
                // The classical Runge-Kutta method, on the rate and on its integral.
                let (h, slope) = (length_s / 2000.0, |v: f64| (feed - v) / tau_s);
                for _ in 0..2000 {
                    let v2 = rate + h / 2.0 * slope(rate);
                    let v3 = rate + h / 2.0 * slope(v2);
                    let v4 = rate + h * slope(v3);
                    removed += h / 6.0 * (rate + 2.0 * v2 + 2.0 * v3 + v4);
                    rate += h / 6.0 * (slope(rate) + 2.0 * slope(v2) + 2.0 * slope(v3) + slope(v4));
                }
                let term = |i: usize| {
                    let change = steps[i].feed - if i == 0 { 0.0 } else { steps[i - 1].feed };
                    change * (1.0 - (-(end_s - steps[i].time_s) / tau_s).exp())
                };
                let closed: f64 = (0..=done).map(term).sum();
                plunge.advance(end_s);
                assert!((closed - rate).abs() < 1e-9 && (plunge.rate - rate).abs() < 1e-9);
                assert!((plunge.removed() - removed).abs() < 1e-9);
            }
        }
    }

    #[test]
    fn the_dwell_needed_leaves_exactly_the_limit() {
        let left_um = 1e3 * 0.9 * relax(0.007, 0.0, dwell_s(0.9, 0.007, 1.5), 0.9);
        assert!((left_um - 1.5).abs() < 1e-9);
        assert_eq!(dwell_s(0.9, 0.001, 1.5), 0.0);
    }
}
