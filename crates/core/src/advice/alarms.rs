//! Events about one part: its blank, its load, and the stiffness of what held it.

use serde::{Deserialize, Serialize};

use crate::event::Notice;
use crate::statistics::{median, quantile, remember};
use crate::{EventKind, FitQuality, Measurement, Outcome, Recipe};

/// The usual value is the median of this many of the latest parts.
const MEMORY: usize = 15;
/// With fewer parts than this, nothing is usual yet.
const ENOUGH: usize = 3;
/// How far stock may stray from the recipe's, or from the usual.
const STOCK_TOLERANCE: f64 = 0.25;
/// A blank is oversize below this share of the usual time in air, if that is long enough to judge.
const AIR_SHARE: f64 = 0.25;
const LEAST_AIR_S: f64 = 0.4;
/// A swing is bad above this many times the usual, and this share of the part's peak.
const SWING_TIMES: f64 = 2.5;
const SWING_SHARE: f64 = 0.2;
/// The same share where the feeds are unknown.
const BLIND_SWING_SHARE: f64 = 0.5;
/// Where blanks differ much, it must also be this many times what this share of them stay under.
const WIDE_TIMES: f64 = 2.0;
const WIDE_SHARE: f64 = 0.75;
/// It must also be this many times the part's noise, in which the usual swing may be lost.
const SWING_NOISE: f64 = 12.0;
/// A load is too high above this many times the band's top or, with no band, the usual peak.
const OVER_BAND: f64 = 1.5;
const OVER_USUAL: f64 = 2.0;
/// Stiffness has changed once it is this far from its reference for two parts running.
const STIFFNESS_CHANGE: f64 = 1.2;
/// The reference stops learning at this many parts, so that it cannot follow a slow loss.
const STIFFNESS_PARTS: usize = 9;
/// The force model is good to a factor of about two, so only a power beyond that is a surprise.
const EXPECTED_SLACK: f64 = 2.0;

/// What is usual for one kind of cycle. This is a stored format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Norms {
    stock_um: Vec<f64>,
    air_s: Vec<f64>,
    swing_kw: Vec<f64>,
    peak_kw: Vec<f64>,
    /// Ks / tau, which is proportional to the stiffness of wheel, work and machine together.
    stiffness: Vec<f64>,
    /// How the last part's stiffness stood to the reference, if it was far from it.
    odd_stiffness: Option<f64>,
    /// The expected range that a first part has been held against.
    checked_kw: Option<[f64; 2]>,
}

/// The usual value before this part, which then joins the list.
fn usual(list: &mut Vec<f64>, value: f64, learn: bool) -> Option<f64> {
    let usual = median(list.iter().copied()).filter(|_| list.len() >= ENOUGH);
    if learn && value.is_finite() {
        remember(list, value, MEMORY);
    }
    usual
}

fn warning(kind: EventKind, message: String) -> Option<Notice> {
    Some(Notice::new(kind, message))
}

impl Norms {
    /// The events that this part raises. `full_feed_kw` is its power at the programmed feed.
    pub(crate) fn check(
        &mut self,
        part: &Measurement,
        recipe: &Recipe,
        band_kw: Option<[f64; 2]>,
        full_feed_kw: Option<f64>,
    ) -> Vec<Notice> {
        if part.outcome == Outcome::NoContact {
            let message =
                "The cycle ran and the wheel met no part. Check the loader and the chuck.";
            return vec![Notice::new(EventKind::NoPart, message)];
        }
        let good = part.fit == FitQuality::Good;
        let mut notices = vec![
            self.load(part, recipe, band_kw, part.outcome == Outcome::Complete),
            self.form(part, recipe, good),
        ];
        if good && part.outcome == Outcome::Complete {
            notices.push(self.stock(part, recipe).or(self.air_gap(part, recipe)));
            notices.push(self.stiffness(part));
            notices.push(self.first_part(recipe, full_feed_kw));
        }
        notices.into_iter().flatten().collect()
    }

    fn load(
        &mut self,
        part: &Measurement,
        recipe: &Recipe,
        band_kw: Option<[f64; 2]>,
        learn: bool,
    ) -> Option<Notice> {
        let peak_kw = part.peak_kw?;
        let learned = usual(&mut self.peak_kw, peak_kw, learn).map(|kw| OVER_USUAL * kw);
        let default_kw = band_kw.map(|[_, top]| OVER_BAND * top).or(learned);
        let limit_kw = recipe.alarms.overload_kw.or(default_kw).filter(|kw| peak_kw > *kw)?;
        let message = format!(
            "Grinding power reached {peak_kw:.2} kW, above the limit of {limit_kw:.2} kW. Check the \
             part, the wheel and the feed."
        );
        Some(Notice::new(EventKind::Overload, message))
    }

    fn form(&mut self, part: &Measurement, recipe: &Recipe, learn: bool) -> Option<Notice> {
        let swing_kw = part.swing_kw?;
        let widest_kw = self.swing_kw.iter().copied().fold(0.0, f64::max);
        let wide_kw = quantile(&mut self.swing_kw.clone(), WIDE_SHARE).unwrap_or(0.0);
        let learned = usual(&mut self.swing_kw, swing_kw, learn)
            .zip(part.peak_kw)
            .map(|(usual_kw, peak_kw)| (SWING_TIMES * usual_kw).max(SWING_SHARE * peak_kw))
            .map(|kw| kw.max(SWING_NOISE * part.rmse_kw.unwrap_or(0.0)).max(WIDE_TIMES * wide_kw))
            // With no feeds the model of the rise is rough, and its misses pass for swing.
            .map(|kw| {
                if part.ks_kw_s_per_mm.is_some() {
                    kw
                } else {
                    kw.max(SWING_TIMES * widest_kw)
                        .max(BLIND_SWING_SHARE * part.peak_kw.unwrap_or(0.0))
                }
            })
            // The swing of a cam or a table hides the blank's.
            .filter(|_| part.period_s.is_none());
        let limit_kw = recipe.alarms.swing_kw.or(learned).filter(|kw| swing_kw > *kw)?;
        let message = format!(
            "Power swung by {swing_kw:.2} kW with each turn of the blank, above the limit of \
             {limit_kw:.2} kW. The blank is out of round or badly seated."
        );
        warning(EventKind::OutOfRound, message)
    }

    fn stock(&mut self, part: &Measurement, recipe: &Recipe) -> Option<Notice> {
        let stock_um = part.stock_um?;
        let usual_um = usual(&mut self.stock_um, stock_um, true);
        let listed_um = recipe.stock_mm().map(|mm| 1000.0 * mm);
        let [low_um, high_um] = match recipe.alarms.stock_mm {
            Some(band) => band.map(|mm| 1000.0 * mm * recipe.to_radius()),
            // What parts really have comes first: a recipe's stock often includes the air gap.
            None => [
                usual_um.or(listed_um.map(|um| um * 2.0 / 3.0))? * (1.0 - STOCK_TOLERANCE),
                (usual_um.or(listed_um)? * (1.0 + STOCK_TOLERANCE)).max(listed_um.unwrap_or(0.0)),
            ],
        };
        let had = format!("The blank had {stock_um:.0} um of stock on the radius");
        if stock_um > high_um {
            warning(EventKind::StockHigh, format!("{had}, above the limit of {high_um:.0} um."))
        } else if stock_um < low_um {
            let message = format!("{had}, below the limit of {low_um:.0} um. It may not clean up.");
            warning(EventKind::StockLow, message)
        } else {
            None
        }
    }

    /// Where the stages end at set positions, a blank can never show more stock than the slide
    /// travels. An oversize one shows by using up the air gap.
    fn air_gap(&mut self, part: &Measurement, recipe: &Recipe) -> Option<Notice> {
        // Power alone does not show when the infeed began, and strokes blur the contact.
        part.air_s.filter(|_| part.strokes.is_none())?;
        let air_s = (part.contact_s? - part.approach_s.unwrap_or(0.0)).max(0.0);
        let usual_s = usual(&mut self.air_s, air_s, true).filter(|s| *s > LEAST_AIR_S)?;
        let message = format!(
            "The wheel met the blank after {air_s:.2} s of infeed, where {usual_s:.2} s is usual. \
             The blank is oversize or badly seated."
        );
        let early = air_s < AIR_SHARE * usual_s && recipe.alarms.stock_mm.is_none();
        warning(EventKind::StockHigh, message).filter(|_| early)
    }

    fn stiffness(&mut self, part: &Measurement) -> Option<Notice> {
        let stiffness = Some(part.ks_kw_s_per_mm? / part.tau_s?).filter(|k| k.is_normal())?;
        let reference = median(self.stiffness.iter().copied());
        let share = reference.map_or(1.0, |reference| stiffness / reference);
        let earlier = self.odd_stiffness.take();
        if (1.0 / STIFFNESS_CHANGE..=STIFFNESS_CHANGE).contains(&share) {
            if self.stiffness.len() < STIFFNESS_PARTS {
                self.stiffness.push(stiffness);
            }
            return None;
        }
        if earlier.is_none_or(|earlier| (earlier < 1.0) != (share < 1.0)) {
            self.odd_stiffness = Some(share);
            return None;
        }
        // The new level becomes the reference, so each loss is reported once.
        let was_settled = std::mem::replace(&mut self.stiffness, vec![stiffness]).len() > 1;
        let message = format!(
            "Tau has risen without Ks: the set-up is {:.0} % less stiff than it was. Dressing will \
             not cure this. Check the chuck, the quill and the bearings.",
            100.0 * (1.0 - share)
        );
        warning(EventKind::StiffnessLoss, message).filter(|_| share < 1.0 && was_settled)
    }

    fn first_part(&mut self, recipe: &Recipe, full_feed_kw: Option<f64>) -> Option<Notice> {
        let (expected @ [low_kw, high_kw], kw) = recipe.prepared.expected_kw.zip(full_feed_kw)?;
        let is_first = self.checked_kw.replace(expected) != Some(expected);
        let message = format!(
            "The first part takes {kw:.3} kW at the programmed feed, far from the {low_kw:.3} to \
             {high_kw:.3} kW that its material and geometry predict. Check the material, the \
             recipe and the scale of the power signal."
        );
        let plausible = (low_kw / EXPECTED_SLACK..=high_kw * EXPECTED_SLACK).contains(&kw);
        warning(EventKind::UnexpectedPower, message).filter(|_| is_first && !plausible)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::testing::{recipe, recipe_with};

    const NONE: [&str; 0] = [];

    fn part(tau_s: f64) -> Measurement {
        Measurement {
            fit: FitQuality::Good,
            tau_s: Some(tau_s),
            ks_kw_s_per_mm: Some(32.0 * tau_s),
            peak_kw: Some(1.28 * tau_s),
            stock_um: Some(315.0),
            contact_s: Some(1.25),
            air_s: Some(1.25),
            swing_kw: Some(0.15),
            ..Measurement::default()
        }
    }

    fn kinds(norms: &mut Norms, recipe: &Recipe, part: &Measurement) -> Vec<&'static str> {
        let band_kw = recipe.power_band_kw(None, None);
        norms
            .check(part, recipe, band_kw, part.peak_kw)
            .iter()
            .map(|found| found.kind.name())
            .collect()
    }

    fn settled() -> Norms {
        let mut norms = Norms::default();
        for tau_s in [0.627, 0.876, 0.963].repeat(4) {
            assert_eq!(kinds(&mut norms, &recipe(), &part(tau_s)), NONE);
        }
        norms
    }

    #[test]
    fn each_odd_part_raises_its_own_event_with_no_limits_set() {
        for (odd, kind) in [
            (Measurement { outcome: Outcome::NoContact, ..Measurement::default() }, "no_part"),
            (Measurement { stock_um: Some(420.0), ..part(0.8) }, "stock_high"),
            (
                Measurement { stock_um: Some(360.0), contact_s: Some(0.1), ..part(0.8) },
                "stock_high",
            ),
            (Measurement { stock_um: Some(200.0), ..part(0.8) }, "stock_low"),
            (Measurement { swing_kw: Some(0.5), ..part(0.8) }, "out_of_round"),
            (Measurement { peak_kw: Some(2.5), fit: FitQuality::Poor, ..part(0.8) }, "overload"),
        ] {
            assert_eq!(kinds(&mut settled(), &recipe(), &odd), [kind]);
        }
    }

    #[test]
    fn limits_that_are_set_hold_from_the_first_part() {
        let alarms = json!({"stock_mm": [0.7, 0.8], "swing_kw": 0.1, "overload_kw": 1.0});
        let recipe = recipe_with(json!({"alarms": alarms, "on_diameter": true}));
        let found = kinds(&mut Norms::default(), &recipe, &part(0.9));
        assert_eq!(found, ["overload", "out_of_round", "stock_low"]);
    }

    #[test]
    fn tau_rising_alone_is_reported_once_and_not_for_a_single_part() {
        let loose = Measurement { tau_s: Some(1.1), ..part(0.8) };
        let mut norms = settled();
        let found = [&loose, &part(0.8), &loose, &loose, &loose, &loose]
            .map(|part| kinds(&mut norms, &recipe(), part).concat());
        assert_eq!(found, ["", "", "", "stiffness_loss", "", ""]);
    }

    #[test]
    fn a_slow_loss_of_stiffness_is_not_learned_as_usual() {
        let mut norms = settled();
        let first = (0..300).position(|n| {
            let part = Measurement { tau_s: Some(0.8 * 1.001_f64.powi(n)), ..part(0.8) };
            kinds(&mut norms, &recipe(), &part) == ["stiffness_loss"]
        });
        assert_eq!(first, Some(184));
    }

    #[test]
    fn only_the_first_part_is_held_against_the_expected_power() {
        let (mut norms, mut recipe) = (Norms::default(), recipe());
        recipe.prepared.expected_kw = Some([0.05, 0.2]);
        assert_eq!(kinds(&mut norms, &recipe, &part(0.8)), ["unexpected_power"]);
        assert_eq!(kinds(&mut norms, &recipe, &part(0.8)), NONE);
        recipe.prepared.expected_kw = Some([0.3, 0.9]);
        assert_eq!(kinds(&mut norms, &recipe, &part(0.8)), NONE);
    }
}
