//! Tells a wrong type or order of bytes from the numbers that it gives.
//!
//! A controller's memory has no types, so a wrong address still reads as something. Its bits are
//! there all the same. They are put together in each other way, and the way is named that gives a
//! steady number of a size that a machine could have.

use std::ops::RangeInclusive;

/// Ten seconds at the usual rate.
const MOST_NUMBERS: usize = 500;
/// From a fine feed in m/s to the largest power in watts.
const LIKELY: RangeInclusive<f64> = 1e-7..=5e5;
/// Steadiness says nothing of a value that has changed less often.
const LEAST_CHANGES: usize = 10;
/// A float's mean step, as a share of its mean size, is wild above the first and calm below the second.
const WILD: f64 = 0.3;
const CALM: f64 = 0.05;
/// Exchanging an integer's bytes makes each of its small steps 256 times as large. This much shows it.
const SWAPPED_STEPS: f64 = 16.0;

const AS_FLOAT: &str = "It looks like a float that is read as an integer. As a float (REAL, f32)";
const AS_INTEGER: &str =
    "It looks like an integer that is read as a float. As an integer (DINT, i32)";
const WORDS: &str = "Its words look exchanged. With `low_first` added or removed";
const BYTES: &str = "Its bytes look exchanged. With `swap_bytes` added or removed";
const BOTH: &str =
    "Its bytes look reversed. With both `low_first` and `swap_bytes` added or removed";

/// The first numbers that a source gave for a signal, before any conversion.
#[derive(Default)]
pub(super) struct RawNumbers(Vec<f64>);

/// A hint, and the numbers as they would be if it were followed.
type Guess = (&'static str, Vec<f64>);
type Order = fn(u32) -> u32;

impl RawNumbers {
    pub(super) fn add(&mut self, number: f64) {
        if self.0.len() < MOST_NUMBERS {
            self.0.push(number);
        }
    }

    pub(super) fn largest(&self) -> f64 {
        self.0.iter().fold(0.0, |largest, number| largest.max(number.abs()))
    }

    /// What to change, as sentences. Unless their size is absurd, only their jumps can betray them.
    pub(super) fn hint(&self, is_garbled: bool) -> Option<String> {
        let changes = self.0.windows(2).filter(|pair| pair[0] != pair[1]).count();
        let (hint, numbers) = match is_garbled {
            true => self.likeliest(),
            false if changes < LEAST_CHANGES => None,
            false => self.swapped_word().or_else(|| {
                self.likeliest().filter(|guess| unrest(&self.0) > WILD && unrest(&guess.1) < CALM)
            }),
        }?;
        let low = numbers.iter().copied().reduce(f64::min)?;
        let high = numbers.iter().copied().reduce(f64::max)?;
        Some(format!("{hint}, it would read {low:.3} to {high:.3} before `unit` and `scale`."))
    }

    fn likeliest(&self) -> Option<Guess> {
        let float = |bits: u32| f64::from(f32::from_bits(bits));
        let integer = |bits: u32| f64::from(bits.cast_signed());
        let floats = self.bits(|n| (f64::from(n as f32) == n).then_some((n as f32).to_bits()));
        let integers = self.bits(|n| whole(n, 32).map(|bits| bits as u32));
        let orders: [(_, Order); 3] = [
            (WORDS, |bits| bits.rotate_left(16)),
            (BYTES, |bits| bits.swap_bytes().rotate_left(16)),
            (BOTH, u32::swap_bytes),
        ];
        let mut guesses: Vec<Guess> = Vec::new();
        guesses.push((AS_FLOAT, integers.iter().map(|&bits| float(bits)).collect()));
        guesses.push((AS_INTEGER, floats.iter().map(|&bits| integer(bits)).collect()));
        for (hint, order) in orders {
            guesses.push((hint, floats.iter().map(|&bits| float(order(bits))).collect()));
            guesses.push((hint, integers.iter().map(|&bits| integer(order(bits))).collect()));
        }
        let reversed = self.0.iter().map(|number| f64::from_bits(number.to_bits().swap_bytes()));
        guesses.push((BOTH, reversed.collect()));
        guesses.retain(|(_, numbers)| {
            let is_likely = |number: &f64| *number == 0.0 || LIKELY.contains(&number.abs());
            size(numbers) > 0.0 && numbers.iter().all(is_likely)
        });
        // Of two that are equally steady, the larger has its bytes too high up.
        guesses.into_iter().min_by(|(_, a), (_, b)| {
            unrest(a).total_cmp(&unrest(b)).then(size(a).total_cmp(&size(b)))
        })
    }

    /// A 16-bit integer is of a likely size in either order.
    fn swapped_word(&self) -> Option<Guess> {
        let words = self.bits(|n| whole(n, 16).map(|bits| (bits as u16).cast_signed()));
        let swapped: Vec<_> = words.iter().map(|word| word.swap_bytes()).collect();
        let steps = |words: &[i16]| -> f64 {
            words.windows(2).map(|pair| f64::from(pair[1].wrapping_sub(pair[0])).abs()).sum()
        };
        (steps(&words) > SWAPPED_STEPS * steps(&swapped))
            .then(|| (BYTES, swapped.into_iter().map(f64::from).collect()))
    }

    /// Each number's bits in a type, or none at all unless every number is of that type.
    fn bits<T>(&self, of: impl Fn(f64) -> Option<T>) -> Vec<T> {
        self.0.iter().map(|&number| of(number)).collect::<Option<_>>().unwrap_or_default()
    }
}

/// The number, if a signed or an unsigned integer of this many bits could hold it.
fn whole(number: f64, bits: u32) -> Option<i64> {
    let span = 1_i64 << bits;
    Some(number as i64).filter(|whole| *whole as f64 == number && (-span / 2..span).contains(whole))
}

fn size(numbers: &[f64]) -> f64 {
    numbers.iter().map(|number| number.abs()).sum()
}

fn unrest(numbers: &[f64]) -> f64 {
    numbers.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum::<f64>() / size(numbers)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For a level with some ripple, which is misread in this way.
    fn hint(level: f64, is_garbled: bool, misread: impl Fn(f64) -> f64) -> Option<String> {
        let mut raw = RawNumbers::default();
        (0..200).for_each(|n| raw.add(misread(level * (1.0 + 0.01 * f64::from(n * n).sin()))));
        raw.hint(is_garbled)
    }

    #[test]
    fn each_wrong_type_and_order_is_named_with_what_it_would_read() {
        fn float(number: f64, order: Order) -> f64 {
            f32::from_bits(order((number as f32).to_bits())).into()
        }
        type Misread = fn(f64) -> f64;
        let cases: [(_, _, _, Misread); 8] = [
            (AS_FLOAT, 3.6, true, |n| (n as f32).to_bits().into()),
            (AS_INTEGER, 3600.0, true, |n| f32::from_bits(n as u32).into()),
            (WORDS, 3.6, true, |n| float(n, |bits| bits.rotate_left(16) & !(1 << 23))),
            (WORDS, 3600.0, true, |n| ((n as u32) << 16).into()),
            (BOTH, 3.6, true, |n| float(n, |bits| bits.swap_bytes() & !(1 << 23))),
            (BOTH, 3.6, true, |n| f64::from_bits(f64::from(n as f32).to_bits().swap_bytes())),
            (BYTES, 3.0, false, |n| float(n, |bits| bits.swap_bytes().rotate_left(16))),
            (BYTES, 3600.0, false, |n| (n as i16).swap_bytes().into()),
        ];
        for (expected, level, is_garbled, misread) in cases {
            let hint = hint(level, is_garbled, misread).unwrap_or_default();
            let low = hint.split("read ").last().and_then(|rest| rest.split(' ').next());
            let is_near = low
                .and_then(|low| low.parse::<f64>().ok())
                .is_some_and(|low| (low / level - 1.0).abs() < 0.02);
            assert!(hint.starts_with(expected) && is_near, "{expected}, {level}: {hint}");
        }
    }

    #[test]
    fn sound_signals_get_no_hint() {
        for level in [0.004, 0.6, 3.6, 255.0, 3600.0, 27648.0, 65000.0, 300_000.0] {
            let kinds: [&dyn Fn(f64) -> f64; 6] = [
                &|n| n,
                &|n| (n as f32).into(),
                &f64::round,
                // An analogue input of 12 bits, set to the left of its word.
                &|n| 16.0 * (n / 16.0).round(),
                // Noise around zero.
                &|n| ((n - level) as f32).into(),
                &|n| (n - level).round(),
            ];
            for (kind, read) in kinds.into_iter().enumerate() {
                assert_eq!(hint(level, false, read), None, "{level}, kind {kind}");
            }
        }
    }
}
