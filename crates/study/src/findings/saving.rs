//! The seconds that could be saved on a part: air, and spark-out beyond need. Pauses never count.

use super::figures::{Figures, Spread};
use super::finding::Finding;
use crate::count;

const TOPIC: &str = "Seconds to save";

/// `features` are those of one kind of part, each with its number where there are several.
pub(super) fn saving(of: &str, features: &[(Option<u32>, &Figures)]) -> Finding {
    let sum = |value: fn(&Figures) -> Option<f64>| {
        features.iter().filter_map(|(_, figures)| value(figures)).reduce(|a, b| a + b)
    };
    let Some(duration_s) = sum(|f| f.duration_s.mean()) else {
        return Finding::new(TOPIC, of, "No complete cycle.".into(), Vec::new());
    };
    let (air_s, beyond_s) = (sum(|f| f.fed_air_s.mean()), sum(|f| f.beyond_need_s.mean()));
    let headline = match air_s.or(beyond_s) {
        None => "No time can be shown to be spare.".into(),
        Some(_) => {
            let saving_s = air_s.unwrap_or(0.0) + beyond_s.unwrap_or(0.0);
            let share_pct = 100.0 * saving_s / duration_s.max(f64::MIN_POSITIVE);
            format!("Up to {saving_s:.1} s of {duration_s:.1} s a part ({share_pct:.0} %).")
        }
    };
    let mut details = Vec::new();
    details.extend(match (air_s, sum(|f| f.contact_s.mean())) {
        (Some(air_s), _) => Some(format!(
            "{air_s:.1} s of roughing pass before contact, which a later start of roughing or gap \
             elimination would shorten."
        )),
        (None, Some(contact_s)) => Some(format!(
            "{contact_s:.1} s pass before contact. They are not counted, since nothing shows that \
             they are spent feeding through air and not in a pause."
        )),
        (None, None) => None,
    });
    let confirmed = features.iter().any(|(_, figures)| figures.decay_confirmed);
    details.push(match beyond_s {
        Some(0.0) if !confirmed => "No spark-out is counted as spare until the parts have shown \
            that it decays as the model says."
            .into(),
        Some(beyond_s) => format!(
            "{beyond_s:.1} s are spark-out beyond need. A fixed dwell could be cut by {:.1} s; the \
             rest takes a dwell set for each part.",
            sum(|f| Some(f.beyond_need_s.range()?[0])).unwrap_or(0.0)
        ),
        None => "Spark-out is not judged: that needs a good fit, a feed, and a residual limit in \
            the recipe."
            .into(),
    });
    details.extend(features.iter().flat_map(|(feature, figures)| of_feature(*feature, figures)));
    if features.iter().all(|(_, f)| f.strokes.count == 0 && f.ks_kw_s_per_mm.count > 0) {
        details.push("To try other feeds too, run: grindgate plan cycle".into());
    }
    Finding::new(TOPIC, of, headline, details)
}

fn of_feature(feature: Option<u32>, figures: &Figures) -> impl Iterator<Item = String> {
    let place = feature.map(|feature| format!(" in feature {feature}")).unwrap_or_default();
    let spare_s = [figures.fed_air_s, figures.beyond_need_s].map(|s| s.mean().unwrap_or(0.0));
    let own = feature.filter(|_| spare_s != [0.0; 2]).map(|feature| {
        let air = figures.fed_air_s.mean().map(|s| format!("{s:.1} s of air"));
        let dwell =
            figures.beyond_need_s.mean().map(|s| format!("{s:.1} s of spark-out beyond need"));
        format!(
            "Feature {feature} has {}.",
            Vec::from_iter(air.into_iter().chain(dwell)).join(" and ")
        )
    });
    let short = figures.shortfall_s.mean().map(|short_s| {
        let parts = count(figures.shortfall_s.count, "part");
        format!("On {parts} spark-out{place} was too short, by {short_s:.1} s on average.")
    });
    let most = |spread: Spread| spread.range().map(|[_, most]| most);
    let strokes = figures.spark_out_strokes.mean().zip(most(figures.spark_out_strokes_needed));
    let strokes = strokes.map(|(ran, needed)| {
        format!(
            "Spark-out{place} took {ran:.0} strokes, and the neediest part called for {needed:.0}."
        )
    });
    [own, short, strokes].into_iter().flatten()
}
