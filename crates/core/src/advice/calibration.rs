//! Straight-line fits to the user's own measurements: gauge results and dynamometer readings.
//!
//! Both are ordinary least squares. They assume independent errors of one size, and say nothing
//! about conditions that the table does not hold, so a gauge estimate far outside it is refused.

use nalgebra::{DMatrix, DVector};

/// How far beyond the calibrated range, as a share of that range, an estimate is still given.
const REACH: f64 = 0.25;

/// A least-squares fit of `y` to a constant and some inputs.
#[derive(Clone, Debug, PartialEq)]
struct Regression {
    /// Each input's lowest and highest value; inputs are scaled to this range before fitting.
    ranges: Vec<[f64; 2]>,
    coefficients: DVector<f64>,
    /// (X'X)^-1.
    spread: DMatrix<f64>,
    /// The residuals' standard deviation, times Student's t for 95 %.
    half_width: f64,
    /// The sum of squared errors when each row is predicted from the others.
    left_out_error: f64,
}

impl Regression {
    fn fit(inputs: &[Vec<f64>], y: &[f64]) -> Option<Self> {
        let range = |column: &Vec<f64>| {
            column.iter().fold([f64::MAX, f64::MIN], |[lo, hi], x| [lo.min(*x), hi.max(*x)])
        };
        let ranges: Vec<_> = inputs.iter().map(range).collect();
        let freedom = y.len().checked_sub(inputs.len() + 1).filter(|freedom| *freedom > 0)?;
        if ranges.iter().any(|[low, high]| high <= low) {
            return None;
        }
        let x = DMatrix::from_fn(y.len(), inputs.len() + 1, |row, column| match column {
            0 => 1.0,
            _ => scaled(inputs[column - 1][row], ranges[column - 1]),
        });
        let y = DVector::from_column_slice(y);
        let spread = (x.transpose() * &x).cholesky()?.inverse();
        let coefficients = &spread * (x.transpose() * &y);
        let errors = &y - &x * &coefficients;
        let leverage = |row: usize| (x.row(row) * &spread).dot(&x.row(row));
        let left_out = |row: usize| (errors[row] / (1.0 - leverage(row)).max(1e-6)).powi(2);
        let fit = Self {
            half_width: student_95(freedom) * (errors.norm_squared() / freedom as f64).sqrt(),
            left_out_error: (0..y.len()).map(left_out).sum(),
            ranges,
            coefficients,
            spread,
        };
        // A huge inverse means that one input only repeats the other.
        (fit.left_out_error.is_finite() && fit.spread.amax() < 1e6).then_some(fit)
    }

    fn row(&self, inputs: &[f64]) -> DVector<f64> {
        let inputs = inputs.iter().zip(&self.ranges).map(|(x, range)| scaled(*x, *range));
        DVector::from_iterator(self.coefficients.len(), [1.0].into_iter().chain(inputs))
    }
}

fn scaled(x: f64, [low, high]: [f64; 2]) -> f64 {
    (x - low) / (high - low)
}

/// The 97.5 % point of Student's t: exact for few degrees of freedom, else by its series in 1/n.
pub fn student_95(freedom: usize) -> f64 {
    match freedom {
        0 => f64::INFINITY,
        1 => 12.706,
        2 => 4.303,
        3 => 3.182,
        _ => {
            let n = freedom as f64;
            1.959_964 + 2.372_272 / n + 2.822_499 / n.powi(2) + 2.555_85 / n.powi(3)
        }
    }
}

/// One gauged part.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Gauged {
    pub residual_um: Option<f64>,
    pub tau_s: Option<f64>,
    /// What the gauge read.
    pub result_um: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Input {
    Residual,
    Tau,
}

impl Input {
    fn of(self, residual_um: Option<f64>, tau_s: Option<f64>) -> Option<f64> {
        match self {
            Self::Residual => residual_um,
            Self::Tau => tau_s,
        }
    }
}

/// A gauge result as a function of the residual, of tau, or of both.
#[derive(Clone, Debug, PartialEq)]
pub struct Calibration {
    inputs: &'static [Input],
    regression: Regression,
}

impl Calibration {
    /// With fewer parts the interval is too wide to use.
    const MIN_PARTS: usize = 5;

    /// Fits each choice of inputs, and keeps the one that best predicts parts left out of the fit.
    /// Residual and tau rise together, so using both is often worse than using one.
    pub fn fit(parts: &[Gauged]) -> Result<Self, String> {
        if parts.len() < Self::MIN_PARTS {
            let (found, needed) = (parts.len(), Self::MIN_PARTS);
            return Err(format!("it has {found} gauged parts, and at least {needed} are needed"));
        }
        let results: Vec<_> = parts.iter().map(|part| part.result_um).collect();
        let fit = |inputs: &'static [Input]| {
            let column = |input: &Input| -> Option<Vec<f64>> {
                parts.iter().map(|part| input.of(part.residual_um, part.tau_s)).collect()
            };
            let columns = inputs.iter().map(column).collect::<Option<Vec<_>>>()?;
            Some(Self { inputs, regression: Regression::fit(&columns, &results)? })
        };
        let best = [&[Input::Residual][..], &[Input::Tau], &[Input::Residual, Input::Tau]]
            .into_iter()
            .filter_map(fit)
            .min_by(|a, b| a.regression.left_out_error.total_cmp(&b.regression.left_out_error))
            .ok_or_else(|| {
                "neither `residual_um` nor `tau_s` varies from part to part".to_owned()
            })?;
        // A gauge too coarse to show any scatter would give an interval of no width.
        if results.iter().all(|um| *um == results[0]) {
            return Err(format!("every part reads {} um, which shows no trend", results[0]));
        }
        Ok(best)
    }

    /// The estimate for one part, then the low and high ends of its 95 % prediction interval.
    pub fn estimate(&self, residual_um: Option<f64>, tau_s: Option<f64>) -> Option<[f64; 3]> {
        let inputs = self.inputs.iter().map(|input| input.of(residual_um, tau_s));
        let fit = &self.regression;
        let row = fit.row(&inputs.collect::<Option<Vec<_>>>()?);
        if !row.iter().all(|x| (-REACH..=1.0 + REACH).contains(x)) {
            return None;
        }
        let value = row.dot(&fit.coefficients);
        let half = fit.half_width * (1.0 + (&fit.spread * &row).dot(&row)).sqrt();
        (value > 0.0).then(|| [value, (value - half).max(0.0), value + half])
    }
}

/// A rising straight line.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Line {
    intercept: f64,
    slope: f64,
}

impl Line {
    /// The least-squares line through three or more points `(x, y)`.
    pub fn fit(points: &[(f64, f64)]) -> Result<Self, String> {
        if points.len() < 3 {
            return Err(format!("it has {} readings, and at least 3 are needed", points.len()));
        }
        let (x, y): (Vec<_>, Vec<_>) = points.iter().copied().unzip();
        let fit = Regression::fit(&[x], &y).ok_or("all its readings are at one power")?;
        let [low, high] = fit.ranges[0];
        let slope = fit.coefficients[1] / (high - low);
        if slope <= 0.0 || !slope.is_finite() {
            return Err("its force does not rise with power".to_owned());
        }
        Ok(Self { intercept: fit.coefficients[0] - slope * low, slope })
    }

    pub fn at(&self, x: f64) -> f64 {
        self.intercept + self.slope * x
    }

    /// The `x` at which the line reaches `y`.
    pub fn inverse(&self, y: f64) -> f64 {
        (y - self.intercept) / self.slope
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;
    use rand_distr::StandardNormal;

    use super::*;

    /// A part whose roughness follows tau, and owes nothing to its residual.
    fn part(random: &mut ChaCha8Rng) -> Gauged {
        let tau_s = random.random_range(0.6..1.0);
        let noise: f64 = random.sample(StandardNormal);
        let residual_um = Some(random.random_range(0.2..1.1));
        Gauged { residual_um, tau_s: Some(tau_s), result_um: 0.1 + 0.3 * tau_s + 0.01 * noise }
    }

    #[test]
    fn intervals_cover_new_parts_about_95_times_in_100() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        let (mut given, mut covered) = (0, 0);
        for _ in 0..2000 {
            let parts: Vec<_> = (0..10).map(|_| part(&mut random)).collect();
            let new = part(&mut random);
            let estimate = Calibration::fit(&parts).unwrap().estimate(new.residual_um, new.tau_s);
            if let Some([_, low, high]) = estimate {
                given += 1;
                covered += usize::from((low..=high).contains(&new.result_um));
            }
        }
        assert!(given > 1800, "{given}");
        assert!((0.92..0.97).contains(&(covered as f64 / given as f64)), "{covered} of {given}");
    }

    #[test]
    fn no_estimate_is_given_far_outside_the_gauged_parts() {
        let mut random = ChaCha8Rng::seed_from_u64(2);
        let parts: Vec<_> = (0..30).map(|_| part(&mut random)).collect();
        let calibration = Calibration::fit(&parts).unwrap();
        let [value, ..] = calibration.estimate(Some(0.5), Some(0.8)).unwrap();
        assert!((value - 0.34).abs() < 0.01);
        assert_eq!(calibration.estimate(Some(0.5), Some(1.5)), None);
        assert_eq!(calibration.estimate(Some(0.5), None), None);
    }

    #[test]
    fn too_few_or_identical_parts_are_refused() {
        let same = Gauged { residual_um: Some(0.5), tau_s: None, result_um: 0.3 };
        assert!(Calibration::fit(&[same; 4]).unwrap_err().contains("at least 5"));
        assert!(Calibration::fit(&[same; 9]).unwrap_err().contains("varies"));
        let coarse = [0.2, 0.4, 0.6, 0.8, 1.0].map(|um| Gauged { residual_um: Some(um), ..same });
        assert!(Calibration::fit(&coarse).unwrap_err().contains("every part reads 0.3 um"));
    }

    #[test]
    fn the_series_for_students_t_matches_its_table() {
        for (freedom, t) in [(4, 2.776), (5, 2.571), (10, 2.228), (30, 2.042)] {
            assert!((student_95(freedom) - t).abs() < 0.008, "{freedom}");
        }
    }

    #[test]
    fn the_line_through_the_papers_fixed_feeds_is_its_test_plant() {
        let points = [(2.4, 60.39), (12.0, 110.44), (18.0, 131.68), (24.0, 169.56)];
        let line = Line::fit(&points).unwrap();
        assert!((line.at(0.0) - 48.6).abs() < 0.1 && (line.slope - 4.93).abs() < 0.01);
        assert!((line.inverse(line.at(7.2)) - 7.2).abs() < 1e-9);
        assert!(Line::fit(&[(1.0, 9.0), (2.0, 8.0), (3.0, 7.0)]).is_err());
    }
}
