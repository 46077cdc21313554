//! The model's one step, and what follows from it.

/// The most that one step of the integration may be, in time constants.
const LONGEST_STEP: f64 = 0.1;
/// A long time is cut into no more steps than this.
const MAX_STEPS: f64 = 200.0;

/// How a cut follows its feed.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Decay {
    pub tau_s: f64,
    /// Force goes as the removal rate to this power.
    pub exponent: f64,
    /// The removal rate at which deflection is tau times that rate.
    pub at_mm_s: f64,
}

impl Decay {
    /// The paper's model.
    pub fn first_order(tau_s: f64) -> Self {
        Self::new(tau_s, 1.0, 1.0)
    }

    /// From a record's `tau_s`, `force_exponent` and `roughing_feed_mm_s`.
    pub fn new(tau_s: f64, exponent: f64, at_mm_s: f64) -> Self {
        Self { tau_s, exponent, at_mm_s }
    }

    /// The removal rate that would draw the same power in the paper's model. Times Ks, it is the
    /// grinding power.
    pub fn load_mm_s(&self, rate_mm_s: f64) -> f64 {
        self.bend(rate_mm_s, self.exponent)
    }

    /// The stock that the springs hold at this removal rate.
    pub fn deflection_mm(&self, rate_mm_s: f64) -> f64 {
        self.tau_s * self.load_mm_s(rate_mm_s)
    }

    /// The removal rate at this deflection.
    pub fn rate_mm_s(&self, deflection_mm: f64) -> f64 {
        self.bend(deflection_mm / self.tau_s, 1.0 / self.exponent)
    }

    /// The removal rate after `dt_s` at a constant feed. For the paper's model it is exact.
    pub fn rate_after(&self, rate_mm_s: f64, feed_mm_s: f64, dt_s: f64) -> f64 {
        if self.exponent == 1.0 {
            return feed_mm_s + (rate_mm_s - feed_mm_s) * (-dt_s / self.tau_s).exp();
        }
        let steps = (dt_s / (LONGEST_STEP * self.tau_s)).ceil().clamp(1.0, MAX_STEPS);
        // Each step is an exponential with the time constant of its own middle, so that none is
        // too long to be stable.
        let advance = |from_mm: f64, about_mm: f64, dt_s: f64| {
            let rate = self.rate_mm_s(about_mm);
            let per_s = if about_mm > 0.0 { rate / (self.exponent * about_mm) } else { 0.0 };
            let reach_s =
                if per_s * dt_s > 1e-9 { -(-per_s * dt_s).exp_m1() / per_s } else { dt_s };
            from_mm + (feed_mm_s - rate - per_s * (from_mm - about_mm)) * reach_s
        };
        let step_s = dt_s / steps;
        let deflection_mm = (0..steps as u32).fold(self.deflection_mm(rate_mm_s), |from_mm, _| {
            advance(from_mm, advance(from_mm, from_mm, step_s / 2.0), step_s)
        });
        self.rate_mm_s(deflection_mm)
    }

    /// The spark-out that brings the deflection at this removal rate down to the limit, or 0 if
    /// it is there already.
    pub fn dwell_s(&self, rate_mm_s: f64, limit_um: f64) -> f64 {
        let from_mm = self.deflection_mm(rate_mm_s);
        let ln_fall = (1e3 * from_mm / limit_um).max(1.0).ln();
        let slowing = 1.0 / self.exponent - 1.0;
        if slowing == 0.0 || ln_fall == 0.0 {
            return self.tau_s * ln_fall;
        }
        from_mm / rate_mm_s * (slowing * ln_fall).exp_m1() / slowing
    }

    fn bend(&self, mm_s: f64, power: f64) -> f64 {
        match power == 1.0 || mm_s <= 0.0 {
            true => mm_s,
            false => self.at_mm_s * (mm_s / self.at_mm_s).powf(power),
        }
    }
}
