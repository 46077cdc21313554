//! Turns measured cycles and dressings into commits: numbered records, events and dress advice.

use std::sync::Arc;

use super::analyzer::MeasuredCycle;
use super::clock::{WallClock, rfc3339};
use super::setup::{Commit, MachineSetup};
use super::state::{RestoreError, State};
use crate::advice::{baseline_kw, describe_process};
use crate::chatter::{ChatterCycle, ChatterWatch};
use crate::event::Notice;
use crate::measure::Measured;
use crate::recipe::book::Book;
use crate::signature::{Departure, Memory, Place};
use crate::statistics::tidy;
use crate::wheel::{Evidence, NextPart, Part, Plunges};
use crate::{
    Chatter, CycleRecord, Dress, DressAdvice, Event, EventKind, FitQuality, Outcome, Recipe,
    Severity,
};

/// The warning comes once this many more parts have fallen to the default recipe than have not.
const MOSTLY_DEFAULT: u32 = 10;

pub(super) struct Ledger {
    pub setup: MachineSetup,
    pub clock: Option<WallClock>,
    pub chatter: ChatterWatch,
    state: State,
    book: Arc<Book>,
}

/// The plunges of the part that was last ground.
fn plunges<'a>(book: &'a Book, name: &'a str, family: &[u32]) -> Plunges<'a> {
    let signatures = if family.is_empty() { &[0] } else { family };
    let each = signatures
        .iter()
        .zip(1..)
        .map(|(signature, feature)| (*signature, &book.page(name, feature).recipe));
    Plunges { name, each: each.collect() }
}

impl Ledger {
    pub(super) fn new(setup: MachineSetup, book: Arc<Book>) -> Self {
        Self { setup, clock: None, chatter: ChatterWatch::default(), state: State::default(), book }
    }

    /// Returns the signatures.
    pub(super) fn restore(&mut self, text: &str) -> Result<Memory, RestoreError> {
        let signatures = self.state.restore(text)?;
        self.chatter = ChatterWatch::new(self.state.chatter.clone());
        Ok(signatures)
    }

    pub(super) fn next_part(&self, signature: u32, recipe: &str, feature: u32) -> NextPart {
        self.state.wheel.next_part(signature, recipe, feature == 1)
    }

    /// The advice for the last cycle's part, once there has been a cycle or a dressing.
    pub(super) fn dress_advice(&self) -> Option<DressAdvice> {
        let name = self.state.recipe.as_deref()?;
        Some(self.state.wheel.advice(&plunges(&self.book, name, &self.state.family)))
    }

    pub(super) fn cycle(&mut self, ground: MeasuredCycle, signatures: &Memory) -> Commit {
        let MeasuredCycle { measured, recipe: name, place, .. } = ground;
        let Measured { start_s, measurement, trace, departure, evidence } = measured;
        let spindle_rpm = ground.spindle_rpm.filter(|rpm| *rpm > 0.0);
        let state = &mut self.state;
        state.counters.cycles = state.counters.cycles.saturating_add(1);
        state.parts = state.parts.saturating_add(place.begins_part.into());
        let (cycle, (time, time_ms)) = (state.counters.cycles, self.wall(start_s));
        let mut record = CycleRecord {
            schema: CycleRecord::SCHEMA,
            id: self.id('c', cycle, time_ms),
            gateway: self.setup.gateway.clone(),
            machine: self.setup.machine.clone(),
            recipe: name.clone(),
            cycle,
            part: Some(self.state.parts),
            feature: Some(place.feature),
            features: Some(place.features),
            signature: Some(place.signature),
            part_id: ground.part_id,
            time,
            time_ms,
            start_s: self.in_recording(start_s),
            measured: measurement,
            ..CycleRecord::default()
        };
        let book = self.book.clone();
        let (recipe, plunges) =
            (&book.page(&name, place.feature).recipe, plunges(&book, &name, &ground.family));
        let before = self.dress_advice().map(|advice| advice.dress);
        let mut notices = Vec::from_iter(place.changeover.map(Notice::new_kind));
        if place.begins_part {
            notices.extend(self.check_recipe(ground.unknown_program));
        }
        notices.extend(self.wear(&record, recipe, place, evidence, ground.watched));
        notices.extend(departure.map(|departure| off_signature(&mut record, departure)));
        notices.extend(self.inspect(&mut record, recipe, place.signature, spindle_rpm));
        notices.extend(self.listen(&mut record, recipe, start_s, spindle_rpm));
        notices.extend(self.state.wheel.review(&plunges, place.begins_part));
        let advice = self.state.wheel.advice(&plunges);
        self.advise(&mut record, recipe, place.signature, &advice, spindle_rpm);
        let dressed = notices.iter().any(|notice| notice.kind == EventKind::Dressing);
        if advice.dress == Dress::Now && (before != Some(Dress::Now) || dressed) {
            notices.push(Notice::new(
                EventKind::DressDue,
                format!("Dress the wheel: {}.", advice.reason),
            ));
        }
        self.state.wheel.retain(|signature| signatures.knows(signature));
        self.state.usual.retain(|(signature, _)| signatures.knows(*signature));
        (self.state.recipe, self.state.family) = (Some(name.clone()), ground.family);
        let events = notices.into_iter().map(|n| self.event(n, start_s, Some(cycle))).collect();
        Commit { cycle: Some((record, trace)), ..self.commit(events, Some(advice), signatures) }
    }

    /// Warns once when most parts' programs choose no recipe.
    fn check_recipe(&mut self, unknown_program: Option<String>) -> Option<Notice> {
        let before = self.state.defaulted;
        let Some(program) = unknown_program else {
            self.state.defaulted =
                if before == MOSTLY_DEFAULT { 0 } else { before.saturating_sub(1) };
            return None;
        };
        // Once warned, it takes a long run of known programs to count from nothing again.
        let reached = before == MOSTLY_DEFAULT - 1;
        self.state.defaulted =
            if before >= MOSTLY_DEFAULT - 1 { 3 * MOSTLY_DEFAULT } else { before + 1 };
        let program: String = program.chars().take(80).collect();
        let message = format!(
            "Most parts get the default recipe, since their program names no other. The last was {program:?}. \
             Check that the `program` signal gives the main program, and name a recipe after it or `map` it."
        );
        reached.then(|| Notice::new(EventKind::DefaultRecipe, message))
    }

    /// Moves the wheel's state on by one cycle.
    fn wear(
        &mut self,
        record: &CycleRecord,
        recipe: &Recipe,
        place: Place,
        evidence: Evidence,
        watched: bool,
    ) -> Vec<Notice> {
        let (wheel, part) = (&mut self.state.wheel, &record.measured);
        if place.relearned {
            wheel.relearn();
        }
        // A part that a dressing interrupted is the fresh wheel's first.
        if place.begins_part || wheel.parts_since_dress == 0 {
            wheel.count_part(watched);
        }
        let notices = wheel.observe(&Part {
            signature: place.signature,
            recipe: &record.recipe,
            evidence,
            residual: recipe.wear_residual_um(part),
            threshold_kw: part.threshold_kw,
            exponent: part.force_exponent,
        });
        if notices.iter().any(|notice| notice.kind == EventKind::Dressing) {
            self.chatter.dressed();
        }
        notices
    }

    /// Judges the part itself: its blank, load, forces and finish.
    fn inspect(
        &mut self,
        record: &mut CycleRecord,
        recipe: &Recipe,
        signature: u32,
        spindle_rpm: Option<f64>,
    ) -> Vec<Notice> {
        let (part, State { usual, norms, .. }) = (&record.measured, &mut self.state);
        let band_kw = recipe.power_band_kw(spindle_rpm, baseline_kw(part));
        let at = usual.iter().position(|(id, _)| *id == signature).unwrap_or_else(|| {
            usual.push((signature, norms.remove(&record.recipe).unwrap_or_default()));
            usual.len() - 1
        });
        let mut notices = usual[at].1.check(part, recipe, band_kw, part.cut_kw);
        notices.extend(describe_process(record, recipe, spindle_rpm));
        notices
    }

    /// Asks the chatter watch about the cycle.
    fn listen(
        &mut self,
        record: &mut CycleRecord,
        recipe: &Recipe,
        start_s: f64,
        rpm: Option<f64>,
    ) -> Vec<Notice> {
        let part = &record.measured;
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
        [(EventKind::Chatter, report.alarm), (EventKind::VibrationUnusable, report.blind)]
            .into_iter()
            .filter_map(|(kind, message)| Some(Notice::new(kind, message?)))
            .collect()
    }

    /// Writes the advice for the wheel and for the next such plunge into the record.
    fn advise(
        &self,
        record: &mut CycleRecord,
        recipe: &Recipe,
        signature: u32,
        advice: &DressAdvice,
        spindle_rpm: Option<f64>,
    ) {
        let (name, part, wheel) = (record.recipe.as_str(), &record.measured, &self.state.wheel);
        (record.dress, record.dress_reason) = (advice.dress, Some(advice.reason.clone()));
        (record.parts_since_dress, record.parts_until_dress) =
            (advice.parts_since_dress, advice.parts_until_dress);
        record.parts_until_dress_low = advice.parts_until_dress_low;
        record.parts_until_dress_high = advice.parts_until_dress_high;
        (record.dress_basis, record.wear_pct, record.wheel_state) =
            (advice.dress_basis, advice.wear_pct, advice.wheel_state);
        [record.tau_limit_s, record.cut_limit_kw] =
            wheel.limits_for(signature, name, recipe).map(|limit| tidy(limit?));
        record.residual_limit_um = recipe.residual_limit_um.or(recipe.dress.residual_limit_um);
        if part.outcome != Outcome::Complete {
            return;
        }
        let next = wheel.next_part(signature, name, true);
        record.feed_override_pct =
            recipe.power_band_kw(spindle_rpm, baseline_kw(part)).and_then(|band_kw| {
                let full_feed_kw = next.full_feed_kw((band_kw[0] + band_kw[1]) / 2.0)?;
                Some(recipe.feed_override.steady_pct(band_kw, full_feed_kw))
            });
        let Some(tau_s) = part.tau_s.filter(|_| part.fit == FitQuality::Good) else { return };
        let next_tau_s = next.tau_s.unwrap_or(tau_s);
        record.spark_out_needed_s = recipe.next_dwell_s(part, next_tau_s);
        record.spark_out_strokes_needed = recipe.next_strokes(part, next_tau_s);
        record.spark_out_spare_s = (part.spark_out_s.zip(recipe.next_dwell_s(part, tau_s)))
            .map(|(ran_s, needed_s)| (100.0 * (ran_s - needed_s)).round() / 100.0 + 0.0);
    }

    /// The stage signal showed a dressing while `recipe` was in force.
    pub(super) fn dressing(&mut self, time_s: f64, recipe: &str, signatures: &Memory) -> Commit {
        let notice = self.state.wheel.dressed();
        self.chatter.dressed();
        self.state.recipe.get_or_insert_with(|| recipe.to_owned());
        let event = self.event(notice, time_s, None);
        let advice = self.dress_advice();
        self.commit(vec![event], advice, signatures)
    }

    pub(super) fn note(
        &mut self,
        kind: &str,
        severity: Severity,
        text: String,
        at_s: f64,
        signatures: &Memory,
    ) -> Commit {
        let event = self.event(Notice::new(EventKind::InternalError, text), at_s, None);
        self.commit(vec![Event { kind: kind.to_owned(), severity, ..event }], None, signatures)
    }

    fn commit(
        &mut self,
        events: Vec<Event>,
        dress: Option<DressAdvice>,
        signatures: &Memory,
    ) -> Commit {
        self.state.chatter.clone_from(self.chatter.state());
        let state =
            if self.setup.records_only { String::new() } else { self.state.save(signatures) };
        Commit { machine: self.setup.machine.clone(), cycle: None, events, dress, state }
    }

    fn event(&mut self, notice: Notice, time_s: f64, cycle: Option<u64>) -> Event {
        self.state.counters.events = self.state.counters.events.saturating_add(1);
        let (time, time_ms) = self.wall(time_s);
        Event {
            schema: CycleRecord::SCHEMA,
            id: self.id('e', self.state.counters.events, time_ms),
            gateway: self.setup.gateway.clone(),
            machine: self.setup.machine.clone(),
            kind: notice.kind.name().to_owned(),
            severity: notice.severity(),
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

fn off_signature(record: &mut CycleRecord, Departure { time_s, by_kw }: Departure) -> Notice {
    (record.off_signature_s, record.off_signature_kw) = (tidy(time_s), tidy(by_kw));
    let (side, causes) = match by_kw > 0.0 {
        true => ("above", "a hard spot, too much stock or a bump"),
        false => ("below", "lost coolant, too little stock or a part that slipped"),
    };
    let message = format!(
        "Power was {:.2} kW {side} its usual curve, {time_s:.1} s into the cycle. Check the part for {causes}.",
        by_kw.abs()
    );
    Notice::new(EventKind::OffSignature, message)
}
