//! The model's one step, and what follows from it.

/// The most that one step of the integration may be, in time constants.
const LONGEST_STEP: f64 = 0.2;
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

/// A load after one step, and its derivatives.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    pub load_mm_s: f64,
    /// By the load before.
    pub keep: f64,
    pub by_feed: f64,
    pub by_ln_tau: f64,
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
        let steps = match self.exponent == 1.0 {
            true => 1.0,
            false => (dt_s / (LONGEST_STEP * self.tau_s)).ceil().clamp(1.0, MAX_STEPS),
        };
        let step = |load_mm_s, _| self.step(load_mm_s, feed_mm_s, dt_s / steps).load_mm_s;
        let load_mm_s = (0..steps as u32).fold(self.load_mm_s(rate_mm_s), step);
        self.bend(load_mm_s, 1.0 / self.exponent)
    }

    /// Moves a load on by one exponential, whose time constant is that at the step's middle.
    pub(crate) fn step(&self, load_mm_s: f64, feed_mm_s: f64, dt_s: f64) -> Step {
        let about = |middle_mm_s: f64, dt_s: f64| {
            let rate_mm_s = self.bend(middle_mm_s, 1.0 / self.exponent);
            let bent = self.exponent != 1.0 && middle_mm_s > 0.0;
            let stiffer = if bent { rate_mm_s / (self.exponent * middle_mm_s) } else { 1.0 };
            let gone = -(-stiffer * dt_s / self.tau_s).exp_m1();
            let by_feed = gone / stiffer.max(1e-300);
            let surplus = feed_mm_s - rate_mm_s - stiffer * (load_mm_s - middle_mm_s);
            Step {
                load_mm_s: load_mm_s + surplus * by_feed,
                keep: 1.0 - gone,
                by_feed,
                by_ln_tau: -(1.0 - gone) * surplus * dt_s / self.tau_s,
            }
        };
        match self.exponent == 1.0 {
            true => about(load_mm_s, dt_s),
            false => about(about(load_mm_s, dt_s / 2.0).load_mm_s, dt_s),
        }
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
