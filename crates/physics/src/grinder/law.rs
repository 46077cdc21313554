//! How deep the wheel cuts, and what power that takes.
//!
//! The slide leads the surface under the wheel by x. That is shared by the depth of cut a and the
//! deflection, and the deflection is K a, where K is the cutting stiffness over the machine's. So
//! a = x / (1 + K). No differential equation is solved: the first-order lag emerges, turn by turn.
//!
//! A threshold force takes its own deflection out of x first, and below it the wheel only rubs.
//! With an exponent e, the deflection is K r (a / r)^e, where r is the depth of steady roughing.
//! Power goes as force, and so as deflection, throughout.

/// Newton's method stops when a step is this small a share of the root.
const CLOSE: f64 = 1e-7;
/// It needs about four steps.
const MOST_STEPS: usize = 30;

/// A wheel on one piece of work.
#[derive(Clone, Copy, Debug)]
pub(super) struct Grip {
    pub(super) tau_s: f64,
    pub(super) ks_kw_s_per_mm: f64,
    pub(super) threshold_kw: f64,
    pub(super) exponent: f64,
    /// The removal rate at which tau and Ks hold, when the exponent is not 1.
    pub(super) roughing_mm_s: f64,
    /// The time until the same spot is cut again: a revolution, or a stroke.
    pub(super) turn_s: f64,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Law {
    grip: Grip,
    /// K.
    ratio: f64,
    threshold_mm: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Bite {
    pub(super) depth_mm: f64,
    pub(super) power_kw: f64,
}

impl Law {
    /// The law with tau and Ks both multiplied by `bluntness`.
    pub(super) fn new(mut grip: Grip, bluntness: f64) -> Self {
        grip.tau_s *= bluntness;
        grip.ks_kw_s_per_mm *= bluntness;
        // Each turn leaves K / (1 + K) of the deflection, and tau must leave 1/e of it.
        let ratio = 1.0 / (grip.turn_s / grip.tau_s).exp_m1();
        let mm_per_kw = ratio * grip.turn_s / grip.ks_kw_s_per_mm.max(f64::MIN_POSITIVE);
        let threshold_mm =
            if grip.threshold_kw > 0.0 { grip.threshold_kw * mm_per_kw } else { 0.0 };
        Self { grip, ratio, threshold_mm }
    }

    pub(super) fn bite(&self, lead_mm: f64) -> Bite {
        let Grip { ks_kw_s_per_mm, threshold_kw, exponent, roughing_mm_s, turn_s, .. } = self.grip;
        if lead_mm <= 0.0 {
            return Bite::default();
        }
        if lead_mm <= self.threshold_mm {
            return Bite { depth_mm: 0.0, power_kw: threshold_kw * lead_mm / self.threshold_mm };
        }
        let lead_mm = lead_mm - self.threshold_mm;
        if exponent == 1.0 {
            let depth_mm = lead_mm / (1.0 + self.ratio);
            return Bite { depth_mm, power_kw: threshold_kw + ks_kw_s_per_mm * depth_mm / turn_s };
        }
        let roughing_mm = roughing_mm_s * turn_s;
        let force = self.force(lead_mm / roughing_mm);
        Bite {
            depth_mm: (lead_mm - self.ratio * force * roughing_mm).max(0.0),
            power_kw: threshold_kw + ks_kw_s_per_mm * roughing_mm_s * force,
        }
    }

    /// The power of a cut that keeps up with this feed.
    pub(super) fn steady_kw(&self, feed_mm_s: f64) -> f64 {
        let Grip { ks_kw_s_per_mm, threshold_kw, exponent, roughing_mm_s, .. } = self.grip;
        let force = (feed_mm_s.max(0.0) / roughing_mm_s).powf(exponent);
        threshold_kw + ks_kw_s_per_mm * roughing_mm_s * force
    }

    /// Solves f^(1/e) + K f = x, all in units of steady roughing. The left side is convex, and
    /// each of its terms alone gives a start above the root, so the steps never overshoot.
    fn force(&self, lead: f64) -> f64 {
        let power = 1.0 / self.grip.exponent;
        let mut force = lead.powf(self.grip.exponent).min(lead / self.ratio);
        for _ in 0..MOST_STEPS {
            let slope = force.powf(power - 1.0);
            let step = ((slope + self.ratio) * force - lead) / (power * slope + self.ratio);
            force -= step;
            if step <= CLOSE * force {
                break;
            }
        }
        force
    }
}
