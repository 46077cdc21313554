//! Turns measured cycles and dressings into commits: numbered records, events and dress advice.

use super::clock::{WallClock, rfc3339};
use super::state::{RestoreError, State};
use super::{Commit, MachineSetup};
use crate::advice::{NextPart, Observation, describe_process};
use crate::{
    CycleRecord, Dress, DressAdvice, Event, FitQuality, Measurement, Notice, Outcome, Recipe,
    Severity, Trace,
};

/// What is learned of a recipe outlives its removal, unless more than this many are on file.
const RECIPES_KEPT: usize = 256;

/// A measured cycle, with what the other signals said while it ran.
pub(super) struct Ground {
    pub start_s: f64,
    pub recipe: String,
    pub part_id: Option<String>,
    pub measurement: Measurement,
    pub trace: Trace,
    /// The feed in late roughing, as it was run.
    pub feed_mm_s: Option<f64>,
    /// The override in late roughing.
    pub override_pct: Option<f64>,
    pub spindle_rpm: Option<f64>,
}

impl Ground {
    /// Grinding power at the programmed roughing feed.
    fn full_feed_kw(&self, recipe: &Recipe) -> Option<f64> {
        let share = self.override_pct.map_or(1.0, |pct| pct / 100.0);
        let programmed = recipe.roughing_feed_mm_s().or(self.feed_mm_s.map(|feed| feed / share));
        let modelled = self.measurement.ks_kw_s_per_mm.zip(programmed).map(|(ks, feed)| ks * feed);
        let seen = self.measurement.peak_kw.map(|peak_kw| peak_kw / share);
        modelled.or(seen).filter(|kw| kw.is_finite() && *kw > 0.0)
    }

    fn observation(&self, recipe: &Recipe) -> Option<Observation> {
        let part = &self.measurement;
        let tau_s = part.tau_s.filter(|s| part.fit == FitQuality::Good && s.is_normal())?;
        let width_s = part.tau_high_s.zip(part.tau_low_s).map_or(0.0, |(high, low)| high - low);
        let finished = part.outcome == Outcome::Complete;
        Some(Observation {
            tau_s,
            uncertainty: width_s / 2.0 / tau_s,
            residual_um: recipe.wear_residual_um(part).filter(|um| finished && um.is_finite()),
            full_feed_kw: self.full_feed_kw(recipe),
        })
    }
}

pub(super) struct Ledger {
    pub setup: MachineSetup,
    pub clock: Option<WallClock>,
    state: State,
    /// Stands in for a recipe that is not configured.
    blank: Recipe,
}

impl Ledger {
    pub(super) fn new(setup: MachineSetup) -> Self {
        Self { setup, clock: None, state: State::default(), blank: Recipe::default() }
    }

    pub(super) fn restore(&mut self, text: &str) -> Result<(), RestoreError> {
        self.state.restore(text)?;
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

    pub(super) fn cycle(&mut self, ground: Ground) -> Commit {
        self.state.counters.cycles = self.state.counters.cycles.saturating_add(1);
        let (cycle, start_s) = (self.state.counters.cycles, ground.start_s);
        let (time, time_ms) = self.wall(start_s);
        let mut record = CycleRecord {
            schema: CycleRecord::SCHEMA,
            id: self.id('c', cycle, time_ms),
            gateway: self.setup.gateway.clone(),
            machine: self.setup.machine.clone(),
            recipe: ground.recipe.clone(),
            cycle,
            part_id: ground.part_id.clone(),
            time,
            time_ms,
            start_s: self.in_recording(start_s),
            measured: ground.measurement.clone(),
            ..CycleRecord::default()
        };
        let notices = self.advise(&mut record, &ground);
        let events = notices.into_iter().map(|n| self.event(n, start_s, Some(cycle))).collect();
        Commit { cycle: Some((record, ground.trace)), ..self.commit(events, self.dress_advice()) }
    }

    /// Moves the wheel's state on by one part, and writes the advice into its record.
    fn advise(&mut self, record: &mut CycleRecord, ground: &Ground) -> Vec<Notice> {
        let (name, part) = (ground.recipe.as_str(), &ground.measurement);
        let recipe = self.setup.recipes.get(name).unwrap_or(&self.blank);
        let State { wheel, norms, .. } = &mut self.state;
        let before = wheel.advice(name, recipe).dress;

        wheel.count_part();
        let observation = ground.observation(recipe);
        let mut notices = observation.map_or_else(Vec::new, |seen| wheel.observe(name, seen));
        if observation.is_some() {
            wheel.reconsider(name, recipe);
        }

        let baseline_kw = part.idle_kw.map(|idle_kw| idle_kw + part.drag_kw.unwrap_or(0.0));
        let band_kw = recipe.power_band_kw(ground.spindle_rpm, baseline_kw);
        let norms = norms.entry(name.to_owned()).or_default();
        notices.extend(norms.check(part, recipe, band_kw, ground.full_feed_kw(recipe)));
        notices.extend(describe_process(record, recipe, ground.feed_mm_s, ground.spindle_rpm));

        let advice = wheel.advice(name, recipe);
        if advice.dress == Dress::Now && before != Dress::Now {
            let message = format!("Dress the wheel: {}.", advice.reason);
            notices.push(Notice::new("dress_due", Severity::Warning, message));
        }
        record.dress = advice.dress;
        record.dress_reason = Some(advice.reason);
        record.parts_since_dress = advice.parts_since_dress;
        record.parts_until_dress = advice.parts_until_dress;
        record.tau_limit_s = wheel.tau_limit_s(name, recipe).map(|s| (s * 1e4).round() / 1e4);
        record.residual_limit_um = recipe.residual_limit_um.or(recipe.dress.residual_limit_um);

        if let Some(seen) = observation {
            let next = wheel.next_part(name);
            record.feed_override_pct = band_kw
                .zip(next.full_feed_kw)
                .map(|(band_kw, kw)| recipe.feed_override.steady_pct(band_kw, kw));
            record.spark_out_needed_s = recipe
                .next_dwell_s(part, next.tau_s.unwrap_or(seen.tau_s))
                .filter(|_| part.outcome == Outcome::Complete);
        }
        self.state.recipe = Some(name.to_owned());
        notices
    }

    /// The stage signal showed a dressing while `recipe` was in force.
    pub(super) fn dressing(&mut self, time_s: f64, recipe: &str) -> Commit {
        let notice = self.state.wheel.dressed();
        self.state.recipe.get_or_insert_with(|| recipe.to_owned());
        let event = self.event(notice, time_s, None);
        self.commit(vec![event], self.dress_advice())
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

    fn commit(&self, events: Vec<Event>, dress: Option<DressAdvice>) -> Commit {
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
