//! The self-tuning proportional-derivative controller (Machines 2022, 10).
//!
//! ```text
//! E(k)  = Pe - P(k)                      acted on only while |E| > Elim
//! R(k)  = (P(k) - P(k-1)) / u1(k-1)      how well the last correction worked, held to [0, 3]
//! u1(k) = q E(k-1) / Rm                  Rm is a weighted mean of R, and q is stepped by it
//! u(k)  = u1(k) + Kd (E(k) - E(k-1))
//! ```
//!
//! The paper gives no weights, period, Kd, Elim or bounds; those here are ours. As printed it zeroes
//! R below 1, divides R by the u1 that depends on it, and takes the direction from |E|. We zero R
//! below 0, divide by the last u1, and keep the sign of E.

const KD: f64 = 0.9;
/// The weight of the newest R in Rm.
const WEIGHT: f64 = 0.5;
/// Behind a lag R is always small, and the rule for q would raise the gain without end.
const LEAST_RM: f64 = 0.6;
const Q_LIMITS: [f64; 2] = [0.2, 1.0];
const LARGEST_GAIN: f64 = 0.6;
/// Elim, as a share of the band's width.
const QUIET_SHARE: f64 = 0.2;

#[derive(Clone, Debug)]
pub(super) struct Pd {
    q: f64,
    mean_response: f64,
    /// P and u1 of the last period.
    last: Option<(f64, f64)>,
}

impl Default for Pd {
    fn default() -> Self {
        Self { q: 1.0, mean_response: 1.0, last: None }
    }
}

impl Pd {
    /// One period. Returns u, the change of power to ask for.
    pub(super) fn correction_kw(&mut self, power_kw: f64, [low_kw, high_kw]: [f64; 2]) -> f64 {
        let target_kw = (low_kw + high_kw) / 2.0;
        let Some((last_kw, last_u1)) = self.last.replace((power_kw, 0.0)) else { return 0.0 };
        let (error, last_error) = (target_kw - power_kw, target_kw - last_kw);
        let quiet_kw = QUIET_SHARE * (high_kw - low_kw);
        if error.abs().max(last_error.abs()) <= quiet_kw {
            return 0.0;
        }
        if last_u1 != 0.0 {
            let response = ((power_kw - last_kw) / last_u1).clamp(0.0, 3.0);
            self.mean_response += WEIGHT * (response - self.mean_response);
            self.q = (self.q + q_step(self.mean_response)).clamp(Q_LIMITS[0], Q_LIMITS[1]);
        }
        let u1 = (self.q / self.mean_response.max(LEAST_RM)).min(LARGEST_GAIN) * last_error;
        self.last = Some((power_kw, u1));
        u1 + KD * (error - last_error)
    }
}

fn q_step(mean_response: f64) -> f64 {
    match mean_response {
        2.0.. => -0.4,
        1.0.. => -0.2,
        0.8.. => 0.0,
        0.6.. => 0.2,
        _ => 0.4,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn corrections_that_work_too_well_lower_the_gain_until_the_loop_settles() {
        // The plant answers at once, with 1.3 times the change that was asked for.
        let (mut pd, mut power_kw) = (Pd::default(), 0.5);
        for _ in 0..60 {
            power_kw += 1.3 * pd.correction_kw(power_kw, [0.9, 1.1]) / 1.5;
        }
        assert!((0.95..1.05).contains(&power_kw), "{power_kw}");
    }

    #[test]
    fn nothing_is_corrected_near_the_middle_of_the_band() {
        let mut pd = Pd::default();
        assert_eq!([1.02, 0.98, 1.03].map(|kw| pd.correction_kw(kw, [0.9, 1.1])), [0.0; 3]);
        assert!(pd.correction_kw(1.3, [0.9, 1.1]) < 0.0);
    }
}
