//! What the controller should hold, and how close an address must come to it. No I/O.

use grindgate_board::MachineStatus;
use grindgate_core::Dress;
use grindgate_driver::{Driver, Rounding};

use crate::config::{DwellUnit, WriteBackPlan};

/// The largest count that fits a PLC's INT.
pub(super) const LAST_BEAT: u16 = 32767;
/// An address that misses by this much or more is of the wrong type or scale: a bit, say.
const COARSEST_PCT: f64 = 10.0;
const COARSEST_DWELL_S: f64 = 1.0;
const COARSEST_COUNT: f64 = 0.5;

/// In the units of their addresses.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Setpoints {
    pub(super) override_pct: f64,
    dwell: f64,
    dress_request: f64,
}

pub(super) const NEUTRAL: Setpoints =
    Setpoints { override_pct: 100.0, dwell: 0.0, dress_request: 0.0 };

/// One value for one address.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Write {
    pub(super) key: &'static str,
    pub(super) address: usize,
    pub(super) value: f64,
    pub(super) rounding: Rounding,
    coarsest: f64,
}

impl Write {
    pub(super) fn heartbeat(plan: &WriteBackPlan, count: u16) -> Self {
        let (address, value, rounding) = (plan.heartbeat, count.into(), Rounding::Nearest);
        Self { key: "heartbeat", address, value, rounding, coarsest: COARSEST_COUNT }
    }

    /// Judges what the address made of the value. The cause has no full stop.
    pub(super) fn judge(&self, stored: Result<f64, String>) -> Result<(), String> {
        let Self { key, value, .. } = self;
        let stored = stored.map_err(|cause| format!("{key}: {}", cause.trim_end_matches('.')))?;
        if (stored - value).abs() < self.coarsest {
            return Ok(());
        }
        Err(format!("{key}: the address holds {value} as {stored}. Check its type and its scale"))
    }
}

impl Setpoints {
    /// Advice within the plan's limits, or neutral where there is none to trust.
    pub(super) fn advised(plan: &WriteBackPlan, status: &MachineStatus, now_ms: i64) -> Self {
        if !status.is_live() {
            return NEUTRAL;
        }
        let advice = status.feed.as_ref().filter(|advice| advice.valid_until_ms > now_ms);
        let override_pct = advice.and_then(|a| a.feed_override_pct).filter(|pct| pct.is_finite());
        let dwell_s = advice.and_then(|a| a.spark_out_needed_s).filter(|s| s.is_finite());
        let dwell_ms = 10.0 * Rounding::Up.steps(dwell_s.unwrap_or(0.0), 0.01);
        let [lowest, highest] = plan.limits_pct;
        Self {
            override_pct: override_pct.map_or(100.0, |pct| pct.round().clamp(lowest, highest)),
            dwell: plan.in_dwell_unit(dwell_ms.clamp(0.0, plan.max_dwell_ms())),
            dress_request: status.dress.as_ref().is_some_and(|a| a.dress == Dress::Now).into(),
        }
    }

    /// One for each address that the plan has.
    pub(super) fn writes(self, plan: &WriteBackPlan) -> impl Iterator<Item = Write> + use<> {
        // Toward 100, which no limit excludes; and a dwell cut short leaves stock on the part.
        let feed_way = if self.override_pct < 100.0 { Rounding::Up } else { Rounding::Down };
        let at_most = self.dwell >= plan.in_dwell_unit(plan.max_dwell_ms());
        let dwell_way = if at_most { Rounding::Down } else { Rounding::Up };
        let coarsest_dwell = plan.in_dwell_unit(1000.0 * COARSEST_DWELL_S);
        let rows = [
            ("override", plan.feed_override, self.override_pct, feed_way, COARSEST_PCT),
            ("dwell", plan.dwell, self.dwell, dwell_way, coarsest_dwell),
            (
                "dress_request",
                plan.dress_request,
                self.dress_request,
                Rounding::Nearest,
                COARSEST_COUNT,
            ),
        ];
        rows.into_iter().filter_map(|(key, address, value, rounding, coarsest)| {
            Some(Write { key, address: address?, value, rounding, coarsest })
        })
    }
}

impl WriteBackPlan {
    fn max_dwell_ms(&self) -> f64 {
        Rounding::Down.steps(self.max_dwell_s, 0.001)
    }

    fn in_dwell_unit(&self, dwell_ms: f64) -> f64 {
        if self.dwell_unit == DwellUnit::Ms { dwell_ms } else { dwell_ms / 1000.0 }
    }

    /// A sentence for each address that the driver knows cannot take all that may be written to it.
    pub(crate) fn misfits(&self, machine: &str, driver: &dyn Driver) -> Vec<String> {
        let [lowest, highest] = self.limits_pct;
        let dwell = self.in_dwell_unit(self.max_dwell_ms());
        let extremes = [
            NEUTRAL,
            Setpoints { override_pct: lowest, ..NEUTRAL },
            Setpoints { override_pct: highest, dwell, dress_request: 1.0 },
        ];
        let beats = [1, LAST_BEAT].map(|count| Write::heartbeat(self, count));
        let writes = extremes.into_iter().flat_map(|setpoints| setpoints.writes(self)).chain(beats);
        let misfits = writes.filter_map(|write| {
            let cause = write.judge(driver.would_store(write.address, write.value)?).err()?;
            Some((write.key, format!("Write-back for `{machine}` can fail at its {cause}.")))
        });
        misfits.collect::<std::collections::BTreeMap<_, _>>().into_values().collect()
    }
}

#[cfg(test)]
mod tests {
    use grindgate_board::{Health, SignalStatus};
    use grindgate_core::{DressAdvice, FeedAdvice, Signal};

    use super::*;

    fn plan(dwell_unit: DwellUnit) -> WriteBackPlan {
        WriteBackPlan {
            source: "cnc".into(),
            heartbeat: 0,
            feed_override: Some(1),
            dwell: Some(2),
            dress_request: Some(3),
            limits_pct: [60.0, 120.0],
            max_dwell_s: 4.0,
            dwell_unit,
        }
    }

    fn status(health: Health, override_pct: f64, dwell_s: f64) -> MachineStatus {
        let mut status = MachineStatus::default();
        status.signals = [(Signal::Power, SignalStatus::new("daq", health))].into();
        let feed = status.feed.insert(FeedAdvice::default());
        (feed.feed_override_pct, feed.spark_out_needed_s) = (Some(override_pct), Some(dwell_s));
        feed.valid_until_ms = 1000;
        status.dress.insert(DressAdvice::default()).dress = Dress::Now;
        status
    }

    fn advised(unit: DwellUnit, override_pct: f64, dwell_s: f64) -> Setpoints {
        Setpoints::advised(&plan(unit), &status(Health::Good, override_pct, dwell_s), 0)
    }

    #[test]
    fn advice_is_rounded_and_clamped() {
        let cases =
            [(87.4, 1.231, 87.0, 1240.0), (500.0, 9.0, 120.0, 4000.0), (-5.0, -1.0, 60.0, 0.0)];
        for (pct, dwell_s, override_pct, dwell) in cases {
            let expected = Setpoints { override_pct, dwell, dress_request: 1.0 };
            assert_eq!(advised(DwellUnit::Ms, pct, dwell_s), expected);
        }
        assert_eq!(advised(DwellUnit::S, 90.0, 1.231).dwell, 1.24);
    }

    #[test]
    fn a_dwell_in_whole_hundredths_is_not_rounded_again() {
        for hundredths in (0..=400).map(f64::from) {
            assert_eq!(advised(DwellUnit::Ms, 100.0, hundredths / 100.0).dwell, 10.0 * hundredths);
        }
    }

    #[test]
    fn a_coarse_address_stays_within_the_limits_and_does_not_cut_a_dwell_short() {
        let stored = |pct, dwell_s| -> Vec<f64> {
            let writes = advised(DwellUnit::Ms, pct, dwell_s).writes(&plan(DwellUnit::Ms));
            let stored =
                |(write, step): (Write, f64)| step * write.rounding.steps(write.value, step);
            writes.zip([7.0, 300.0]).map(stored).collect()
        };
        assert_eq!(stored(500.0, 9.0), [119.0, 3900.0]);
        assert_eq!(stored(0.0, 1.21), [63.0, 1500.0]);
    }

    #[test]
    fn a_bit_will_not_do_for_a_heartbeat() {
        let judge = |count| Write::heartbeat(&plan(DwellUnit::S), count).judge(Ok(1.0));
        assert_eq!(judge(1), Ok(()));
        assert!(judge(2).unwrap_err().starts_with("heartbeat: the address holds 2 as 1."));
    }

    #[test]
    fn lapsed_or_meaningless_advice_and_a_lost_signal_give_neutral() {
        let (plan, good) = (plan(DwellUnit::S), status(Health::Good, 80.0, 2.0));
        let still_dressing = Setpoints { dress_request: 1.0, ..NEUTRAL };
        assert_eq!(Setpoints::advised(&plan, &good, 1000), still_dressing);
        assert_eq!(advised(DwellUnit::S, f64::NAN, f64::NAN), still_dressing);
        for health in [Health::Waiting, Health::Bad, Health::Stale, Health::Down] {
            assert_eq!(Setpoints::advised(&plan, &status(health, 80.0, 2.0), 0), NEUTRAL);
        }
    }
}
