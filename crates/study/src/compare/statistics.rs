//! Means of two sets of parts, with 95 % intervals on each, on their difference and on their ratio.
//!
//! Parts are not independent draws, in two ways. Tau and power follow the wheel's age, so parts of
//! the same age are compared where both sets allow it, and the ages are then weighted alike. And
//! neighbours share a dressing and a temperature, so the variance of a mean is widened by
//! (1 + r) / (1 - r), with r the lag-1 autocorrelation of the residuals. The sides are combined as
//! in Welch's test.

use std::collections::BTreeMap;

use grindgate_core::student_95;

use super::difference::Estimate;

/// Ages are matched only if that keeps this share of the parts on each side.
const MATCHED_SHARE: f64 = 0.75;
const HIGHEST_CORRELATION: f64 = 0.95;

/// One part's value.
#[derive(Clone, Copy, Debug)]
pub(super) struct Observation {
    pub(super) value: f64,
    /// Its place after a dressing, where one was seen before it.
    pub(super) age: Option<u32>,
}

/// A mean, and how well it is known.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mean {
    value: f64,
    pub(super) parts: usize,
    /// Its variance and the degrees of freedom of that; unknown for a single part.
    spread: Option<(f64, f64)>,
}

/// The sum of independent terms, each a variance with its degrees of freedom. The sum has
/// Satterthwaite's.
fn sum_of(terms: &[(f64, f64)]) -> (f64, f64) {
    let variance: f64 = terms.iter().map(|(variance, _)| variance).sum();
    let weight: f64 = terms.iter().map(|(variance, freedom)| variance.powi(2) / freedom).sum();
    (variance, if weight > 0.0 { variance.powi(2) / weight } else { 1.0 })
}

fn half_width(terms: &[(f64, f64)]) -> f64 {
    let (variance, freedom) = sum_of(terms);
    student_95(freedom.round().clamp(1.0, 1e6) as usize) * variance.sqrt()
}

fn around(value: f64, half_width: Option<f64>) -> Estimate {
    let half_width = half_width.filter(|half| half.is_finite());
    Estimate { value, interval: half_width.map(|half| [value - half, value + half]) }
}

impl Mean {
    pub(super) fn of(parts: &[Observation]) -> Option<Self> {
        let values: Vec<_> = parts.iter().map(|part| (0, part.value)).collect();
        (!parts.is_empty()).then(|| Self::weighted(&values, &BTreeMap::from([(0, 1.0)])))
    }

    /// The weighted mean of groups' means. `values` are in the order of grinding.
    fn weighted(values: &[(u32, f64)], weights: &BTreeMap<u32, f64>) -> Self {
        let mut groups: BTreeMap<u32, Group> = BTreeMap::new();
        for (key, value) in values {
            groups.entry(*key).or_default().add(*value);
        }
        let value = groups.iter().map(|(key, group)| weights[key] * group.mean).sum();
        let term = |(key, group): (&u32, &Group)| {
            Some((weights[key].powi(2) * group.variance()? / group.count, group.count - 1.0))
        };
        let terms: Option<Vec<_>> = groups.iter().map(term).collect();
        // A dull wheel scatters more than a sharp one, which would hide what their parts share.
        let standardised = |(key, value): &(u32, f64)| {
            let variance = groups[key].variance().filter(|variance| *variance > 0.0);
            variance.map_or(0.0, |variance| (value - groups[key].mean) / variance.sqrt())
        };
        let residuals: Vec<f64> = values.iter().map(standardised).collect();
        // Where one age gives most of the scatter, only its few parts tell how large that is.
        let spread = terms.map(|terms| {
            // With f degrees of freedom, a variance squared comes out (f + 2) / f too high.
            let unbiased: Vec<_> = terms.iter().map(|(variance, f)| (*variance, f + 2.0)).collect();
            let (variance, freedom) = sum_of(&unbiased);
            let freedom = (freedom - 2.0).min((values.len() - groups.len()) as f64);
            let r = correlation(&residuals, groups.len());
            let widening = (1.0 + r) / (1.0 - r);
            (variance * widening, (freedom / widening).max(1.0))
        });
        Self { value, parts: values.len(), spread }
    }

    pub(super) fn estimate(&self) -> Estimate {
        around(self.value, self.spread.map(|spread| half_width(&[spread])))
    }
}

/// Welford's running mean and sum of squares.
#[derive(Default)]
struct Group {
    count: f64,
    mean: f64,
    squares: f64,
}

impl Group {
    fn add(&mut self, value: f64) {
        let before = value - self.mean;
        self.count += 1.0;
        self.mean += before / self.count;
        self.squares += before * (value - self.mean);
    }

    fn variance(&self) -> Option<f64> {
        (self.count > 1.0).then(|| self.squares / (self.count - 1.0))
    }
}

/// The lag-1 autocorrelation, less the bias that taking out `means` means leaves in a short series.
fn correlation(residuals: &[f64], means: usize) -> f64 {
    let squares: f64 = residuals.iter().map(|e| e * e).sum();
    let products: f64 = residuals.windows(2).map(|pair| pair[0] * pair[1]).sum();
    if squares <= 0.0 || residuals.len() < means + 4 {
        return 0.0;
    }
    let r = products / squares;
    (r + (1.0 + 3.0 * r.max(0.0)) / residuals.len() as f64).clamp(0.0, HIGHEST_CORRELATION)
}

/// Two means, taken alike.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pair {
    pub(super) a: Mean,
    pub(super) b: Mean,
    /// Parts of the same age were compared.
    pub(super) matched: bool,
}

impl Pair {
    pub(super) fn of(a: &[Observation], b: &[Observation]) -> Option<Self> {
        Self::by_age(a, b)
            .or_else(|| Some(Self { a: Mean::of(a)?, b: Mean::of(b)?, matched: false }))
    }

    fn by_age(a: &[Observation], b: &[Observation]) -> Option<Self> {
        let mut counts: BTreeMap<u32, [usize; 2]> = BTreeMap::new();
        for (side, parts) in [a, b].into_iter().enumerate() {
            for age in parts.iter().filter_map(|part| part.age) {
                counts.entry(age).or_default()[side] += 1;
            }
        }
        counts.retain(|_, [in_a, in_b]| *in_a >= 2 && *in_b >= 2);
        let total = counts.values().flatten().sum::<usize>() as f64;
        let weights = counts.iter().map(|(age, [a, b])| (*age, (a + b) as f64 / total)).collect();
        let mean = |parts: &[Observation]| {
            let aged = parts.iter().filter_map(|part| Some((part.age?, part.value)));
            let kept: Vec<_> = aged.filter(|(age, _)| counts.contains_key(age)).collect();
            let enough =
                !kept.is_empty() && kept.len() as f64 >= MATCHED_SHARE * parts.len() as f64;
            enough.then(|| Mean::weighted(&kept, &weights))
        };
        Some(Self { a: mean(a)?, b: mean(b)?, matched: true })
    }

    /// B minus A.
    pub(super) fn difference(&self) -> Estimate {
        let terms = self.a.spread.zip(self.b.spread);
        around(self.b.value - self.a.value, terms.map(|(a, b)| half_width(&[a, b])))
    }

    /// B over A, with an interval that is symmetric in its logarithm. Both must be positive.
    pub(super) fn ratio(&self) -> Option<Estimate> {
        let relative =
            |mean: &Mean| mean.spread.map(|(variance, n)| (variance / mean.value.powi(2), n));
        let value = self.b.value / self.a.value;
        let factor =
            relative(&self.a).zip(relative(&self.b)).map(|(a, b)| half_width(&[a, b]).exp());
        let interval = factor.filter(|factor| factor.is_finite()).map(|f| [value / f, value * f]);
        (self.a.value > 0.0 && self.b.value > 0.0).then_some(Estimate { value, interval })
    }
}

/// The share of `of` parts that `count` is, with Wilson's interval.
pub(super) fn share(count: usize, of: usize) -> Estimate {
    const Z: f64 = 1.959_964;
    let (n, value) = (of as f64, count as f64 / of as f64);
    let centre = (value + Z * Z / (2.0 * n)) / (1.0 + Z * Z / n);
    let half = Z * (value * (1.0 - value) / n + Z * Z / (4.0 * n * n)).sqrt() / (1.0 + Z * Z / n);
    Estimate { value, interval: Some([(centre - half).max(0.0), (centre + half).min(1.0)]) }
}

/// B's share minus A's, with Newcombe's interval.
pub(super) fn share_difference(a: Estimate, b: Estimate) -> Estimate {
    let value = b.value - a.value;
    let interval = a.interval.zip(b.interval).map(|([a_low, a_high], [b_low, b_high])| {
        let below = (b.value - b_low).hypot(a_high - a.value);
        let above = (b_high - b.value).hypot(a.value - a_low);
        [value - below, value + above]
    });
    Estimate { value, interval }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;
    use rand_distr::StandardNormal;

    use super::*;

    fn ageless(values: &[f64]) -> Vec<Observation> {
        values.iter().map(|&value| Observation { value, age: None }).collect()
    }

    /// Parts whose value rises 0.2 with each one after a dressing, under AR(1) noise of 0.02.
    fn shift(rng: &mut ChaCha8Rng, parts: u32, ages: u32, level: f64, r: f64) -> Vec<Observation> {
        let mut noise: f64 = rng.sample(StandardNormal);
        let part = |n: u32| {
            noise = r * noise + (1.0 - r * r).sqrt() * rng.sample::<f64, _>(StandardNormal);
            Observation {
                value: level + 0.2 * f64::from(n % ages) + 0.02 * noise,
                age: Some(n % ages + 1),
            }
        };
        (0..parts).map(part).collect()
    }

    #[test]
    fn uncorrelated_parts_get_welchs_interval() {
        // Variances 4 and 16: a standard error of sqrt(20 / 3), with 2.9 degrees of freedom.
        let pair = Pair::of(&ageless(&[8.0, 10.0, 12.0]), &ageless(&[11.0, 19.0, 15.0])).unwrap();
        let Estimate { value, interval } = pair.difference();
        assert_eq!(value, 5.0);
        assert!((interval.unwrap()[1] - 5.0 - 3.182 * (20.0f64 / 3.0).sqrt()).abs() < 0.01);
    }

    #[test]
    fn intervals_cover_the_truth_on_independent_and_on_drifting_parts() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        for (parts, r) in [(9, 0.0), (24, 0.0), (24, 0.5), (60, 0.7), (240, 0.8)] {
            let mut covered = [0, 0];
            for _ in 0..10_000 {
                let (a, b) = (shift(&mut rng, parts, 3, 0.6, r), shift(&mut rng, parts, 3, 0.7, r));
                let pair = Pair::of(&a, &b).unwrap();
                let truths = [(pair.difference(), 0.1), (pair.ratio().unwrap(), 0.9 / 0.8)];
                for (count, (estimate, truth)) in covered.iter_mut().zip(truths) {
                    let [low, high] = estimate.interval.unwrap();
                    *count += i32::from((low..=high).contains(&truth));
                }
            }
            assert!(
                covered.iter().all(|n| (9200..=9900).contains(n)),
                "{parts} at {r}: {covered:?}"
            );
        }
    }

    #[test]
    fn intervals_cover_the_truth_with_two_parts_an_age_of_which_the_dullest_scatter_most() {
        let mut rng = ChaCha8Rng::seed_from_u64(3);
        let mut side = || {
            let mut part = |age: u32| {
                let noise: f64 = rng.sample(StandardNormal);
                Observation {
                    value: 1.0 + noise * if age == 3 { 0.1 } else { 0.01 },
                    age: Some(age),
                }
            };
            [1, 2, 3, 1, 2, 3].map(&mut part)
        };
        let covers = |_: &u32| {
            let [low, high] = Pair::of(&side(), &side()).unwrap().difference().interval.unwrap();
            (low..=high).contains(&0.0)
        };
        let covered = (0..10_000).filter(covers).count();
        assert!((9200..=9900).contains(&covered), "{covered}");
    }

    #[test]
    fn another_mix_of_wheel_ages_is_not_taken_for_a_change() {
        let mut rng = ChaCha8Rng::seed_from_u64(2);
        let (a, b) = (shift(&mut rng, 40, 4, 0.6, 0.0), shift(&mut rng, 40, 5, 0.6, 0.0));
        let pair = Pair::of(&a, &b).unwrap();
        assert!(pair.matched && pair.difference().value.abs() < 0.02, "{pair:?}");
        assert!(!Pair::of(&a, &shift(&mut rng, 40, 20, 0.6, 0.0)).unwrap().matched);
    }

    #[test]
    fn a_single_part_has_no_interval() {
        let pair = Pair::of(&ageless(&[1.0]), &ageless(&[2.0, 2.1])).unwrap();
        assert_eq!((pair.difference().interval, pair.ratio().unwrap().interval), (None, None));
    }

    #[test]
    fn shares_get_newcombes_published_interval() {
        // Statistics in Medicine 17 (1998), 873: 56/70 less 48/80, by method 10.
        let [low, high] = share_difference(share(48, 80), share(56, 70)).interval.unwrap();
        assert!((low - 0.0524).abs() < 1e-4 && (high - 0.3339).abs() < 1e-4, "{low} {high}");
    }
}
