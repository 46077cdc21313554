//! Checks a model's inputs, and collects every mistake.

use std::fmt;
use std::ops::RangeInclusive;

/// A mistake in one input.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Problem {
    /// The key path, such as `stages[1].feed_mm_s`.
    pub key: String,
    /// What is wrong, without a full stop.
    pub cause: String,
    /// What to do about it, as a sentence.
    pub fix: String,
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}. {}", self.key, self.cause, self.fix)
    }
}

/// Every mistake in a model's inputs. It prints one a line.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}", .0.iter().map(Problem::to_string).collect::<Vec<_>>().join("\n"))]
pub struct Invalid(pub Vec<Problem>);

#[derive(Default)]
pub(crate) struct Check {
    problems: Vec<Problem>,
}

impl Check {
    pub(crate) fn fail(&mut self, key: &str, cause: impl Into<String>, fix: impl Into<String>) {
        self.problems.push(Problem { key: key.into(), cause: cause.into(), fix: fix.into() });
    }

    /// NaN lies in no range.
    pub(crate) fn range(&mut self, key: &str, value: f64, range: RangeInclusive<f64>) {
        if !range.contains(&value) {
            let [value, low, high] = [value, *range.start(), *range.end()].map(short);
            self.fail(
                key,
                format!("{value} is out of range"),
                format!("Give a value from {low} to {high}."),
            );
        }
    }

    pub(crate) fn optional(&mut self, key: &str, value: Option<f64>, range: RangeInclusive<f64>) {
        if let Some(value) = value {
            self.range(key, value, range);
        }
    }

    pub(crate) fn finish(self) -> Result<(), Invalid> {
        if self.problems.is_empty() { Ok(()) } else { Err(Invalid(self.problems)) }
    }
}

/// A number without a long run of zeros.
fn short(value: f64) -> String {
    if value == 0.0 || (1e-4..1e7).contains(&value.abs()) {
        value.to_string()
    } else {
        format!("{value:e}")
    }
}
