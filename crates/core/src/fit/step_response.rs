//! The fit of a lone step response, for checking the solver against reference data.

use super::curve::{Curve, KS};
use super::fitter::Fitter;
use super::solver::Param;
use crate::condition::bins::Bin;

/// The least-squares fit of `y = level (1 - exp(-t / tau))`, by the curve and the solver that fit
/// every cycle. Times may be in any unit.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct StepResponse {
    pub level: f64,
    /// The standard deviation of `level`.
    pub level_sd: f64,
    pub tau: f64,
    /// The standard deviation of `tau`.
    pub tau_sd: f64,
    pub residual_sum_of_squares: f64,
}

impl StepResponse {
    /// Fits points `(t, y)` with `t` rising from zero. It needs no starting values, and gives
    /// `None` if the points do not determine both parameters.
    pub fn fit(points: &[(f64, f64)]) -> Option<Self> {
        let last = points.last()?.0;
        let bin = |&(time_s, power_kw): &(f64, f64)| Bin { time_s, power_kw, weight: 1.0 };
        let mut fitter = Fitter::new(points.iter().map(bin).collect());
        let zero = Param::fixed(0.0);
        let params = vec![Param::free(0.0), zero, Param::free(0.0), zero, zero];
        let mut curve = Curve { minor: vec![(0.0, 1.0)], ..Curve::new(params, 0.0) };
        fitter.scan(&mut curve, last / 100.0, last * 10.0, 10);
        fitter.settle(&mut curve, 1e-16)?;
        let (variances, residual_sum_of_squares) = fitter.plain_variances(&curve)?;
        Some(Self {
            level: curve.params[KS].value,
            level_sd: variances[1].sqrt(),
            tau: curve.tau_s(),
            tau_sd: curve.tau_s() * variances[0].sqrt(),
            residual_sum_of_squares,
        })
    }
}
