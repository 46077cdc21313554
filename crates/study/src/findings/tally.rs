//! What a recording amounts to: when to dress, and how many seconds could be saved.

use std::collections::BTreeMap;
use std::fmt;

use grindgate_core::{CycleRecord, Dress, DressAdvice, Event, FitQuality, Outcome, Severity};

use crate::Seconds;

/// A spark-out must fall short by more than this to be reported, since its need is an estimate.
const SHORTFALL_S: f64 = 0.1;

/// A conclusion, and what it rests on.
pub struct Finding {
    pub topic: String,
    pub headline: String,
    pub details: Vec<String>,
}

impl Finding {
    fn new(topic: &str, headline: String, details: Vec<String>) -> Self {
        Self { topic: topic.into(), headline, details }
    }

    pub fn of_comparison(a: &Tally, b: &Tally, sentences: &[String]) -> Vec<Self> {
        let headline = match a.mean_duration_s().zip(b.mean_duration_s()) {
            Some((a_s, b_s)) => format!("A part takes {b_s:.1} s in B, and {a_s:.1} s in A."),
            None => "One of the recordings has no complete cycle.".into(),
        };
        vec![Self::new("B against A", headline, sentences.to_vec())]
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.topic, self.headline)?;
        self.details.iter().try_for_each(|detail| write!(f, " {detail}"))
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Mean {
    sum: f64,
    count: u64,
}

impl Mean {
    fn add(&mut self, value: Option<f64>) {
        if let Some(value) = value.filter(|value| value.is_finite()) {
            self.sum += value;
            self.count += 1;
        }
    }

    fn get(self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }
}

/// Running totals over every cycle of a recording.
#[derive(Debug, Default)]
pub struct Tally {
    /// Wear and cycle time mean nothing across part numbers.
    recipes: BTreeMap<String, RecipeTally>,
    cycles: u64,
    good: u64,
    faults: BTreeMap<&'static str, u64>,
    warnings: BTreeMap<String, u64>,
    duration_s: Mean,
    wheel: Wheel,
    last_recipe: String,
}

/// The wheel since it was last dressed.
#[derive(Debug, Default)]
struct Wheel {
    /// False until a dressing is seen: the recording may have begun on a half-worn wheel.
    dressed: bool,
    parts: u32,
    due: bool,
}

#[derive(Debug, Default)]
struct RecipeTally {
    tau_range_s: Option<(f64, f64)>,
    tau_limit_s: Option<f64>,
    /// How often a limit was first reached on the nth part after a dressing.
    due_on_part: BTreeMap<u32, u64>,
    first_due_cycle: Option<u64>,
    /// Parts ground on a wheel that was already due.
    overdue: u64,
    /// Parts that a wheel had ground when it was dressed short of any limit.
    dressed_early_after: Mean,
    duration_s: Mean,
    air_s: Mean,
    beyond_need_s: Mean,
    least_beyond_need_s: Option<f64>,
    shortfall_s: Mean,
}

impl Tally {
    pub fn cycles(&self) -> u64 {
        self.cycles
    }

    fn mean_duration_s(&self) -> Option<f64> {
        self.duration_s.get()
    }

    pub fn add_cycle(&mut self, record: &CycleRecord) {
        let measured = &record.measured;
        let good = measured.fit == FitQuality::Good;
        let fault = match measured.outcome {
            Outcome::Complete if good => None,
            Outcome::Complete => Some("complete but without a good fit"),
            Outcome::Aborted => Some("aborted"),
            Outcome::NoContact => Some("with no contact"),
            Outcome::DataGap => Some("with a gap in the data"),
            _ => Some("not complete"),
        };
        if let Some(fault) = fault {
            *self.faults.entry(fault).or_default() += 1;
        }
        if measured.outcome == Outcome::Complete {
            self.duration_s.add(Some(measured.duration_s));
        }
        self.cycles += 1;
        self.good += u64::from(good);
        self.follow_wheel(record);
        self.recipes.entry(record.recipe.clone()).or_default().add(record);
    }

    fn follow_wheel(&mut self, record: &CycleRecord) {
        // The record's count is what tells of a dressing, whether signalled or inferred.
        let parts = record.parts_since_dress.unwrap_or(self.wheel.parts.saturating_add(1));
        if parts <= self.wheel.parts {
            if self.wheel.dressed && !self.wheel.due {
                let recipe = self.recipes.entry(self.last_recipe.clone()).or_default();
                recipe.dressed_early_after.add(Some(self.wheel.parts.into()));
            }
            self.wheel = Wheel { dressed: true, ..Wheel::default() };
        }
        self.wheel.parts = parts;
        self.last_recipe.clone_from(&record.recipe);
        let recipe = self.recipes.entry(record.recipe.clone()).or_default();
        if self.wheel.due {
            recipe.overdue += 1;
        } else if record.dress == Dress::Now {
            self.wheel.due = true;
            recipe.first_due_cycle.get_or_insert(record.cycle);
            if self.wheel.dressed {
                *recipe.due_on_part.entry(parts).or_default() += 1;
            }
        }
    }

    pub fn add_event(&mut self, event: &Event) {
        self.wheel.dressed |= self.cycles == 0 && event.kind == "dressing";
        if is_trouble(event) {
            *self.warnings.entry(event.kind.replace('_', " ")).or_default() += 1;
        }
    }

    /// `advice` is the dress advice at the recording's end.
    pub fn conclude(&self, advice: Option<&DressAdvice>) -> Vec<Finding> {
        let mut findings = Vec::new();
        for (name, recipe) in &self.recipes {
            let advice = advice.filter(|_| *name == self.last_recipe);
            for mut finding in [recipe.dressing(advice), recipe.saving()] {
                if self.recipes.len() > 1 {
                    finding.topic = format!("{}, recipe {name}", finding.topic);
                }
                findings.push(finding);
            }
        }
        findings.push(self.evidence());
        findings
    }

    fn evidence(&self) -> Finding {
        if self.cycles == 0 {
            let fix = "Check that the power column is the right one, and is in kW.".into();
            return Finding::new("Evidence", "No cycle was found.".into(), vec![fix]);
        }
        let mut details = Vec::new();
        let faults: Vec<_> = self.faults.iter().map(|(what, n)| format!("{n} {what}")).collect();
        if !faults.is_empty() {
            details.push(format!("Cycles to look at: {}.", faults.join(", ")));
        }
        let warnings: Vec<_> =
            self.warnings.iter().map(|(what, n)| format!("{what} ({n})")).collect();
        details.push(match warnings.is_empty() {
            true => "Dressing aside, there was no warning or alarm.".into(),
            false => format!("Warnings and alarms: {}.", warnings.join(", ")),
        });
        let headline = format!("{} of {} gave a good fit.", self.good, count(self.cycles, "cycle"));
        Finding::new("Evidence", headline, details)
    }
}

impl RecipeTally {
    fn add(&mut self, record: &CycleRecord) {
        let measured = &record.measured;
        if let Some(tau_s) = measured.tau_s.filter(|_| measured.fit == FitQuality::Good) {
            let (low_s, high_s) = self.tau_range_s.unwrap_or((tau_s, tau_s));
            self.tau_range_s = Some((low_s.min(tau_s), high_s.max(tau_s)));
        }
        self.tau_limit_s = record.tau_limit_s.or(self.tau_limit_s);
        if let Some(seconds) = Seconds::of(record) {
            self.duration_s.add(Some(measured.duration_s));
            self.air_s.add(Some(seconds.air_s));
            self.beyond_need_s.add(seconds.beyond_need_s);
            let candidates = [self.least_beyond_need_s, seconds.beyond_need_s];
            self.least_beyond_need_s = candidates.into_iter().flatten().reduce(f64::min);
            let shortfall_s = record.spark_out_spare_s.map(|spare_s| -spare_s);
            self.shortfall_s.add(shortfall_s.filter(|&s| s > SHORTFALL_S));
        }
    }

    /// The least, the median and the most parts that a wheel lasted. An even split takes the
    /// lower, since dressing late is the dearer mistake.
    fn wheel_life(&self) -> Option<[u32; 3]> {
        let half = self.due_on_part.values().sum::<u64>().div_ceil(2);
        let mut seen = 0;
        let (&median, _) = self.due_on_part.iter().find(|&(_, &times)| {
            seen += times;
            seen >= half
        })?;
        Some([*self.due_on_part.keys().next()?, median, *self.due_on_part.keys().next_back()?])
    }

    fn dressing(&self, advice: Option<&DressAdvice>) -> Finding {
        let mut details = Vec::new();
        let due: u64 = self.due_on_part.values().sum();
        let early = self.dressed_early_after;
        let headline = match (self.wheel_life(), self.first_due_cycle) {
            (Some([least, median, most]), _) => {
                let on =
                    if least == most { least.to_string() } else { format!("{least} to {most}") };
                let intervals = count(due + early.count, "dress interval");
                details.push(format!("A limit was reached on part {on} in {due} of {intervals}."));
                match due >= early.count {
                    true => format!("Dress after {}.", count(median.into(), "part")),
                    false => "The wheel was mostly dressed before it reached a limit.".into(),
                }
            }
            (None, Some(cycle)) => format!("The wheel was due for dressing at cycle {cycle}."),
            (None, None) if self.tau_range_s.is_some() => "The wheel never reached a limit.".into(),
            (None, None) => "No good fit, so the wheel's wear is unknown.".into(),
        };
        if let Some((low_s, high_s)) = self.tau_range_s {
            let limit = self.tau_limit_s.map(|s| format!(", against a limit of {s:.2} s"));
            let limit = limit.unwrap_or_default();
            details.push(format!("Tau ran from {low_s:.2} to {high_s:.2} s{limit}."));
        }
        if self.overdue > 0 {
            let parts = count(self.overdue, "part");
            details.push(format!("The wheel ground {parts} after it was due."));
        }
        if let Some(parts) = early.get() {
            let dressings = count(early.count, "dressing");
            details.push(format!(
                "{dressings} came before any limit, after {parts:.1} parts on average."
            ));
        }
        if let Some(advice) = advice.filter(|advice| !advice.reason.is_empty()) {
            details.push(format!("At the end: {}.", advice.reason.trim_end_matches('.')));
        }
        Finding::new("When to dress", headline, details)
    }

    fn saving(&self) -> Finding {
        const TOPIC: &str = "Seconds to save";
        let Some((duration_s, air_s)) = self.duration_s.get().zip(self.air_s.get()) else {
            return Finding::new(TOPIC, "No complete cycle with a known contact.".into(), vec![]);
        };
        let saving_s = air_s + self.beyond_need_s.get().unwrap_or(0.0);
        let share_pct = 100.0 * saving_s / duration_s.max(f64::MIN_POSITIVE);
        let headline =
            format!("Up to {saving_s:.1} s of {duration_s:.1} s a part ({share_pct:.0} %).");
        let mut details = vec![format!(
            "{air_s:.1} s pass before contact, which a later start of roughing or gap elimination \
             would shorten."
        )];
        details.push(match self.beyond_need_s.get() {
            Some(beyond_s) => format!(
                "{beyond_s:.1} s are spark-out beyond need. A fixed dwell could be cut by \
                 {:.1} s; the rest takes a dwell set for each part.",
                self.least_beyond_need_s.unwrap_or(0.0)
            ),
            None => "Spark-out is not judged: that needs a good fit, a feed, and \
                     a residual limit in the recipe."
                .into(),
        });
        if let Some(short_s) = self.shortfall_s.get() {
            let parts = count(self.shortfall_s.count, "part");
            details
                .push(format!("On {parts} spark-out was too short, by {short_s:.1} s on average."));
        }
        details.push("To try other feeds too, run: grindgate plan cycle".into());
        Finding::new(TOPIC, headline, details)
    }
}

/// A wheel that becomes due is routine, and has a finding of its own.
pub fn is_trouble(event: &Event) -> bool {
    event.severity != Severity::Info && event.kind != "dress_due"
}

fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::part;

    /// Each wheel is (parts ground, the part on which it became due).
    fn findings_of(wheels: &[(u32, u32)]) -> String {
        let mut tally = Tally::default();
        for &(parts, due_on) in wheels {
            for since in 1..=parts {
                let mut record = part(tally.cycles() + 1);
                record.parts_since_dress = Some(since);
                record.dress = if since >= due_on { Dress::Now } else { Dress::Ok };
                tally.add_cycle(&record);
            }
        }
        tally.conclude(None).iter().map(|finding| format!("{finding}\n")).collect()
    }

    #[test]
    fn the_dress_interval_is_the_median_life_of_wheels_seen_from_fresh() {
        let said = findings_of(&[(1, 1), (6, 4), (5, 5), (7, 7)]);
        assert!(said.contains("Dress after 5 parts."), "{said}");
        assert!(said.contains("on part 4 to 7 in 3 of 3 dress intervals"), "{said}");
        assert!(said.contains("ground 2 parts after it was due"), "{said}");
    }

    #[test]
    fn a_wheel_of_unknown_age_gives_a_cycle_and_no_interval() {
        let said = findings_of(&[(6, 4)]);
        assert!(
            said.contains("due for dressing at cycle 4.") && !said.contains("Dress after"),
            "{said}"
        );
    }

    #[test]
    fn dressings_short_of_the_limit_are_pointed_out() {
        let said = findings_of(&[(3, 9), (3, 9), (4, 9), (1, 9)]);
        assert!(said.contains("never reached a limit"), "{said}");
        assert!(said.contains("2 dressings came before any limit, after 3.5 parts"), "{said}");
    }

    #[test]
    fn the_saving_is_air_plus_spark_out_beyond_need() {
        let said = findings_of(&[(2, 9)]);
        assert!(said.contains("Up to 2.8 s of 16.0 s a part (17 %)."), "{said}");
    }

    #[test]
    fn a_fixed_dwell_can_be_cut_only_by_what_the_neediest_part_spared() {
        let mut tally = Tally::default();
        for spare_s in [1.0, 0.2, 0.6] {
            let mut record = part(1);
            record.spark_out_spare_s = Some(spare_s);
            tally.add_cycle(&record);
        }
        let said = tally.conclude(None)[1].to_string();
        assert!(said.contains("0.6 s are spark-out") && said.contains("cut by 0.2 s"), "{said}");
    }

    #[test]
    fn an_empty_recording_claims_nothing() {
        assert!(findings_of(&[]).starts_with("Evidence: No cycle was found."));
    }
}
