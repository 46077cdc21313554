//! One quantity in two recordings, and whether it differs.

use serde_json::{Map, Value};

use super::difference::{Difference, Estimate};
use super::parts::{Quantity, Series};
use super::statistics::{Mean, Pair, share, share_difference};
use crate::{decimals_for, figure};

/// A change below this share of the value is rounding, however steady the parts are.
const RESOLUTION: f64 = 1e-3;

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
    pub(super) key: &'static str,
    pub name: &'static str,
    pub unit: &'static str,
    /// Each side's mean, and the number of parts in it.
    pub sides: [Option<(Estimate, usize)>; 2],
    /// B minus A.
    pub change: Option<Estimate>,
    pub ratio: Option<Estimate>,
    pub verdict: Verdict,
    pub(super) matched: bool,
}

impl Row {
    pub(super) fn of_means(quantity: &Quantity, a: &Series, b: &Series) -> Option<Self> {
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

    pub(super) fn of_chatter(a: &Series, b: &Series) -> Option<Self> {
        let sides = [a, b]
            .map(Series::chatter)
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

    pub(super) fn for_report(&self, of: &str) -> Difference {
        let [a, b] = self.sides.map(|side| side.map(|(estimate, _)| estimate));
        let verdict = self.verdict.words().into();
        Difference {
            quantity: format!("{}{of}", self.name),
            unit: self.unit.into(),
            a,
            b,
            change: self.change,
            verdict,
        }
    }

    pub(super) fn json(&self) -> Value {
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

    /// `of` follows the quantity's name, and may be empty.
    pub(super) fn finding(&self, of: &str) -> Option<String> {
        let [(a, _), (b, _)] = [self.sides[0]?, self.sides[1]?];
        let (size, size_unit) =
            self.change_pct().map_or((self.change?, self.unit), |pct| (pct, "%"));
        let size = transformed(
            size,
            |change| if self.verdict == Verdict::Lower { -change } else { change },
        );
        let [low, high] =
            size.interval.filter(|_| matches!(self.verdict, Verdict::Higher | Verdict::Lower))?;
        let decimals = if size_unit == "%" { 1 } else { decimals_for(size.value) };
        let size_unit = if self.unit == "%" { "points" } else { size_unit };
        Some(format!(
            "In B, {}{of} is {} by {:.decimals$} {size_unit} ({low:.decimals$} to {high:.decimals$}): {} against {} {}.",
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
pub(super) fn insert(fields: &mut Map<String, Value>, name: &str, estimate: Option<Estimate>) {
    let Some(Estimate { value, interval }) = estimate else { return };
    fields.insert(name.into(), value.into());
    if let Some([low, high]) = interval {
        fields.extend([(format!("{name}_low"), low.into()), (format!("{name}_high"), high.into())]);
    }
}
