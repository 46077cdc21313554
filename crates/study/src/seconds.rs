//! Where a cycle's time went.

use grindgate_core::{CycleRecord, Outcome};
use schemars::JsonSchema;
use serde::Serialize;

/// Where a cycle's time went. The parts add up to its `duration_s`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, JsonSchema)]
pub struct Seconds {
    /// From the start to first contact.
    pub air_s: f64,
    /// From contact to the end of the infeed; to the end of the cycle where stages are unknown.
    pub cutting_s: f64,
    /// The spark-out that was needed, or all of it where the need is unknown.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spark_out_s: Option<f64>,
    /// Spark-out after the residual limit was reached. Left out where the need is unknown.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub beyond_need_s: Option<f64>,
    /// From the end of spark-out to the end of the cycle.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retract_s: Option<f64>,
}

impl Seconds {
    /// The dwell that the record calls spare. No other is ever counted as that.
    pub(crate) fn beyond_need_s(record: &CycleRecord) -> Option<f64> {
        Some(record.spark_out_spare_s?.max(0.0).min(record.measured.spark_out_s?))
    }

    /// Given for a complete cycle with a known contact.
    pub fn of(record: &CycleRecord) -> Option<Self> {
        let measured = &record.measured;
        if measured.outcome != Outcome::Complete {
            return None;
        }
        let mut left_s = measured.duration_s.max(0.0);
        let mut take = |seconds: f64| {
            let taken = seconds.max(0.0).min(left_s);
            left_s -= taken;
            taken
        };
        let air_s = take(measured.contact_s?);
        let retract_s = measured.retract_s.map(&mut take);
        let dwell_s = measured.spark_out_s.map(&mut take);
        let beyond_need_s =
            dwell_s.zip(Self::beyond_need_s(record)).map(|(dwell, spare)| spare.min(dwell));
        let spark_out_s = dwell_s.map(|dwell| dwell - beyond_need_s.unwrap_or(0.0));
        Some(Self { air_s, cutting_s: left_s, spark_out_s, beyond_need_s, retract_s })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::testing::part;

    #[test]
    fn the_seconds_add_up_to_the_duration() {
        let seconds = Seconds::of(&part(1)).unwrap();
        let expected = Seconds {
            air_s: 2.0,
            cutting_s: 11.5,
            spark_out_s: Some(1.25),
            beyond_need_s: Some(0.75),
            retract_s: Some(0.5),
        };
        assert_eq!(seconds, expected);
    }

    #[test]
    fn spark_out_is_called_waste_only_where_the_need_is_known_and_met() {
        let beyond = |spare_s| {
            let mut record = part(1);
            record.spark_out_spare_s = spare_s;
            Seconds::of(&record).map(|seconds| (seconds.spark_out_s, seconds.beyond_need_s))
        };
        assert_eq!(beyond(None), Some((Some(2.0), None)));
        assert_eq!(beyond(Some(-1.0)), Some((Some(2.0), Some(0.0))));
    }

    #[test]
    fn a_cycle_with_no_stages_is_given_no_spark_out_of_zero() {
        let mut record = part(1);
        (record.measured.spark_out_s, record.measured.retract_s) = (None, None);
        assert_eq!(json!(Seconds::of(&record)), json!({ "air_s": 2.0, "cutting_s": 14.0 }));
    }
}
