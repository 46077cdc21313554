//! The wheel's dullness from part to part, seen through the scatter of the blanks.
//!
//! Dullness is the logarithm of the cut's power at a like feed, less a constant. Each part gives it
//! with the scatter of its blank, and the curve behind the parts is smooth: it may fall or rise over
//! the first few, and then wears at a rate that changes slowly. That is a Gaussian process.
//!
//! How much blanks scatter, how long a wheel lasts, and whether it breaks in or does as earlier
//! wheels did, are not known. So the curve is drawn under each of a grid of guesses, and these are
//! weighed by how well they foretold each part. Where blanks are alike, the curve follows every part.
//! Where they differ by a tenth, one hard blank hardly moves it.

use serde::{Deserialize, Serialize};

use crate::columns::Columns;
use crate::statistics::{greater, interpolate, lesser, ln_normal, mix, normalise, stored};

/// The most points kept of one wheel. Older ones are merged.
const MAX_POINTS: usize = 20;
/// The newest points, which merging spares.
const RECENT: usize = 5;
/// Guesses at the blanks' standard deviation, with their weights before any part is seen.
const SCATTERS: [(f64, f64); 5] =
    [(0.007, 0.45), (0.02, 0.3), (0.045, 0.15), (0.085, 0.09), (0.2, 0.01)];
/// Guesses at the number of parts over which dullness changes by `WEAR`, with their weights.
const LIVES: [(f64, f64); 4] = [(3.0, 0.15), (12.0, 0.35), (50.0, 0.3), (250.0, 0.2)];
const WEAR: f64 = 0.3;
/// Breaking in may add or take this much, and dies away over each of these numbers of parts.
const BREAK_IN: f64 = 0.33;
const BREAK_IN_PARTS: [f64; 2] = [1.2, 4.5];
/// No smooth curve holds the first few parts exactly. Each may stand this far from it.
const EARLY_OWN: f64 = 0.035;
/// How far a fresh wheel's first part may be from what is expected.
const LEVEL: f64 = 0.16;
/// A wheel that does as earlier ones did strays by this share of all that, and this many do.
const LIKE_SHARE: f64 = 0.2;
const LIKE_CHANCE: f64 = 0.8;
/// What one wheel taught of scatter and life counts this much for the next, and rules nothing out.
const TAUGHT: f64 = 0.85;
const LEAST_WEIGHT: f64 = 0.002;
/// Guesses with less weight than this are left out of the answers.
const SLIGHT: f64 = 0.004;

/// One part, or the mean of a run of them. This is a stored format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Point {
    /// Its place after the dressing, from 1.
    pub n: f64,
    pub level: f64,
    /// The standard deviation of the measurement, without the blank's.
    pub sd: f64,
    pub parts: f64,
}

/// Adds a point to a wheel's, and keeps them few.
pub(super) fn push(points: &mut Vec<Point>, point: Point) {
    points.push(point);
    // The curve bends most just after a dressing, so runs may be longer the later they are.
    let crowding =
        |at: &usize| (points[*at].parts + points[at + 1].parts) / points[*at].n.max(1.0).sqrt();
    let older = (1..points.len().saturating_sub(RECENT + 1)).filter(|_| points.len() > MAX_POINTS);
    if let Some(at) = older.min_by(|a, b| crowding(a).total_cmp(&crowding(b))) {
        let (a, b) = (points[at], points.remove(at + 1));
        let parts = a.parts + b.parts;
        let mean = |of: fn(&Point) -> f64| stored((a.parts * of(&a) + b.parts * of(&b)) / parts);
        points[at] =
            Point { n: mean(|p| p.n), level: mean(|p| p.level), sd: mean(|p| p.sd), parts };
    }
}

/// What earlier wheels have taught. This is a stored format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Experience {
    /// Their usual dullness by the place after dressing, or nothing.
    pub usual: Vec<(f64, f64)>,
    /// The same of a wheel whose dressing was not seen, until the next wheel's first part is.
    unplaced: Vec<(f64, f64)>,
    /// The level to expect of a fresh wheel where there is no usual curve.
    pub fresh: f64,
    scatters: Option<[f64; SCATTERS.len()]>,
    lives: Option<[f64; LIVES.len()]>,
}

impl Experience {
    /// Beyond the parts that any wheel lasted, the last third's rate of wear is carried on.
    fn usual_at(&self, n: f64) -> Option<f64> {
        let (last_n, last) = *self.usual.last()?;
        let from_n = (last_n * 2.0 / 3.0).max(1.0);
        let per_part = (last - interpolate(&self.usual, from_n)?) / (last_n - from_n).max(1.0);
        Some(interpolate(&self.usual, n)? + per_part.max(0.0) * (n - last_n).max(0.0))
    }

    /// Learns from a wheel that lasted this long. Its curve counts only if it was seen from fresh.
    pub(super) fn learn(&mut self, curve: &Curve, parts: f64, from_fresh: bool) {
        fn taught<const N: usize>(curve: &Curve, of: fn(&Guess) -> usize) -> Option<[f64; N]> {
            let share =
                |at| curve.guesses.iter().filter(|g| of(g) == at).map(|g| g.weight).sum::<f64>();
            Some(std::array::from_fn(|at| stored(share(at).powf(TAUGHT).max(LEAST_WEIGHT))))
        }
        let last_n = self.usual.last().map_or(parts, |last| last.0.max(parts));
        let places = std::iter::successors(Some(1.0), |n: &f64| Some((1.3 * n).ceil()));
        let places = places.take_while(|n| *n < last_n).chain([last_n]);
        let usual = places.map(|n| (n, stored(curve.at(n).0))).collect();
        (self.scatters, self.lives) = (taught(curve, |g| g.scatter), taught(curve, |g| g.life));
        if from_fresh {
            self.usual = usual;
        } else if self.usual.is_empty() {
            self.unplaced = usual;
        }
    }

    /// Takes a fresh wheel's first part. A wheel that began like it was seen from fresh after all.
    pub(super) fn place(&mut self, first: Point) {
        let curve = std::mem::take(&mut self.unplaced);
        if curve.first().is_some_and(|start| (start.1 - first.level).abs() < EARLY_OWN) {
            self.usual = curve;
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    Plain,
    BreaksIn,
    AsUsual,
}

/// A place on the curve, with what the kernel needs of it.
#[derive(Clone, Copy, Debug)]
struct Place {
    since: f64,
    broken_in: [f64; 2],
    usual: f64,
}

#[derive(Clone, Debug)]
struct Guess {
    scatter: usize,
    life: usize,
    /// The share of that life that one part takes.
    per_part: f64,
    form: Form,
    weight: f64,
}

/// What the points come to under one guess.
struct Solved<'a> {
    /// The Cholesky factor of their covariance, row after row, with its diagonal inverted.
    factor: &'a [f64],
    /// Their errors, whitened by it.
    errors: &'a [f64],
}

impl Guess {
    fn covariance(&self, a: &Place, b: &Place) -> f64 {
        let early = lesser(a.since, b.since) * self.per_part;
        let late = greater(a.since, b.since) * self.per_part;
        let wear = WEAR * WEAR * (early * late + early * early * (3.0 * late - early) / 2.0);
        let breaking = BREAK_IN
            * BREAK_IN
            * (a.broken_in[0] * b.broken_in[0] + a.broken_in[1] * b.broken_in[1]);
        let own =
            if a.since == b.since { (EARLY_OWN * (1.0 - a.broken_in[1])).powi(2) } else { 0.0 };
        match self.form {
            Form::Plain => LEVEL * LEVEL + wear,
            Form::BreaksIn => LEVEL * LEVEL + wear + breaking + own,
            Form::AsUsual => LIKE_SHARE * LIKE_SHARE * (LEVEL * LEVEL + wear + breaking) + own,
        }
    }
}

impl<'a> Solved<'a> {
    /// From the first `points` of a column that has room for `room`: the errors, then the factor.
    fn of(column: &'a [f64], points: usize, room: usize) -> Self {
        Self { errors: &column[..points], factor: &column[room..] }
    }

    /// Solves the factor against a column, in place.
    fn whiten(&self, column: &mut [f64]) {
        let mut rows = self.factor;
        for at in 0..column.len() {
            let row;
            (row, rows) = rows.split_at(at + 1);
            column[at] = (column[at] - dot(&row[..at], column)) * row[at];
        }
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub(super) struct Curve {
    experience: Experience,
    places: Vec<Place>,
    guesses: Vec<Guess>,
    /// A column for each guess, as [`Solved`] reads it.
    solved: Columns,
    /// The logarithm of the likelihood of the first 0, 1, 2... points.
    evidence: Vec<f64>,
}

impl Curve {
    pub(super) fn through(points: &[Point], experience: &Experience) -> Self {
        let mut curve = Self {
            experience: experience.clone(),
            places: Vec::new(),
            guesses: Vec::with_capacity(3 * SCATTERS.len() * LIVES.len()),
            solved: Columns::default(),
            evidence: Vec::new(),
        };
        let like = if experience.usual.is_empty() { 0.0 } else { LIKE_CHANCE };
        let forms = [
            (Form::Plain, (1.0 - like) / 2.0),
            (Form::BreaksIn, (1.0 - like) / 2.0),
            (Form::AsUsual, like),
        ];
        let scatters = experience.scatters.unwrap_or(SCATTERS.map(|guess| guess.1));
        let lives = experience.lives.unwrap_or(LIVES.map(|guess| guess.1));
        for (form, chance) in forms.into_iter().filter(|form| form.1 > 0.0) {
            for (scatter, life) in
                (0..SCATTERS.len()).flat_map(|a| (0..LIVES.len()).map(move |b| (a, b)))
            {
                let weight = chance * scatters[scatter] * lives[life];
                let per_part = 1.0 / LIVES[life].0;
                curve.guesses.push(Guess { scatter, life, per_part, form, weight });
            }
        }
        let total: f64 = curve.guesses.iter().map(|guess| guess.weight).sum();
        curve.guesses.iter_mut().for_each(|guess| guess.weight /= total);
        curve.evidence.push(0.0);
        let room = points.len();
        curve.solved.reshape(curve.guesses.len(), room + room * (room + 1) / 2);
        points.iter().for_each(|point| curve.add(point, room));
        curve
    }

    fn add(&mut self, point: &Point, room: usize) {
        let (place, at) = (self.place(point.n), self.places.len());
        let mut row = Vec::with_capacity(at + 1);
        let mut weights = Vec::with_capacity(self.guesses.len());
        for (guess, column) in self.guesses.iter().zip(self.solved.iter_mut()) {
            let solved = Solved::of(column, at, room);
            row.clear();
            row.extend(self.places.iter().map(|other| guess.covariance(&place, other)));
            solved.whiten(&mut row);
            let noise =
                (SCATTERS[guess.scatter].0.powi(2) + point.sd.powi(2)) / point.parts.max(1.0);
            let variance = (guess.covariance(&place, &place) - dot(&row, &row)).max(0.0) + noise;
            let expected =
                if guess.form == Form::AsUsual { place.usual } else { self.experience.fresh };
            let error = point.level - expected - dot(&row, solved.errors);
            row.push(1.0 / variance.sqrt());
            column[at] = error * row[at];
            column[room + at * (at + 1) / 2..][..=at].copy_from_slice(&row);
            weights.push(guess.weight.max(1e-300).ln() + ln_normal(error, variance));
        }
        self.evidence.push(self.evidence_from(0) + normalise(&mut weights));
        self.guesses.iter_mut().zip(weights).for_each(|(guess, weight)| guess.weight = weight);
        self.places.push(place);
    }

    fn place(&self, n: f64) -> Place {
        let since = (n - 1.0).max(0.0);
        let usual = self.experience.usual_at(n).unwrap_or(0.0);
        Place { since, broken_in: BREAK_IN_PARTS.map(|parts| 1.0 - (-since / parts).exp()), usual }
    }

    /// The logarithm of the likelihood of the points from this one on, given those before it.
    pub(super) fn evidence_from(&self, point: usize) -> f64 {
        self.evidence[self.evidence.len() - 1] - self.evidence[point]
    }

    /// The dullness at a place, and its standard deviation.
    pub(super) fn at(&self, n: f64) -> (f64, f64) {
        self.sum([(self.place(n), 1.0)])
    }

    /// The change in dullness from a place to the next, and its standard deviation.
    pub(super) fn slope(&self, n: f64) -> (f64, f64) {
        self.sum([(self.place(n), -1.0), (self.place(n + 1.0), 1.0)])
    }

    /// The standard deviation of the blanks.
    pub(super) fn scatter(&self) -> f64 {
        self.guesses.iter().map(|guess| guess.weight * SCATTERS[guess.scatter].0).sum()
    }

    fn sum<const N: usize>(&self, terms: [(Place, f64); N]) -> (f64, f64) {
        let points = self.places.len();
        let mut column = vec![0.0; points];
        let answer = |(at, guess): (usize, &Guess)| {
            let solved = Solved::of(&self.solved[at], points, points);
            let with = |other: &Place| {
                terms.iter().map(|(place, by)| by * guess.covariance(place, other)).sum::<f64>()
            };
            column.iter_mut().zip(&self.places).for_each(|(value, place)| *value = with(place));
            solved.whiten(&mut column);
            let expected = |place: &Place| {
                if guess.form == Form::AsUsual { place.usual } else { self.experience.fresh }
            };
            let mean = terms.iter().map(|(place, by)| by * expected(place)).sum::<f64>()
                + dot(&column, solved.errors);
            let variance = terms.iter().map(|(place, by)| by * with(place)).sum::<f64>()
                - dot(&column, &column);
            (guess.weight, mean, variance.max(0.0))
        };
        let mut answers = Vec::with_capacity(self.guesses.len());
        answers
            .extend(self.guesses.iter().enumerate().filter(|(_, g)| g.weight > SLIGHT).map(answer));
        // Unlikely guesses widen the doubt, but would only drag the answer toward a level line.
        let (likeliest, _) =
            mix(answers.iter().map(|(weight, mean, _)| (weight * weight, *mean, 0.0)));
        let (mean, sd) = mix(answers);
        (likeliest, sd.hypot(mean - likeliest))
    }
}
