//! Checks a model's inputs, and collects every mistake.

use std::ops::RangeInclusive;

pub use grindgate_problem::Problem;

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
        self.problems.push(Problem::new(key, cause, fix));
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
