//! What it means when parts leave the wheel's curve.
//!
//! The newest parts are held against each account of them, and the likeliest is taken once it is
//! clear. Until then they move nothing, so one odd blank cannot call for dressing or pass for one.

use super::curve::{Curve, Experience, Point};
use crate::statistics::{ln_normal, mean, normalise};

/// An account is taken at this chance, or as the likeliest once this many parts are in doubt.
const CLEAR: f64 = 0.85;
const PATIENCE: usize = 3;
/// The chance of one blank that is far off, of a run of another part number, and of one that has
/// been seen before.
const ODD: f64 = 0.012;
const OTHER: f64 = 0.002;
const SEEN_BEFORE: f64 = 0.03;
/// The width of the range in which an odd level may lie.
const ANY_LEVEL: f64 = 1.2;
/// Wear does not jump, so a lasting step of this much is another part number, once the wheel has
/// ground this many parts. Before that it may be breaking in, which raises it by less than twice that.
const OTHER_STEP: f64 = 0.2;
const OTHER_AFTER: f64 = 4.0;
/// A wheel that starts afresh falls by at least this, and by this many standard deviations of a blank.
const LEAST_FALL: f64 = 0.1;
const FALL_SCATTERS: f64 = 2.5;
/// Parts of one run differ by this much on top of their blanks' scatter, for each part.
const RUN_DRIFT: f64 = 0.025;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Change {
    /// They lie on the curve.
    None,
    /// The first was an odd blank.
    Odd,
    /// The wheel started afresh with the first.
    Fell,
    /// They are of another part number, whose level is this much higher. True if it was seen before.
    Step(f64, bool),
}

/// What is known before the parts in doubt.
pub(super) struct Setting<'a> {
    pub points: &'a [Point],
    pub experience: &'a Experience,
    /// What the wheel would be like if it started afresh here, and the chance of that.
    pub afresh: (&'a Experience, f64),
    /// The steps to the levels of part numbers seen before.
    pub steps: &'a [f64],
    pub scatter: f64,
    /// The curve at the first part in doubt, and its standard deviation.
    pub expected: (f64, f64),
}

/// The parts in doubt, with the first as a fresh wheel's first.
pub(super) fn renumbered(doubtful: &[Point]) -> Vec<Point> {
    doubtful.iter().map(|point| Point { n: point.n - doubtful[0].n + 1.0, ..*point }).collect()
}

/// What the parts in doubt come to, if that is clear, and the curve through all points with them.
pub(super) fn judge(setting: &Setting, doubtful: &[Point]) -> (Option<Change>, Curve) {
    let Setting { points, experience, afresh, steps, scatter, expected } = *setting;
    let through = |parts: &[Point]| Curve::through(&[points, parts].concat(), experience);
    let curve = through(doubtful);
    let [first, later @ ..] = doubtful else { return (Some(Change::None), curve) };
    if points.is_empty() {
        return (Some(Change::None), curve);
    }
    let odd = (ODD / ANY_LEVEL).ln();
    let others = if later.is_empty() { 0.0 } else { through(later).evidence_from(points.len()) };
    let mut accounts = vec![(Change::None, curve.evidence_from(points.len()))];
    // One odd blank explains nothing if the parts after it are off the curve too.
    if later.is_empty() || others > odd {
        accounts.push((Change::Odd, odd + others));
    }
    let step = mean(doubtful.iter().map(|point| point.level - expected.0)).unwrap_or(0.0);
    if afresh.1 > 0.0 && -step > LEAST_FALL.max(FALL_SCATTERS * scatter) {
        let fresh = Curve::through(&renumbered(doubtful), afresh.0);
        accounts.push((Change::Fell, afresh.1.ln() + fresh.evidence_from(0)));
    }
    let noise = |point: &Point| scatter.powi(2) + point.sd.powi(2) + RUN_DRIFT.powi(2);
    let agreement: f64 = doubtful
        .windows(2)
        .map(|w| ln_normal(w[1].level - w[0].level, noise(&w[0]) + noise(&w[1])))
        .sum();
    let settled = first.n > OTHER_AFTER || (step > 2.0 * OTHER_STEP && points.len() > 1);
    if step.abs() > OTHER_STEP && settled && !later.is_empty() {
        accounts.push((Change::Step(step, false), (OTHER / ANY_LEVEL).ln() + agreement));
    }
    for &known in steps {
        let fits =
            ln_normal(first.level - expected.0 - known, 2.0 * noise(first) + expected.1.powi(2));
        accounts.push((Change::Step(known, true), SEEN_BEFORE.ln() + fits + agreement));
    }

    let mut chances: Vec<f64> = accounts.iter().map(|account| account.1).collect();
    normalise(&mut chances);
    let likeliest = accounts.iter().zip(chances).max_by(|a, b| a.1.total_cmp(&b.1));
    let taken = likeliest.filter(|((change, _), chance)| match change {
        Change::Odd if later.is_empty() => false,
        _ => *chance > CLEAR || doubtful.len() >= PATIENCE,
    });
    (taken.map(|(account, _)| account.0), curve)
}
