//! The `storage` key of the configuration.

use grindgate_problem::Problem;
use schemars::JsonSchema;
use serde::Deserialize;

const SMALLEST_MB: u32 = 1;
const MS_PER_DAY: i64 = 86_400_000;

/// How much history the gateway keeps.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct StoreConfig {
    /// The most that the database may hold, in MiB. Old traces go first, unsent records last.
    pub max_size_mb: u32,
    /// How long a cycle's curves are kept.
    pub keep_traces_days: u32,
    /// How long cycle records and events are kept. Unsent ones are still delivered.
    pub keep_records_days: u32,
}

impl Default for StoreConfig {
    fn default() -> Self {
        Self { max_size_mb: 1024, keep_traces_days: 30, keep_records_days: 730 }
    }
}

impl StoreConfig {
    /// Every mistake in these settings.
    pub fn problems(&self) -> Vec<Problem> {
        let usual = Self::default();
        let limits = [
            ("max_size_mb", self.max_size_mb, usual.max_size_mb),
            ("keep_traces_days", self.keep_traces_days, usual.keep_traces_days),
            ("keep_records_days", self.keep_records_days, usual.keep_records_days),
        ];
        let problem = |(key, _, usual): (&str, u32, u32)| {
            let fix = format!("Give 1 or more, or leave it out for {usual}.");
            Problem::key(key, "a limit of 0 would keep nothing", fix)
        };
        limits.into_iter().filter(|(_, value, _)| *value == 0).map(problem).collect()
    }

    pub(crate) fn max_bytes(&self) -> i64 {
        i64::from(self.max_size_mb.max(SMALLEST_MB)) << 20
    }

    pub(crate) fn keep_traces_ms(&self) -> i64 {
        i64::from(self.keep_traces_days) * MS_PER_DAY
    }

    pub(crate) fn keep_records_ms(&self) -> i64 {
        i64::from(self.keep_records_days) * MS_PER_DAY
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_limit_of_zero_is_named() {
        assert_eq!(StoreConfig::default().problems(), []);
        let config = StoreConfig { max_size_mb: 0, keep_records_days: 0, ..Default::default() };
        let keys: Vec<_> = config.problems().into_iter().map(|problem| problem.key).collect();
        assert_eq!(keys, ["max_size_mb", "keep_records_days"]);
    }
}
