//! The differences between two recordings, and what they amount to.

use serde_json::{Map, Value, json};

use super::difference::{Difference, Estimate};
use super::parts::{MAX_CYCLES, Parts, QUANTITIES, Series};
use super::row::{Row, Verdict, insert};

/// With fewer parts a side, a drift that neighbours share cannot be told from a change.
const FEW_PARTS: usize = 9;
const THRESHOLD: &str = "threshold_kw";

/// Mean force in B over mean force in A.
///
/// At one wheel speed, tangential force is proportional to grinding power. Ks is that power for
/// each unit of feed, so it holds even if the feeds differ. It leaves out a threshold, so with one the
/// cut's power serves, and with no feed, peak power.
struct Relief {
    ratio: Estimate,
    basis: &'static str,
}

pub struct Comparison {
    /// Of whole parts. Over several features, times and energies are added, peak power and the
    /// residual are the largest, and the rest are means.
    pub rows: Vec<Row>,
    /// Each feature by itself, where both recordings' parts have the same several.
    pub features: Vec<(u32, Vec<Row>)>,
    relief: Option<Relief>,
    /// What limits the comparison.
    cautions: Vec<String>,
}

fn rows(a: &Series, b: &Series) -> Vec<Row> {
    let means = QUANTITIES.iter().filter_map(|quantity| Row::of_means(quantity, a, b));
    let is_absent = |row: &Row| {
        row.key == THRESHOLD && row.sides.iter().flatten().all(|(mean, _)| mean.value == 0.0)
    };
    means.filter(|row| !is_absent(row)).chain(Row::of_chatter(a, b)).collect()
}

impl Comparison {
    pub fn new(a: &Parts, b: &Parts) -> Self {
        let rows = rows(&a.whole(), &b.whole());
        let (of_a, of_b) = (a.features(), b.features());
        let of_feature = |feature: &u32| {
            (*feature, self::rows(&a.of_feature(*feature), &b.of_feature(*feature)))
        };
        let features: Vec<_> = of_a.iter().filter(|_| of_a == of_b).map(of_feature).collect();
        let rubs = rows.iter().any(|row| row.key == THRESHOLD);
        let bases = [if rubs { "cut_kw" } else { "ks_kw_s_per_mm" }, "peak_kw"];
        let relief = bases.into_iter().find_map(|basis| {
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
        if of_a != of_b {
            let [in_a, in_b] = [of_a, of_b].map(|features| features.len().max(1));
            cautions.push(format!(
                "A part has {in_a} features in A and {in_b} in B, so only whole parts are compared."
            ));
        }
        if a.kinds.changeovers() + b.kinds.changeovers() > 0 {
            cautions.push(
                "The kind of part changes within a recording, so a change may be the part's."
                    .into(),
            );
        }
        for (name, parts) in [("A", a), ("B", b)].into_iter().filter(|(_, parts)| parts.dropped > 0)
        {
            cautions.push(format!(
                "Only the first {MAX_CYCLES} cycles of {name} count; {} are left out.",
                parts.dropped
            ));
        }
        Self { rows, features, relief, cautions }
    }

    /// Every row, each with what follows its quantity's name.
    fn all_rows(&self) -> impl Iterator<Item = (&Row, String)> {
        let of_features = self
            .features
            .iter()
            .flat_map(|(n, rows)| rows.iter().map(move |row| (row, format!(" in feature {n}"))));
        self.rows.iter().map(|row| (row, String::new())).chain(of_features)
    }

    pub fn for_report(&self) -> Vec<Difference> {
        self.all_rows().map(|(row, of)| row.for_report(&of)).collect()
    }

    /// The sentences to read first.
    pub fn findings(&self) -> Vec<String> {
        let mut findings: Vec<String> =
            self.all_rows().filter_map(|(row, of)| row.finding(&of)).collect();
        if findings.is_empty() && self.rows.iter().any(|row| row.verdict == Verdict::Unclear) {
            findings.push("Nothing differs by more than the parts scatter.".into());
        }
        if let Some(Relief { ratio, basis }) = &self.relief {
            let interval = ratio.interval.map(|[low, high]| format!(" ({low:.3} to {high:.3})"));
            let from = match *basis {
                "peak_kw" => "peak power, at equal feed and",
                "cut_kw" => "the cut's power, at equal feed and",
                _ => "Ks, at equal",
            };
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
        let of_feature = |(feature, rows): &(u32, Vec<Row>)| {
            Value::from_iter(
                [("feature", json!(feature))]
                    .into_iter()
                    .chain(rows.iter().map(|row| (row.key, row.json()))),
            )
        };
        if !self.features.is_empty() {
            fields.insert("features".into(), self.features.iter().map(of_feature).collect());
        }
        fields.insert("findings".into(), self.findings().into());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{commit, part};

    /// Twelve parts of two features. The second has this tau, and is aborted on the last part.
    fn shafts(tau_s: f64) -> Parts {
        let mut parts = Parts::default();
        for n in 0..24 {
            let mut record = part(n + 1);
            (record.part, record.feature, record.features) =
                (Some(n / 2 + 1), Some(n as u32 % 2 + 1), Some(2));
            record.measured.tau_s = Some([0.4, tau_s][n as usize % 2] + 0.001 * (n * 7 % 5) as f64);
            if n == 23 {
                record.measured.outcome = grindgate_core::Outcome::Aborted;
            }
            parts.add(&commit(record, &[]));
        }
        parts
    }

    #[test]
    fn the_relief_counts_a_threshold_that_ks_leaves_out() {
        let ground = |ks: f64, threshold_kw: f64| {
            let (mut parts, mut record) = (Parts::default(), part(1));
            let measured = &mut record.measured;
            (measured.ks_kw_s_per_mm, measured.threshold_kw) = (Some(ks), Some(threshold_kw));
            measured.cut_kw = Some(0.04 * ks + threshold_kw);
            parts.add(&commit(record, &[]));
            parts
        };
        let relief = |b: Parts| {
            Comparison::new(&ground(25.0, 0.0), &b).relief.map(|r| (r.ratio.value, r.basis))
        };
        assert_eq!(relief(ground(12.5, 0.0)), Some((0.5, "ks_kw_s_per_mm")));
        assert_eq!(relief(ground(12.5, 0.5)), Some((1.0, "cut_kw")));
    }

    #[test]
    fn features_are_compared_one_by_one_and_together_as_parts() {
        let mut fields = Map::new();
        let comparison = Comparison::new(&shafts(0.8), &shafts(0.9));
        comparison.add_json(&mut fields);
        let verdicts = [0, 1].map(|at| fields["features"][at]["tau_s"]["verdict"].clone());
        assert_eq!(verdicts, ["no_clear_change", "higher"]);
        assert_eq!(
            (&fields["duration_s"]["a"], &fields["duration_s"]["a_parts"]),
            (&json!(32.0), &json!(11))
        );
        assert!(
            comparison
                .findings()
                .iter()
                .any(|said| said.contains("tau in feature 2 is higher by 12.5 %"))
        );
    }
}
