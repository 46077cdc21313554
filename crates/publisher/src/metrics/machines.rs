//! The metrics that carry the label `machine`.

use std::collections::BTreeMap;
use std::sync::Arc;

use grindgate_board::{Health, MachineStatus};
use grindgate_core::{
    CycleRecord, Dress, DressBasis, Event, EventKind, FitQuality, Outcome, WheelState,
};

use super::exposition::Exposition;
use super::features::{Feature, Features};

const OUTCOMES: [(Outcome, &str); 4] = [
    (Outcome::Complete, "complete"),
    (Outcome::Aborted, "aborted"),
    (Outcome::NoContact, "no_contact"),
    (Outcome::DataGap, "data_gap"),
];
const FITS: [(FitQuality, &str); 3] =
    [(FitQuality::Good, "good"), (FitQuality::Poor, "poor"), (FitQuality::None, "none")];
const BASES: [DressBasis; 4] =
    [DressBasis::Tau, DressBasis::Power, DressBasis::Count, DressBasis::None];
const WHEEL_STATES: [WheelState; 4] =
    [WheelState::BreakingIn, WheelState::Working, WheelState::Due, WheelState::BrokenDown];
/// Event kinds come from a fixed list; this holds the label to a bound should that ever change.
const MOST_EVENT_KINDS: usize = 64;

/// One machine's counters, and its features' newest cycles.
#[derive(Clone, Default)]
pub(super) struct Tally {
    outcomes: [u64; OUTCOMES.len()],
    fits: [u64; FITS.len()],
    events: BTreeMap<String, u64>,
    parts: u64,
    /// The last part that was counted.
    counted_part: Option<u64>,
    cycle_s: f64,
    air_s: f64,
    energy_kj: f64,
    features: Features,
}

impl Tally {
    pub(super) fn cycle(&mut self, record: &Arc<CycleRecord>) {
        let measured = &record.measured;
        for ((outcome, _), count) in OUTCOMES.iter().zip(&mut self.outcomes) {
            *count += u64::from(*outcome == measured.outcome);
        }
        for ((fit, _), count) in FITS.iter().zip(&mut self.fits) {
            *count += u64::from(*fit == measured.fit);
        }
        let part = record.part.unwrap_or(record.cycle);
        if measured.outcome == Outcome::Complete && self.counted_part.replace(part) != Some(part) {
            self.parts += 1;
        }
        self.features.note(record);
        // A counter must neither fall nor become NaN.
        let step = |value: Option<f64>| value.filter(|v| v.is_finite() && *v > 0.0).unwrap_or(0.0);
        self.cycle_s += step(Some(measured.duration_s));
        self.air_s += step(measured.contact_s);
        self.energy_kj += step(measured.energy_kj);
    }

    pub(super) fn event(&mut self, event: &Event) {
        let has_room =
            self.events.len() < MOST_EVENT_KINDS || self.events.contains_key(&event.kind);
        let kind = if has_room { &event.kind } else { "other" };
        *self.events.entry(kind.into()).or_default() += 1;
    }

    fn describe(&self, out: &mut Exposition, machine: &str) {
        let label = ("machine", machine);
        for ((_, outcome), count) in OUTCOMES.into_iter().zip(self.outcomes) {
            let labels = [label, ("outcome", outcome)];
            out.counter("cycles_total", "Cycles by outcome.", &labels, count as f64);
        }
        for ((_, fit), count) in FITS.into_iter().zip(self.fits) {
            let labels = [label, ("fit", fit)];
            out.counter("fits_total", "Cycles by the quality of their fit.", &labels, count as f64);
        }
        // Dressings start at 0, so that the first shows as an increase.
        let mut events = self.events.clone();
        events.entry(EventKind::Dressing.name().into()).or_default();
        for (kind, count) in &events {
            out.counter("events_total", "Events by kind.", &[label, ("kind", kind)], *count as f64);
        }
        out.counter("parts_total", "Parts with a complete cycle.", &[label], self.parts as f64);
        out.counter("cycle_seconds_total", "Time spent in cycles.", &[label], self.cycle_s);
        out.counter("air_seconds_total", "Time in cycles before contact.", &[label], self.air_s);
        out.counter("energy_joules_total", "The cycles' energy.", &[label], self.energy_kj * 1e3);
    }
}

/// A gauge's name, its help, its value in the record's unit, and the factor to base units.
type Reading = (&'static str, &'static str, Option<f64>, f64);

pub(super) fn describe(
    out: &mut Exposition,
    machine: &str,
    status: &MachineStatus,
    tally: &Tally,
    now_ms: i64,
) {
    let label = ("machine", machine);
    tally.describe(out, machine);
    out.flag("machine_up", "1 while the machine's power is arriving.", &[label], status.is_live());
    for (signal, health) in &status.signals {
        let labels = [label, ("signal", signal.name())];
        out.flag(
            "signal_up",
            "1 while the signal is good.",
            &labels,
            health.health == Health::Good,
        );
    }
    if let Some(time_ms) = status.last_cycle.as_ref().and_then(|last| last.time_ms) {
        let help = "When the last cycle started.";
        out.gauge("last_cycle_timestamp_seconds", help, &[label], time_ms as f64 / 1e3);
    }
    if !status.is_live() {
        return;
    }
    if let Some(stage) = status.stage {
        out.flag(
            "stage",
            "1 for the stage that the machine is in.",
            &[label, ("stage", stage.name())],
            true,
        );
    }
    describe_wheel(out, machine, status);
    let features = tally.features.or_recalled(status);
    gauges(out, &[label], live(status, now_ms));
    gauges(out, &[label], status.last_cycle.as_deref().into_iter().flat_map(last_cycle));
    // Features differ in tau several times over, so a series that took each in turn would be noise.
    gauges(out, &[label], features.0.values().take(1).flat_map(first_feature));
    gauges(out, &[label], features.worst_residual().into_iter().flat_map(residual));
    for (number, feature) in &features.0 {
        gauges(out, &[label, ("feature", &number.to_string())], each_feature(feature));
    }
}

fn gauges(
    out: &mut Exposition,
    labels: &[(&str, &str)],
    readings: impl IntoIterator<Item = Reading>,
) {
    for (name, help, value, factor) in readings {
        if let Some(value) = value {
            out.gauge(name, help, labels, value * factor);
        }
    }
}

fn describe_wheel(out: &mut Exposition, machine: &str, status: &MachineStatus) {
    let (label, dress) = (("machine", machine), status.dress.as_ref());
    // Before any advice, the gateway cannot tell either.
    if let Some(now) = dress.map_or(Some(DressBasis::None), |advice| advice.dress_basis) {
        for basis in BASES {
            let help =
                "1 for what the dress advice rests on. `none`: the wheel's state is unknown.";
            out.flag("dress_basis", help, &[label, ("basis", basis.name())], basis == now);
        }
    }
    if let Some(now) = dress.and_then(|advice| advice.wheel_state) {
        for state in WHEEL_STATES {
            let help = "1 for the state that the wheel is in.";
            out.flag("wheel_state", help, &[label, ("state", state.name())], state == now);
        }
    }
}

#[rustfmt::skip]
fn live(status: &MachineStatus, now_ms: i64) -> [Reading; 12] {
    let band = |end: usize| status.power_band_kw.map(|band| band[end]);
    let dress = status.dress.as_ref();
    let is = |level| dress.map(|advice| f64::from(advice.dress == level));
    let feed = status.feed.as_ref().filter(|advice| advice.valid_until_ms >= now_ms);
    let next_part = || status.last_cycle.as_ref()?.feed_override_pct;
    let override_pct = feed.and_then(|advice| advice.feed_override_pct).or_else(next_part);
    [
        ("power_watts", "Total spindle power.", status.power_kw, 1e3),
        ("baseline_power_watts", "Idle power plus drag.", status.baseline_kw, 1e3),
        ("power_band_low_watts", "The foot of the band of grinding power.", band(0), 1e3),
        ("power_band_high_watts", "The top of the band of grinding power.", band(1), 1e3),
        ("dress_recommended", "1 when a limit is reached: dress now.", is(Dress::Now), 1.0),
        ("dress_soon", "1 when the next part should reach a limit.", is(Dress::Soon), 1.0),
        ("parts_since_dress", "Parts ground since dressing.",
            dress.and_then(|advice| advice.parts_since_dress).map(f64::from), 1.0),
        ("parts_until_dress", "Parts forecast until a limit is reached.",
            dress.and_then(|advice| advice.parts_until_dress).map(f64::from), 1.0),
        ("parts_until_dress_low", "The fewest parts that may be left.",
            dress.and_then(|advice| advice.parts_until_dress_low).map(f64::from), 1.0),
        ("parts_until_dress_high", "The most parts that may be left.",
            dress.and_then(|advice| advice.parts_until_dress_high).map(f64::from), 1.0),
        ("wear_ratio", "0 for the wheel at its sharpest, 1 at its nearest limit.",
            dress.and_then(|advice| advice.wear_pct), 0.01),
        ("feed_override_ratio", "The override to run now, else for the next part.", override_pct, 0.01),
    ]
}

#[rustfmt::skip]
fn last_cycle(record: &CycleRecord) -> [Reading; 16] {
    let measured = &record.measured;
    [
        ("cycle_number", "The last cycle's number.", Some(record.cycle as f64), 1.0),
        ("cycle_duration_seconds", "The last cycle's length.", Some(measured.duration_s), 1.0),
        ("contact_seconds", "The last cycle's time to first contact.", measured.contact_s, 1.0),
        ("cycle_energy_joules", "The last cycle's energy.", measured.energy_kj, 1e3),
        ("peak_power_watts", "The last cycle's peak grinding power.", measured.peak_kw, 1e3),
        ("spark_out_seconds", "The last cycle's spark-out.", measured.spark_out_s, 1.0),
        ("spark_out_needed_seconds", "The spark-out advised.", record.spark_out_needed_s, 1.0),
        ("part_number", "The last cycle's part.", record.part.map(|part| part as f64), 1.0),
        ("features", "The plunges that a part has.", record.features.map(f64::from), 1.0),
        ("strokes", "The last cycle's strokes.", measured.strokes.map(f64::from), 1.0),
        ("spark_out_strokes", "Those after the last infeed.", measured.spark_out_strokes.map(f64::from), 1.0),
        ("spark_out_strokes_needed", "The spark-out strokes advised.", record.spark_out_strokes_needed.map(f64::from), 1.0),
        ("period_seconds", "The period of the power's swing.", measured.period_s, 1.0),
        ("response_seconds", "The lag of the power signal.", measured.response_s, 1.0),
        ("force_exponent", "Force goes as removal rate to this power.", measured.force_exponent, 1.0),
        ("vibration_rms", "The last cut's vibration, in the sensor's unit.", record.vibration.vibration_rms, 1.0),
    ]
}

#[rustfmt::skip]
fn first_feature(feature: &Feature) -> [Reading; 5] {
    let fit = feature.last_good.as_ref().map(|record| &record.measured);
    [
        ("tau_seconds", "The time constant of the first feature's last good fit.", fit.and_then(|m| m.tau_s), 1.0),
        ("tau_low_seconds", "The foot of its 95 % interval.", fit.and_then(|m| m.tau_low_s), 1.0),
        ("tau_high_seconds", "The top of its 95 % interval.", fit.and_then(|m| m.tau_high_s), 1.0),
        ("tau_limit_seconds", "The time constant at which to dress.", feature.last.tau_limit_s, 1.0),
        ("ks_joules_per_meter", "Grinding power per unit of feed.", fit.and_then(|m| m.ks_kw_s_per_mm), 1e6),
    ]
}

#[rustfmt::skip]
fn residual(feature: &Feature) -> [Reading; 2] {
    let fit = feature.last_good.as_ref().map(|record| &record.measured);
    [
        ("residual_meters", "Stock left in deflection, on the feature nearest its limit.", fit.and_then(|m| m.residual_um), 1e-6),
        ("residual_limit_meters", "The recipe's limit on stock left.", feature.last.residual_limit_um, 1e-6),
    ]
}

#[rustfmt::skip]
fn each_feature(Feature { last, last_good }: &Feature) -> [Reading; 9] {
    let fit = last_good.as_ref().map(|record| &record.measured);
    [
        ("feature_tau_seconds", "The time constant of the last good fit.", fit.and_then(|m| m.tau_s), 1.0),
        ("feature_tau_low_seconds", "The foot of its 95 % interval.", fit.and_then(|m| m.tau_low_s), 1.0),
        ("feature_tau_high_seconds", "The top of its 95 % interval.", fit.and_then(|m| m.tau_high_s), 1.0),
        ("feature_tau_limit_seconds", "The time constant at which to dress.", last.tau_limit_s, 1.0),
        ("feature_residual_meters", "Stock left in deflection.", fit.and_then(|m| m.residual_um), 1e-6),
        ("feature_residual_limit_meters", "The recipe's limit on stock left.", last.residual_limit_um, 1e-6),
        ("feature_threshold_power_watts", "Grinding power that cuts nothing.", fit.and_then(|m| m.threshold_kw), 1e3),
        ("feature_cut_power_watts", "Grinding power at the programmed roughing feed.", last.measured.cut_kw, 1e3),
        ("feature_cut_power_limit_watts", "The cut's power at which to dress.", last.cut_limit_kw, 1e3),
    ]
}
