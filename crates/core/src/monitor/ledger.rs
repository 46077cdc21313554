//! Turns measured cycles and dressings into commits: numbered records, events and dress advice.

use super::clock::{WallClock, rfc3339};
use super::state::{RestoreError, State};
use super::{Commit, MachineSetup};
use crate::advice::{baseline_kw, describe_process};
use crate::chatter::ChatterCycle;
use crate::chatter::ChatterWatch;
use crate::event::Notice;
use crate::monitor::analyzer::MeasuredCycle;
use crate::wheel::Glimpse;
use crate::wheel::NextPart;
use crate::wheel::Observation;
use crate::{
    Chatter, CycleRecord, Dress, DressAdvice, Event, FitQuality, Measurement, Outcome, Recipe,
    Severity,
};

/// What is learned of a recipe outlives its removal, unless more than this many are on file.
const RECIPES_KEPT: usize = 256;

/// Grinding power at the programmed roughing feed.
fn full_feed_kw(part: &Measurement, recipe: &Recipe) -> Option<f64> {
    let share = part.roughing_override_pct.map_or(1.0, |pct| pct / 100.0);
    let programmed = recipe.roughing_feed_mm_s().or(part.roughing_feed_mm_s.map(|u| u / share));
    let modelled = part.ks_kw_s_per_mm.zip(programmed).map(|(ks, feed)| ks * feed);
    let seen = part.peak_kw.map(|peak_kw| peak_kw / share);
    modelled.or(seen).filter(|kw| kw.is_finite() && *kw > 0.0)
}

/// What a part says about the wheel, if its fit is good.
fn observation(part: &Measurement, recipe: &Recipe) -> Option<Observation> {
    let tau_s = part.tau_s.filter(|s| part.fit == FitQuality::Good && s.is_normal())?;
    let width_s = part.tau_high_s.zip(part.tau_low_s).map_or(0.0, |(high, low)| high - low);
    let finished = part.outcome == Outcome::Complete;
    Some(Observation {
        tau_s,
        uncertainty: width_s / 2.0 / tau_s,
        residual_um: recipe.wear_residual_um(part).filter(|um| finished && um.is_finite()),
        full_feed_kw: full_feed_kw(part, recipe),
        drag_kw: part.drag_kw.filter(|kw| kw.is_finite()),
    })
}

/// What a whole part with a poor fit hints at.
fn glimpse(part: &Measurement, recipe: &Recipe) -> Option<Glimpse> {
    let whole = part.fit == FitQuality::Poor && part.outcome == Outcome::Complete;
    let tau_s = part.tau_s.filter(|s| whole && s.is_normal())?;
    let tau_high_s = part.tau_high_s.unwrap_or(f64::INFINITY);
    Some(Glimpse { tau_s, tau_high_s, full_feed_kw: full_feed_kw(part, recipe)? })
}

pub(super) struct Ledger {
    pub setup: MachineSetup,
    pub clock: Option<WallClock>,
    pub chatter: ChatterWatch,
    state: State,
    /// Stands in for a recipe that is not configured.
    blank: Recipe,
}

impl Ledger {
    pub(super) fn new(setup: MachineSetup) -> Self {
        Self {
            setup,
            clock: None,
            chatter: ChatterWatch::default(),
            state: State::default(),
            blank: Recipe::default(),
        }
    }

    pub(super) fn restore(&mut self, text: &str) -> Result<(), RestoreError> {
        self.state.restore(text)?;
        self.chatter = ChatterWatch::new(self.state.chatter.clone());
        if self.state.norms.len() > RECIPES_KEPT {
            let known = |name: &str| self.setup.recipes.contains_key(name);
            self.state.norms.retain(|name, _| known(name));
            self.state.wheel.retain(known);
        }
        Ok(())
    }

    pub(super) fn recipe(&self, name: &str) -> &Recipe {
        self.setup.recipes.get(name).unwrap_or(&self.blank)
    }

    pub(super) fn next_part(&self, recipe: &str) -> NextPart {
        self.state.wheel.next_part(recipe)
    }

    /// The advice for the last cycle's recipe, once there has been a cycle or a dressing.
    pub(super) fn dress_advice(&self) -> Option<DressAdvice> {
        let name = self.state.recipe.as_deref()?;
        Some(self.state.wheel.advice(name, self.recipe(name)))
    }

    pub(super) fn cycle(&mut self, ground: MeasuredCycle) -> Commit {
        let spindle_rpm = ground.spindle_rpm.filter(|rpm| *rpm > 0.0);
        self.state.counters.cycles = self.state.counters.cycles.saturating_add(1);
        let (cycle, start_s) = (self.state.counters.cycles, ground.start_s);
        let (time, time_ms) = self.wall(start_s);
        let mut record = CycleRecord {
            schema: CycleRecord::SCHEMA,
            id: self.id('c', cycle, time_ms),
            gateway: self.setup.gateway.clone(),
            machine: self.setup.machine.clone(),
            recipe: ground.recipe,
            cycle,
            part_id: ground.part_id,
            time,
            time_ms,
            start_s: self.in_recording(start_s),
            measured: ground.measurement,
            ..CycleRecord::default()
        };
        let before = self.state.wheel.advice(&record.recipe, self.recipe(&record.recipe)).dress;
        let mut notices = self.wear(&record);
        notices.extend(self.inspect(&mut record, spindle_rpm));
        notices.extend(self.listen(&mut record, start_s, spindle_rpm));
        let advice = self.advise(&mut record, spindle_rpm);
        if advice.dress == Dress::Now && before != Dress::Now {
            let message = format!("Dress the wheel: {}.", advice.reason);
            notices.push(Notice::new("dress_due", Severity::Warning, message));
        }
        self.state.recipe = Some(record.recipe.clone());
        let events = notices.into_iter().map(|n| self.event(n, start_s, Some(cycle))).collect();
        Commit { cycle: Some((record, ground.trace)), ..self.commit(events, Some(advice)) }
    }

    /// Moves the wheel's state on by one part.
    fn wear(&mut self, record: &CycleRecord) -> Vec<Notice> {
        let recipe = self.setup.recipes.get(&record.recipe).unwrap_or(&self.blank);
        let wheel = &mut self.state.wheel;
        wheel.count_part();
        if let Some(seen) = glimpse(&record.measured, recipe) {
            wheel.glimpse(&record.recipe, seen);
        }
        let Some(seen) = observation(&record.measured, recipe) else { return Vec::new() };
        let notices = wheel.observe(&record.recipe, seen);
        wheel.reconsider(&record.recipe, recipe);
        if notices.iter().any(|notice| notice.kind == "dressing") {
            self.chatter.dressed();
        }
        notices
    }

    /// Judges the part itself: its blank, load, forces and finish.
    fn inspect(&mut self, record: &mut CycleRecord, spindle_rpm: Option<f64>) -> Vec<Notice> {
        let recipe = self.setup.recipes.get(&record.recipe).unwrap_or(&self.blank);
        let part = &record.measured;
        let band_kw = recipe.power_band_kw(spindle_rpm, baseline_kw(part));
        let norms = self.state.norms.entry(record.recipe.clone()).or_default();
        let mut notices = norms.check(part, recipe, band_kw, full_feed_kw(part, recipe));
        notices.extend(describe_process(record, recipe, spindle_rpm));
        notices
    }

    /// Asks the chatter watch about the cycle.
    fn listen(&mut self, record: &mut CycleRecord, start_s: f64, rpm: Option<f64>) -> Vec<Notice> {
        let (part, recipe) = (&record.measured, self.recipe(&record.recipe));
        if part.outcome == Outcome::NoContact {
            return Vec::new();
        }
        let cycle = ChatterCycle {
            recipe: &record.recipe,
            start_s,
            contact_s: part.contact_s,
            end_s: start_s + part.duration_s,
            tau_s: part.tau_s,
            wheel_rpm: rpm.or(recipe.wheel_rpm),
            work_rpm: recipe.work_rpm,
        };
        let report = self.chatter.cycle(&cycle);
        if report.vibration.chatter == Some(Chatter::OverParts) {
            let at = report.vibration.chatter_hz.map(|hz| format!(" at {hz:.0} Hz"));
            let reason = format!("chatter{} has grown from part to part", at.unwrap_or_default());
            self.state.wheel.chatter = Some(reason);
        }
        record.vibration = report.vibration;
        [
            ("chatter", Severity::Alarm, report.alarm),
            ("vibration_unusable", Severity::Warning, report.blind),
        ]
        .into_iter()
        .filter_map(|(kind, severity, message)| Some(Notice::new(kind, severity, message?)))
        .collect()
    }

    /// Writes the advice for the wheel and for the next part into the record.
    fn advise(&self, record: &mut CycleRecord, spindle_rpm: Option<f64>) -> DressAdvice {
        let (name, part, wheel) = (record.recipe.as_str(), &record.measured, &self.state.wheel);
        let recipe = self.recipe(name);
        let advice = wheel.advice(name, recipe);
        record.dress = advice.dress;
        record.dress_reason = Some(advice.reason.clone());
        record.parts_since_dress = advice.parts_since_dress;
        record.parts_until_dress = advice.parts_until_dress;
        record.tau_limit_s = wheel.tau_limit_s(name, recipe).map(|s| (s * 1e4).round() / 1e4);
        record.residual_limit_um = recipe.residual_limit_um.or(recipe.dress.residual_limit_um);

        let Some(seen) = observation(part, recipe) else { return advice };
        let next = wheel.next_part(name);
        record.feed_override_pct = recipe
            .power_band_kw(spindle_rpm, baseline_kw(part))
            .zip(next.full_feed_kw)
            .map(|(band_kw, kw)| recipe.feed_override.steady_pct(band_kw, kw));
        if part.outcome == Outcome::Complete {
            record.spark_out_needed_s = recipe.next_dwell_s(part, next.tau_s.unwrap_or(seen.tau_s));
            record.spark_out_spare_s =
                (part.spark_out_s.zip(recipe.next_dwell_s(part, seen.tau_s)))
                    .map(|(ran_s, needed_s)| (100.0 * (ran_s - needed_s)).round() / 100.0 + 0.0);
        }
        advice
    }

    /// The stage signal showed a dressing while `recipe` was in force.
    pub(super) fn dressing(&mut self, time_s: f64, recipe: &str) -> Commit {
        let notice = self.state.wheel.dressed();
        self.chatter.dressed();
        self.state.recipe.get_or_insert_with(|| recipe.to_owned());
        let event = self.event(notice, time_s, None);
        let advice = self.dress_advice();
        self.commit(vec![event], advice)
    }

    pub(super) fn note(
        &mut self,
        kind: &str,
        severity: Severity,
        text: String,
        at_s: f64,
    ) -> Commit {
        let event = self.event(Notice::new("", severity, text), at_s, None);
        self.commit(vec![Event { kind: kind.to_owned(), ..event }], None)
    }

    fn commit(&mut self, events: Vec<Event>, dress: Option<DressAdvice>) -> Commit {
        self.state.chatter.clone_from(self.chatter.state());
        let (machine, state) = (self.setup.machine.clone(), self.state.save());
        Commit { machine, cycle: None, events, dress, state }
    }

    fn event(&mut self, notice: Notice, time_s: f64, cycle: Option<u64>) -> Event {
        self.state.counters.events = self.state.counters.events.saturating_add(1);
        let (time, time_ms) = self.wall(time_s);
        Event {
            schema: CycleRecord::SCHEMA,
            id: self.id('e', self.state.counters.events, time_ms),
            gateway: self.setup.gateway.clone(),
            machine: self.setup.machine.clone(),
            kind: notice.kind.to_owned(),
            severity: notice.severity,
            message: notice.message,
            cycle,
            time,
            time_ms,
            start_s: self.in_recording(time_s),
        }
    }

    /// The time keeps ids apart even if the counters are lost with the data folder.
    fn id(&self, kind: char, number: u64, time_ms: Option<i64>) -> String {
        let MachineSetup { gateway, machine, .. } = &self.setup;
        let time = time_ms.map(|ms| format!("-{ms}")).unwrap_or_default();
        format!("{gateway}/{machine}/{kind}{number}{time}")
    }

    fn wall(&self, time_s: f64) -> (Option<String>, Option<i64>) {
        let time_ms = self.clock.map(|clock| clock.epoch_ms_at(time_s));
        time_ms.and_then(|ms| Some((rfc3339(ms)?, ms))).unzip()
    }

    fn in_recording(&self, time_s: f64) -> Option<f64> {
        Some((time_s * 1e4).round() / 1e4).filter(|s| self.setup.recording && s.is_finite())
    }
}
