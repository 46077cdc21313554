//! A whole cut, followed through its changes of feed.

use super::decay::Decay;
use super::stepper::Stepper;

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

/// The mean feed between two times.
pub(crate) fn mean_feed(steps: &[FeedStep], from_s: f64, to_s: f64) -> f64 {
    let mut slide = Plunge::new(steps, from_s, Decay::first_order(f64::INFINITY));
    slide.advance(to_s).travel / (to_s - from_s)
}

/// One cut, followed forwards in time from contact.
#[derive(Clone, Debug)]
pub(crate) struct Plunge<'a> {
    ahead: &'a [FeedStep],
    stepper: Stepper,
    time_s: f64,
    feed: f64,
    /// The true removal rate.
    pub rate: f64,
    /// The slide's travel since contact.
    pub travel: f64,
}

impl<'a> Plunge<'a> {
    pub(crate) fn new(steps: &'a [FeedStep], contact_s: f64, decay: Decay) -> Self {
        let ahead = &steps[steps.partition_point(|step| step.time_s <= contact_s)..];
        let feed = feed_at(steps, contact_s);
        Self {
            ahead,
            stepper: Stepper::new(decay),
            time_s: contact_s,
            feed,
            rate: 0.0,
            travel: 0.0,
        }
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
        self.stepper.decay.deflection_mm(self.rate)
    }

    /// Times Ks, this is the grinding power.
    pub(crate) fn load(&self) -> f64 {
        self.stepper.decay.load_mm_s(self.rate)
    }

    pub(crate) fn removed(&self) -> f64 {
        self.travel - self.deflection()
    }

    fn hold(&mut self, until_s: f64) {
        let dt_s = until_s - self.time_s;
        if dt_s > 0.0 {
            self.rate = self.stepper.rate_after(self.rate, self.feed, dt_s);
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
            let mut plunge = Plunge::new(&steps, 0.0, Decay::first_order(tau_s));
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
            let mut plunge = Plunge::new(&steps, 0.0, Decay::first_order(tau_s));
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
    fn the_dwell_needed_leaves_exactly_the_limit_whatever_the_exponent() {
        for (exponent, within_um) in [(1.0, 1e-9), (0.85, 0.002), (0.6, 0.002)] {
            let decay = Decay::new(0.9, exponent, 0.04);
            let rate = decay.rate_after(0.007, 0.0, decay.dwell_s(0.007, 1.5));
            assert!((1e3 * decay.deflection_mm(rate) - 1.5).abs() < within_um, "{exponent}");
            assert_eq!(decay.dwell_s(0.0001, 1.5), 0.0);
        }
    }
}
