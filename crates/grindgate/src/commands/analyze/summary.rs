//! The lines under the table, kept as running figures.

use std::collections::BTreeMap;
use std::io::{self, Write};

use grindgate_core::{Commit, Dress, DressAdvice, FitQuality, Outcome, Severity};
use grindgate_recording::printable;
use grindgate_study::{Extent, figure};

#[derive(Default)]
struct Spread {
    count: u64,
    sum: f64,
    range: Option<(f64, f64)>,
}

impl Spread {
    fn add(&mut self, value: Option<f64>) {
        let Some(value) = value else { return };
        let (low, high) = self.range.unwrap_or((value, value));
        *self = Self {
            count: self.count + 1,
            sum: self.sum + value,
            range: Some((low.min(value), high.max(value))),
        };
    }

    fn mean(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }

    fn tell(&self, unit: &str) -> Option<String> {
        let (mean, (low, high)) = (figure(self.mean()?), self.range?);
        Some(match figure(low) == figure(high) {
            true => format!("{mean} {unit}"),
            false => format!("{mean} {unit} on average, from {} to {}", figure(low), figure(high)),
        })
    }
}

#[derive(Default)]
pub(super) struct Summary {
    configured: bool,
    outcomes: BTreeMap<&'static str, u64>,
    /// Warnings and alarms by kind, of which there is a fixed list.
    events: BTreeMap<String, u64>,
    good_fits: u64,
    dressings: u64,
    /// Parts that were ground although the part before called for a dressing.
    overdue: u64,
    due: bool,
    advice: Option<DressAdvice>,
    tau_s: Spread,
    ks: Spread,
    residual_um: Spread,
    duration_s: Spread,
    air_s: Spread,
}

fn count(number: u64, thing: &str) -> String {
    format!("{number} {thing}{}", if number == 1 { "" } else { "s" })
}

fn tally<K: AsRef<str>>(counts: &BTreeMap<K, u64>) -> String {
    let mut counts: Vec<_> = counts.iter().collect();
    counts.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
    let told =
        counts.iter().map(|(name, count)| format!("{count} {}", name.as_ref().replace('_', " ")));
    told.collect::<Vec<_>>().join(", ")
}

fn advice(advice: &DressAdvice) -> String {
    let action = match advice.dress {
        Dress::Ok => "keep grinding",
        Dress::Soon => "dress after the next part",
        Dress::Now => "dress now",
    };
    format!("{action}: {}", printable(&advice.reason))
}

impl Summary {
    pub(super) fn new(configured: bool) -> Self {
        Self { configured, ..Self::default() }
    }

    pub(super) fn add(&mut self, commit: &Commit) {
        for event in &commit.events {
            if event.kind == "dressing" {
                (self.dressings, self.due) = (self.dressings + 1, false);
            } else if event.severity != Severity::Info && event.kind != "dress_due" {
                *self.events.entry(event.kind.clone()).or_default() += 1;
            }
        }
        self.advice = commit.dress.clone().or(self.advice.take());
        let Some((record, _)) = &commit.cycle else { return };
        let measured = &record.measured;
        *self.outcomes.entry(outcome_name(measured.outcome)).or_default() += 1;
        self.overdue += u64::from(self.due && measured.outcome != Outcome::NoContact);
        self.due = record.dress == Dress::Now;
        if measured.outcome == Outcome::Complete {
            self.duration_s.add(Some(measured.duration_s));
            self.air_s.add(measured.contact_s);
        }
        if measured.fit == FitQuality::Good {
            self.good_fits += 1;
            self.tau_s.add(measured.tau_s);
            self.ks.add(measured.ks_kw_s_per_mm);
            self.residual_um.add(measured.residual_um);
        }
    }

    pub(super) fn write(&self, out: &mut impl Write, extent: &Extent) -> io::Result<()> {
        let length = match extent.duration_s {
            seconds if seconds < 120.0 => format!("{seconds:.1} s"),
            seconds if seconds < 7200.0 => format!("{:.1} min", seconds / 60.0),
            seconds => format!("{:.1} h", seconds / 3600.0),
        };
        if extent.cycles == 0 {
            return writeln!(out, "No cycle in {length}.");
        }
        let (outcomes, fits) = (tally(&self.outcomes), count(self.good_fits, "good fit"));
        let air = self.air_s.mean().filter(|air_s| *air_s > 0.0);
        let air =
            air.map(|air_s| format!("; {air_s:.2} s of it before contact")).unwrap_or_default();
        let lines = [
            ("cycles", Some(format!("{} in {length}: {outcomes}; {fits}", extent.cycles))),
            ("length", self.duration_s.tell("s").map(|length| length + &air)),
            ("tau", self.tau_s.tell("s")),
            ("Ks", self.ks.tell("kW s/mm")),
            ("residual", self.residual_um.tell("um")),
            ("events", (!self.events.is_empty()).then(|| tally(&self.events))),
            ("wheel", Some(self.wheel())),
            ("advice", self.advice.as_ref().map(advice)),
            (
                "hint",
                (!self.configured).then(|| "`--config` adds the recipe and your limits.".into()),
            ),
        ];
        for (label, text) in lines {
            if let Some(text) = text {
                writeln!(out, "{label:<10}{text}")?;
            }
        }
        Ok(())
    }

    fn wheel(&self) -> String {
        let dressings = count(self.dressings, "dressing");
        match self.overdue {
            0 => dressings,
            overdue => format!("{dressings}; {} ground while one was due", count(overdue, "part")),
        }
    }
}

pub(super) fn outcome_name(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::Complete => "complete",
        Outcome::Aborted => "aborted",
        Outcome::NoContact => "no contact",
        Outcome::DataGap => "data gap",
        _ => "not complete",
    }
}
