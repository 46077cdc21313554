//! Holds what a monitor said against the truth.

use grindgate_core::{CycleRecord, Dress, EventKind, FitQuality, Outcome, Severity, median};
use grindgate_physics::grinder::PartTruth;

use crate::shift::{Said, Shift};

/// The first parts only teach.
const LEARNING_PARTS: u64 = 6;
/// A cycle may reach this far beyond its plunge.
const REACH_S: f64 = 2.5;
/// `now` must first come between these dullnesses. The default limit is at 1.45.
const DUE: [f64; 2] = [1.3, 1.6];

/// Counts over any number of machines. Each pair is how many were right, and of how many.
#[derive(Clone, Debug, Default)]
pub(crate) struct Score {
    /// Machines with one complete cycle for each plunge, and no other.
    pub machines: [usize; 2],
    pub cycles: [usize; 2],
    pub features: [usize; 2],
    /// Each learned part's error in tau, which is 1 where it has none.
    pub errors: Vec<f64>,
    pub good: [usize; 2],
    /// Good fits within a quarter of the truth, and those whose interval holds it.
    pub near: [usize; 2],
    pub covered: [usize; 2],
    /// Machines with at most one good fit that is not near.
    pub trusty: [usize; 2],
    /// Cuts with no decay that were given no tau.
    pub flat: [usize; 2],
    /// The residual over the truth, where force is not in proportion to depth.
    pub residuals: Vec<f64>,
    pub strokes: [usize; 2],
    pub timely: [usize; 2],
    /// Machines whose dressings, and break-downs, were counted right.
    pub dressings: [usize; 2],
    pub mishaps: [usize; 2],
    /// Sound parts that raised no warning.
    pub quiet: [usize; 2],
    /// What went wrong, for a person to read.
    pub notes: Vec<String>,
}

fn count(tally: &mut [usize; 2], right: bool) -> bool {
    *tally = [tally[0] + usize::from(right), tally[1] + 1];
    right
}

/// The share that was right, in percent; 100 of none.
pub(crate) fn pct([right, all]: [usize; 2]) -> f64 {
    if all == 0 { 100.0 } else { 100.0 * right as f64 / all as f64 }
}

impl Score {
    pub(crate) fn error_pct(&self) -> f64 {
        100.0 * median(self.errors.iter().copied()).unwrap_or(0.0)
    }

    /// `sees_dressings` is false where a dressing cannot be told from what follows it.
    pub(crate) fn add(
        &mut self,
        name: &str,
        shift: &Shift,
        said: &Said,
        linked: bool,
        sees_dressings: bool,
    ) {
        let holds = |record: &CycleRecord, truth: &PartTruth| {
            let (start_s, m) = (record.start_s.unwrap(), &record.measured);
            m.outcome == Outcome::Complete
                && start_s >= truth.start_s - REACH_S
                && start_s + m.duration_s <= truth.start_s + truth.duration_s + REACH_S
        };
        let mut pairs = Vec::new();
        for truth in &shift.truths {
            let found: Vec<_> = said.records.iter().filter(|record| holds(record, truth)).collect();
            if count(&mut self.cycles, found.len() == 1) {
                pairs.push((found[0], truth));
            }
        }
        let (found, records, truths) = (pairs.len(), said.records.len(), shift.truths.len());
        if !count(&mut self.machines, found == truths && records == truths) {
            self.notes.push(format!("{name}: {found} of {truths} cycles, in {records} records"));
        }
        let before = self.clone();
        pairs.iter().for_each(|(record, truth)| self.add_part(record, truth, linked));
        for (what, now, was) in [
            ("features", self.features, before.features),
            ("near", self.near, before.near),
            ("flat", self.flat, before.flat),
            ("strokes", self.strokes, before.strokes),
        ] {
            let wrong = (now[1] - was[1]) - (now[0] - was[0]);
            self.notes.extend((wrong > 1).then(|| format!("{name}: {wrong} wrong in {what}")));
        }
        let far = |[near, good]: [usize; 2]| good - near;
        count(&mut self.trusty, far(self.near) - far(before.near) <= 1);
        self.add_events(name, &pairs, said, sees_dressings);
        if sees_dressings {
            self.add_advice(name, &pairs, said, linked && !shift.spec.hide_dressing);
        }
    }

    fn add_part(&mut self, record: &CycleRecord, truth: &PartTruth, linked: bool) {
        let m = &record.measured;
        let (learned, good) = (truth.part > LEARNING_PARTS, m.fit == FitQuality::Good);
        if learned {
            count(&mut self.features, record.feature == Some(truth.feature));
        }
        if truth.tau_s == 0.0 {
            count(
                &mut self.flat,
                m.tau_s.is_none() && m.energy_kj.is_some() && m.peak_kw.is_some(),
            );
            return;
        }
        if truth.strokes > 0 && learned {
            let within = |n: u32| {
                (truth.cutting_strokes - truth.spark_out_strokes..=truth.strokes + 1).contains(&n)
            };
            let right = |n: u32| if linked { n.abs_diff(truth.strokes) <= 1 } else { within(n) };
            count(&mut self.strokes, m.strokes.is_some_and(right));
        }
        if truth.force_exponent != 1.0 {
            let ratio = m.residual_um.unwrap_or(0.0) / truth.residual_um;
            self.residuals
                .extend(Some(ratio).filter(|_| linked && learned && truth.threshold_kw == 0.0));
            // Without the feeds there is no exponent, and tau is that of no one feed.
            if !linked {
                return;
            }
        }
        let error = (m.tau_s.unwrap_or(0.0) / truth.tau_s - 1.0).abs();
        if good {
            count(&mut self.near, error <= 0.25);
        }
        if learned && truth.mishap.is_none() {
            self.errors.push(error);
            if count(&mut self.good, good) {
                count(&mut self.covered, (m.tau_low_s..=m.tau_high_s).contains(&Some(truth.tau_s)));
            }
        }
    }

    fn add_events(
        &mut self,
        name: &str,
        pairs: &[(&CycleRecord, &PartTruth)],
        said: &Said,
        sees_dressings: bool,
    ) {
        let mut alarms = Vec::new();
        for (record, truth) in pairs {
            let mut events = said.events.iter().filter(|event| event.cycle == Some(record.cycle));
            if let Some(mishap) = truth.mishap {
                if !count(&mut self.mishaps, events.any(|event| event.is(EventKind::OffSignature)))
                {
                    self.notes.push(format!("{name}: {mishap:?} missed"));
                }
            } else if !truth.broken_down && sees_dressings {
                let alarm = events.find(|event| {
                    event.severity != Severity::Info && !event.is(EventKind::DressDue)
                });
                count(&mut self.quiet, alarm.is_none());
                alarms.extend(alarm.map(|event| format!("{}@{}", event.kind, record.cycle)));
            }
        }
        self.notes.extend((!alarms.is_empty()).then(|| format!("{name}: {}", alarms.join(" "))));
    }

    fn add_advice(
        &mut self,
        name: &str,
        pairs: &[(&CycleRecord, &PartTruth)],
        said: &Said,
        signalled: bool,
    ) {
        let wheels: Vec<_> =
            pairs.chunk_by(|a, b| b.1.parts_since_dress >= a.1.parts_since_dress).collect();
        // A dressing that no stage shows may take two parts to notice.
        let noticed = if signalled { 0 } else { 2 };
        for (at, wheel) in wheels.iter().enumerate() {
            let now = wheel
                .iter()
                .find(|(r, truth)| r.dress == Dress::Now && truth.parts_since_dress > noticed);
            let dullest = wheel.iter().map(|(_, truth)| truth.dullness).fold(1.0, f64::max);
            let right = match now {
                Some((_, truth)) if truth.broken_down => true,
                // One part may take the wheel from under the limit to beyond the range.
                Some((_, truth)) => {
                    let before = wheel.iter().rfind(|(_, earlier)| earlier.part < truth.part);
                    let sudden = before.is_some_and(|(_, before)| before.dullness < 1.47);
                    truth.dullness >= DUE[0] && (at == 0 || truth.dullness <= DUE[1] || sudden)
                }
                None => at == 0 || dullest <= 1.55,
            };
            if !count(&mut self.timely, right) {
                let when = now.map(|(record, truth)| (record.cycle, truth.dullness));
                self.notes.push(format!("{name}: wheel {at} got `now` at {when:.2?}"));
            }
        }
        // A recording may end with one more dressing.
        let last_s = pairs.last().and_then(|(record, _)| record.start_s);
        let events = |kind| {
            said.events.iter().filter(|event| event.is(kind) && event.start_s <= last_s).count()
        };
        let broken =
            wheels.iter().filter(|wheel| wheel.iter().any(|(_, truth)| truth.broken_down)).count();
        let found = (events(EventKind::Dressing), events(EventKind::WheelBreakdown));
        if !count(
            &mut self.dressings,
            (wheels.len().max(1) - 1..=wheels.len()).contains(&found.0) && found.1 == broken,
        ) {
            self.notes.push(format!(
                "{name}: {found:?} dressings and break-downs, of {} wheels",
                wheels.len()
            ));
        }
    }
}

impl std::fmt::Display for Score {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [cycles, good, near, covered] =
            [self.cycles, self.good, self.near, self.covered].map(pct);
        let Self { flat, timely, dressings, mishaps, quiet, .. } = self;
        write!(
            f,
            "cycles {cycles:.1} %, error {:.1} %, good {good:.0} %, near {near:.1} %, covered \
             {covered:.0} %, residual {:.2}, flat {flat:?}, timely {timely:?}, dressings \
             {dressings:?}, mishaps {mishaps:?}, quiet {quiet:?}",
            self.error_pct(),
            median(self.residuals.iter().copied()).unwrap_or(1.0),
        )
    }
}
