//! Running figures of cycles that are alike.

use grindgate_core::{CycleRecord, FitQuality, Outcome, WheelState};

use crate::Seconds;

/// A spark-out must fall short by more than this to be reported, since its need is an estimate.
const SHORTFALL_S: f64 = 0.1;

/// The mean and the ends of some values.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Spread {
    pub(super) count: u64,
    sum: f64,
    range: Option<[f64; 2]>,
}

impl Spread {
    pub(super) fn add(&mut self, value: Option<f64>) {
        if let Some(value) = value.filter(|value| value.is_finite()) {
            self.merge(Self { count: 1, sum: value, range: Some([value; 2]) });
        }
    }

    fn merge(&mut self, other: Self) {
        let ends = [self.range, other.range].into_iter().flatten();
        self.range = ends.reduce(|[a, b], [low, high]| [a.min(low), b.max(high)]);
        (self.count, self.sum) = (self.count + other.count, self.sum + other.sum);
    }

    pub fn mean(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }

    /// The lowest and the highest.
    pub fn range(&self) -> Option<[f64; 2]> {
        self.range
    }
}

/// The figures of complete cycles. Tau, Ks and the residual are from good fits only.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Figures {
    pub duration_s: Spread,
    pub contact_s: Spread,
    pub tau_s: Spread,
    pub ks_kw_s_per_mm: Spread,
    pub residual_um: Spread,
    pub cut_kw: Spread,
    pub strokes: Spread,
    pub spark_out_strokes: Spread,
    pub spark_out_strokes_needed: Spread,
    /// Roughing before contact, where the slide is known to have been feeding.
    pub(super) fed_air_s: Spread,
    pub(super) beyond_need_s: Spread,
    pub(super) shortfall_s: Spread,
    /// The limits in force at the last cycle that had them, and that cycle.
    pub(super) tau_limit_s: Option<(u64, f64)>,
    pub(super) cut_limit_kw: Option<(u64, f64)>,
    /// Some record says that spark-out decays as the model has it.
    pub(super) decay_confirmed: bool,
}

impl Figures {
    pub(super) fn add(&mut self, record: &CycleRecord) {
        let measured = &record.measured;
        if measured.outcome != Outcome::Complete {
            return;
        }
        let fitted = |value: Option<f64>| value.filter(|_| measured.fit == FitQuality::Good);
        // Without a feed, a wait with the coolant on looks the same as feeding through air. So does
        // a table's run up to the work.
        let is_fed = measured.roughing_feed_mm_s.is_some() && measured.strokes.is_none();
        let values = [
            Some(measured.duration_s),
            measured.contact_s,
            fitted(measured.tau_s),
            fitted(measured.ks_kw_s_per_mm),
            fitted(measured.residual_um),
            measured.cut_kw,
            measured.strokes.map(f64::from),
            measured.spark_out_strokes.map(f64::from),
            record.spark_out_strokes_needed.map(f64::from),
            measured.air_s.filter(|_| is_fed),
            Seconds::beyond_need_s(record),
            record
                .spark_out_spare_s
                .map(|spare_s| -spare_s)
                .filter(|short_s| *short_s > SHORTFALL_S),
        ];
        self.spreads().into_iter().zip(values).for_each(|(spread, value)| spread.add(value));
        self.decay_confirmed |= measured.decay_confirmed == Some(true);
        // The limits of a wheel that has broken down were never in force for a sound one.
        if record.wheel_state == Some(WheelState::BrokenDown) {
            return;
        }
        self.tau_limit_s = record.tau_limit_s.map(|s| (record.cycle, s)).or(self.tau_limit_s);
        self.cut_limit_kw = record.cut_limit_kw.map(|kw| (record.cycle, kw)).or(self.cut_limit_kw);
    }

    fn spreads(&mut self) -> [&mut Spread; 12] {
        [
            &mut self.duration_s,
            &mut self.contact_s,
            &mut self.tau_s,
            &mut self.ks_kw_s_per_mm,
            &mut self.residual_um,
            &mut self.cut_kw,
            &mut self.strokes,
            &mut self.spark_out_strokes,
            &mut self.spark_out_strokes_needed,
            &mut self.fed_air_s,
            &mut self.beyond_need_s,
            &mut self.shortfall_s,
        ]
    }

    pub(super) fn merged(mut self, mut other: Self) -> Self {
        self.spreads().into_iter().zip(other.spreads()).for_each(|(own, other)| own.merge(*other));
        let later =
            |a: Option<(u64, f64)>, b| [a, b].into_iter().flatten().max_by_key(|(cycle, _)| *cycle);
        self.tau_limit_s = later(self.tau_limit_s, other.tau_limit_s);
        self.cut_limit_kw = later(self.cut_limit_kw, other.cut_limit_kw);
        self.decay_confirmed |= other.decay_confirmed;
        self
    }

    /// How far tau and the cut's power ran, against their limits. `of` names the cycles, or is empty.
    pub(super) fn wear(&self, of: &str) -> Option<String> {
        let ran = |name: &str, spread: Spread, limit: Option<(u64, f64)>, unit: &str| {
            let [low, high] = spread.range()?;
            let limit = limit.map(|(_, limit)| format!(", against a limit of {limit:.2} {unit}"));
            let of = if of.is_empty() { String::new() } else { format!(" in {of}") };
            Some(format!(
                "{name}{of} ran from {low:.2} to {high:.2} {unit}{}.",
                limit.unwrap_or_default()
            ))
        };
        let tau = ran("Tau", self.tau_s, self.tau_limit_s, "s");
        let cut = ran("The cut's power", self.cut_kw, self.cut_limit_kw, "kW");
        [tau, cut].into_iter().flatten().reduce(|tau, cut| format!("{tau} {cut}"))
    }
}
