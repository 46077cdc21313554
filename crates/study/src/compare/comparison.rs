//! The differences between two recordings, and what they amount to.

use serde_json::{Map, Value, json};

use super::difference::{Difference, Estimate};
use super::parts::{MAX_PARTS, Parts, QUANTITIES, Quantity};
use super::statistics::{Mean, Pair, share, share_difference};
use crate::figure;

/// A change below this share of the value is rounding, however steady the parts are.
const RESOLUTION: f64 = 1e-3;
/// With fewer parts a side, a drift that neighbours share cannot be told from a change.
const FEW_PARTS: usize = 9;

#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Higher,
    Lower,
    Unclear,
    TooFewParts,
    OneSided,
}

impl Verdict {
    fn of(change: Estimate, resolution: f64) -> Self {
        match change.interval {
            None => Self::TooFewParts,
            Some([low, _]) if low > 0.0 && change.value > resolution => Self::Higher,
            Some([_, high]) if high < 0.0 && change.value < -resolution => Self::Lower,
            Some(_) => Self::Unclear,
        }
    }

    pub fn words(self) -> &'static str {
        match self {
            Self::Higher => "higher",
            Self::Lower => "lower",
            Self::Unclear => "no clear change",
            Self::TooFewParts => "too few parts",
            Self::OneSided => "in one only",
        }
    }
}

/// One quantity in both recordings.
pub struct Row {
    key: &'static str,
    pub name: &'static str,
    pub unit: &'static str,
    /// Each side's mean, and the number of parts in it.
    pub sides: [Option<(Estimate, usize)>; 2],
    /// B minus A.
    pub change: Option<Estimate>,
    pub ratio: Option<Estimate>,
    pub verdict: Verdict,
    matched: bool,
}

impl Row {
    fn of_means(quantity: &Quantity, a: &Parts, b: &Parts) -> Option<Self> {
        let (a, b) = (a.observations(quantity.key), b.observations(quantity.key));
        let pair = Pair::of(&a, &b);
        let means =
            pair.map_or_else(|| [Mean::of(&a), Mean::of(&b)], |pair| [Some(pair.a), Some(pair.b)]);
        let judge =
            |pair: Pair| Verdict::of(pair.difference(), RESOLUTION * pair.a.estimate().value.abs());
        means.iter().any(Option::is_some).then(|| Self {
            key: quantity.key,
            name: quantity.name,
            unit: quantity.unit,
            sides: means.map(|mean| mean.map(|mean| (mean.estimate(), mean.parts))),
            change: pair.map(|pair| pair.difference()),
            ratio: pair.and_then(|pair| pair.ratio()),
            verdict: pair.map_or(Verdict::OneSided, judge),
            matched: pair.is_some_and(|pair| pair.matched),
        })
    }

    fn of_chatter(a: &Parts, b: &Parts) -> Option<Self> {
        let sides = [a, b]
            .map(Parts::chatter)
            .map(|(count, of)| (of > 0).then(|| (percent(share(count, of)), of)));
        let change = sides[0].zip(sides[1]).map(|((a, _), (b, _))| share_difference(a, b));
        sides.iter().any(Option::is_some).then(|| Self {
            key: "chatter_pct",
            name: "parts with chatter",
            unit: "%",
            sides,
            change,
            ratio: None,
            verdict: change.map_or(Verdict::OneSided, |change| Verdict::of(change, 0.0)),
            matched: false,
        })
    }

    /// B's change from A in percent.
    pub fn change_pct(&self) -> Option<Estimate> {
        self.ratio.map(|ratio| transformed(ratio, |ratio| 100.0 * (ratio - 1.0)))
    }

    pub fn for_report(&self) -> Difference {
        let [a, b] = self.sides.map(|side| side.map(|(estimate, _)| estimate));
        let verdict = self.verdict.words().into();
        Difference {
            quantity: self.name.into(),
            unit: self.unit.into(),
            a,
            b,
            change: self.change,
            verdict,
        }
    }

    fn json(&self) -> Value {
        let mut fields = Map::new();
        for (name, side) in ["a", "b"].into_iter().zip(self.sides) {
            insert(&mut fields, name, side.map(|(estimate, _)| estimate));
            fields.extend(side.map(|(_, parts)| (format!("{name}_parts"), parts.into())));
        }
        insert(&mut fields, "difference", self.change);
        insert(&mut fields, "ratio", self.ratio);
        fields.insert("verdict".into(), self.verdict.words().replace(' ', "_").into());
        fields.insert("matched_by_wheel_age".into(), self.matched.into());
        fields.into()
    }

    fn finding(&self) -> Option<String> {
        let [(a, _), (b, _)] = [self.sides[0]?, self.sides[1]?];
        let (size, size_unit) =
            self.change_pct().map_or((self.change?, self.unit), |pct| (pct, "%"));
        let size = transformed(
            size,
            |change| if self.verdict == Verdict::Lower { -change } else { change },
        );
        let [low, high] =
            size.interval.filter(|_| matches!(self.verdict, Verdict::Higher | Verdict::Lower))?;
        let size_unit = if self.unit == "%" { "points" } else { size_unit };
        Some(format!(
            "In B, {} is {} by {:.1} {size_unit} ({low:.1} to {high:.1}): {} against {} {}.",
            if self.unit == "%" { "the share of parts with chatter" } else { self.name },
            self.verdict.words(),
            size.value,
            figure(b.value),
            figure(a.value),
            self.unit,
        ))
    }
}

/// An estimate under a function that only rises or only falls.
fn transformed(estimate: Estimate, function: impl Fn(f64) -> f64) -> Estimate {
    let ends = estimate.interval.map(|ends| ends.map(&function));
    Estimate { value: function(estimate.value), interval: ends.map(|[a, b]| [a.min(b), a.max(b)]) }
}

fn percent(share: Estimate) -> Estimate {
    transformed(share, |share| 100.0 * share)
}

/// Adds `name`, `name_low` and `name_high`, leaving out what is unknown.
fn insert(fields: &mut Map<String, Value>, name: &str, estimate: Option<Estimate>) {
    let Some(Estimate { value, interval }) = estimate else { return };
    fields.insert(name.into(), value.into());
    if let Some([low, high]) = interval {
        fields.extend([(format!("{name}_low"), low.into()), (format!("{name}_high"), high.into())]);
    }
}

/// Mean force in B over mean force in A.
///
/// At one wheel speed, tangential force is proportional to grinding power. Ks is that power for
/// each unit of feed, so it holds even if the feeds differ. With no feed, peak power serves.
struct Relief {
    ratio: Estimate,
    basis: &'static str,
}

pub struct Comparison {
    pub rows: Vec<Row>,
    relief: Option<Relief>,
    /// What limits the comparison.
    cautions: Vec<String>,
}

impl Comparison {
    pub fn new(a: &Parts, b: &Parts) -> Self {
        let means = QUANTITIES.iter().filter_map(|quantity| Row::of_means(quantity, a, b));
        let rows: Vec<Row> = means.chain(Row::of_chatter(a, b)).collect();
        let relief = ["ks_kw_s_per_mm", "peak_kw"].into_iter().find_map(|basis| {
            Some(Relief { ratio: rows.iter().find(|row| row.key == basis)?.ratio?, basis })
        });
        let mut cautions = Vec::new();
        if rows.iter().any(|row| row.verdict == Verdict::TooFewParts) {
            cautions.push(
                "One part shows no scatter, so some changes have no interval: record more parts."
                    .into(),
            );
        }
        let judged = rows.iter().filter(|row| row.change.is_some_and(|c| c.interval.is_some()));
        let fewest = judged.flat_map(|row| row.sides).flatten().map(|(_, parts)| parts).min();
        if let Some(parts @ ..FEW_PARTS) = fewest {
            cautions.push(format!(
                "Some intervals rest on only {parts} parts. They cannot see a drift, such as a \
                 machine warming up, and may be too narrow: record {FEW_PARTS} or more good parts a \
                 side."
            ));
        }
        let wear = match rows.iter().find(|row| row.change.is_some()).is_some_and(|row| row.matched)
        {
            true => {
                "Parts were matched by their place after a dressing, so wear counts alike in both."
            }
            false => {
                "Parts could not be matched by their place after a dressing, so wear may count."
            }
        };
        cautions.push(wear.into());
        if a.recipes != b.recipes || a.recipes.len() > 1 {
            cautions.push(
                "The parts were not all ground on one recipe, so a change may be the recipe's."
                    .into(),
            );
        }
        for (name, parts) in [("A", a), ("B", b)].into_iter().filter(|(_, parts)| parts.dropped > 0)
        {
            cautions.push(format!(
                "Only the first {MAX_PARTS} parts of {name} count; {} are left out.",
                parts.dropped
            ));
        }
        Self { rows, relief, cautions }
    }

    /// The sentences to read first.
    pub fn findings(&self) -> Vec<String> {
        let mut findings: Vec<String> = self.rows.iter().filter_map(Row::finding).collect();
        if findings.is_empty() && self.rows.iter().any(|row| row.verdict == Verdict::Unclear) {
            findings.push("Nothing differs by more than the parts scatter.".into());
        }
        if let Some(Relief { ratio, basis }) = &self.relief {
            let interval = ratio.interval.map(|[low, high]| format!(" ({low:.3} to {high:.3})"));
            let from =
                if *basis == "peak_kw" { "peak power, at equal feed and" } else { "Ks, at equal" };
            findings.push(format!(
                "Dynamic relief, mean force in B over A, is {:.3}{}, from {from} wheel speed.",
                ratio.value,
                interval.unwrap_or_default()
            ));
        }
        findings.extend(self.cautions.iter().cloned());
        findings
    }

    /// Adds each quantity under its field's name, the dynamic relief and the findings.
    pub fn add_json(&self, fields: &mut Map<String, Value>) {
        fields.extend(self.rows.iter().map(|row| (row.key.to_owned(), row.json())));
        if let Some(Relief { ratio, basis }) = &self.relief {
            insert(fields, "dynamic_relief", Some(*ratio));
            fields.insert("dynamic_relief_basis".into(), json!(basis));
        }
        fields.insert("findings".into(), self.findings().into());
    }
}
