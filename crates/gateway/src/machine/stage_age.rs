//! How old the gateway's knowledge of the stage is. No I/O: times are arguments.
//!
//! A raised feed is safe only if its end reaches the machine within the recipe's `delay_s` of the
//! stage's end. What a source was asked for says little about that, so the age is measured: it is
//! the time since the last instant that the source has vouched for. It peaks just before each
//! message, and the peak is what counts, or the advice would rise and fall with every message.

use std::collections::{BTreeMap, VecDeque};

use grindgate_core::{MachineSetup, Recipe, Severity};

/// A peak counts for this many times its own length, and [`LEAST_HOLD_S`] more. That spans the
/// pause of a source that is always slow, and soon forgets one that was slow once.
const HOLD_PER_AGE: f64 = 2.0;
const LEAST_HOLD_S: f64 = 0.5;
/// A new connection's first message says nothing of how soon the next will come.
const PROBATION_S: f64 = 1.0;
/// Lateness is reported once it has lasted this long, which a single late message does not.
const WARN_AFTER_S: f64 = 5.0;
/// Its end is reported after this long, so that a source on the edge does not fill the log.
const CLEAR_AFTER_S: f64 = 60.0;

/// `delay_s`, for each recipe that can raise the feed. Where its plunges differ, the shortest.
pub(crate) fn allowed_age_s(setup: &MachineSetup) -> BTreeMap<String, f64> {
    let shortest_s = |recipe: &Recipe| {
        let plunges = recipe.per_feature.values().filter_map(|own| own.feed_override.as_ref());
        let all = plunges.chain([&recipe.feed_override]);
        let raising = all.filter(|settings| settings.has_band() && settings.max_pct > 100.0);
        raising.map(|settings| settings.delay_s).reduce(f64::min)
    };
    let recipes = setup.recipes.iter();
    recipes.filter_map(|(name, recipe)| Some((name.clone(), shortest_s(recipe)?))).collect()
}

#[derive(Default)]
pub(crate) struct StageAge {
    first_heard_s: Option<f64>,
    seen_until_s: Option<f64>,
    /// The peaks that still count, each with its end. Each is lower than the last, and ends later.
    peaks: VecDeque<(f64, f64)>,
}

impl StageAge {
    /// A message has come that vouches for the stage until `seen_until_s`.
    pub(crate) fn arrive(&mut self, now_s: f64, seen_until_s: f64) {
        self.first_heard_s.get_or_insert(now_s);
        let age_s = now_s - self.seen_until_s.replace(seen_until_s).unwrap_or(seen_until_s);
        let ends_s = now_s + HOLD_PER_AGE * age_s + LEAST_HOLD_S;
        self.peaks.retain(|&(peak_s, until_s)| peak_s > age_s && until_s > now_s);
        if self.peaks.back().is_none_or(|&(_, until_s)| until_s < ends_s) {
            self.peaks.push_back((age_s, ends_s));
        }
    }

    /// How old the stage may be when the next message comes; 0 while it is not known at all.
    pub(crate) fn lag_s(&self, now_s: f64) -> f64 {
        let age_s = self.seen_until_s.map_or(0.0, |seen_s| now_s - seen_s);
        let peak = self.peaks.iter().find(|(_, until_s)| *until_s > now_s);
        peak.map_or(age_s, |(peak_s, _)| peak_s.max(age_s))
    }

    /// The same for a raised feed to rest on, which it cannot until the source has shown its pace.
    pub(super) fn proven_lag_s(&self, now_s: f64) -> f64 {
        let is_new = self.first_heard_s.is_some_and(|first_s| now_s - first_s < PROBATION_S);
        if is_new { f64::INFINITY } else { self.lag_s(now_s) }
    }

    /// The end of a sentence about the stage, and the fix.
    pub(crate) fn too_old(lag_s: f64, allowed_s: f64) -> String {
        format!(
            "up to {lag_s:.2} s old, and `delay_s` is {allowed_s} s, so the advice stays at or \
             under 100 %. Have the source read or publish more often, or raise `delay_s`."
        )
    }

    /// Until when it is sure to be no older than this, if no message comes first.
    pub(super) fn fresh_until_s(&self, now_s: f64, allowed_s: f64) -> f64 {
        let seen_s = self.seen_until_s.filter(|_| self.proven_lag_s(now_s) <= allowed_s);
        seen_s.map_or(f64::NEG_INFINITY, |seen_s| seen_s + allowed_s)
    }
}

/// Tells the engineer when the stage is too late for a raised feed, and when it no longer is.
#[derive(Default)]
pub(super) struct Lateness {
    warned: bool,
    /// Since when things have been otherwise than was last said.
    differs_since_s: Option<f64>,
}

impl Lateness {
    pub(super) fn judge(
        &mut self,
        now_s: f64,
        lag_s: f64,
        allowed_s: f64,
    ) -> Option<(Severity, String)> {
        // A stage that is lost has its own report, and is neither late nor prompt.
        if lag_s == 0.0 || (lag_s > allowed_s) == self.warned {
            self.differs_since_s = None;
            return None;
        }
        let patience_s = if self.warned { CLEAR_AFTER_S } else { WARN_AFTER_S };
        self.differs_since_s.get_or_insert(now_s);
        self.differs_since_s.take_if(|since_s| now_s - *since_s >= patience_s)?;
        self.warned = !self.warned;
        Some(match self.warned {
            true => (
                Severity::Warning,
                format!("The stage signal is {}", StageAge::too_old(lag_s, allowed_s)),
            ),
            false => (Severity::Info, "The stage signal no longer holds the feed back.".into()),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The lag, and any report, at each hundredth of a second. A message comes at the hundredths
    /// that `comes` picks, and vouches for the stage until 50 ms before.
    fn watch(seconds: u32, comes: impl Fn(u32) -> bool) -> (Vec<f64>, Vec<(u32, Severity)>) {
        let (mut age, mut lateness) = (StageAge::default(), Lateness::default());
        let (mut lags_s, mut reports) = (Vec::new(), Vec::new());
        for tick in 0..100 * seconds {
            let now_s = f64::from(tick) / 100.0;
            if comes(tick) {
                age.arrive(now_s, now_s - 0.05);
            }
            lags_s.push(age.lag_s(now_s));
            let report = lateness.judge(now_s, age.lag_s(now_s), 0.3);
            reports.extend(report.map(|(severity, _)| (tick / 100, severity)));
            assert!(age.peaks.len() < 10);
        }
        (lags_s, reports)
    }

    #[test]
    fn a_slow_source_is_late_without_a_break_and_is_reported_once() {
        for pause in [40, 100, 500] {
            let (lags_s, reports) = watch(30, |tick| tick % pause == tick / pause % 3);
            assert!(lags_s[30..].iter().all(|lag_s| *lag_s > 0.3), "{pause}");
            assert_eq!(reports, [(5, Severity::Warning)]);
        }
    }

    #[test]
    fn one_late_message_counts_from_the_moment_that_it_is_overdue_and_is_soon_forgotten() {
        let (lags_s, reports) = watch(10, |tick| tick % 5 == 0 && !(201..250).contains(&tick));
        let late: Vec<_> = (0..1000).filter(|tick| lags_s[*tick] > 0.305).collect();
        assert!(late[0] == 226 && (400..420).contains(late.last().unwrap()), "{late:?}");
        assert_eq!(reports, []);
    }

    #[test]
    fn a_raised_feed_needs_a_source_that_has_shown_its_pace_and_ends_when_a_message_is_overdue() {
        let mut age = StageAge::default();
        let mut fresh_after = |now_s| {
            age.arrive(now_s, now_s);
            age.fresh_until_s(now_s, 0.5) - now_s
        };
        let fresh_s = [0.0, 0.25, 0.5, 0.75, 1.0, 2.0].map(&mut fresh_after);
        assert_eq!(fresh_s.map(|s| s.max(0.0)), [0.0, 0.0, 0.0, 0.0, 0.5, 0.0]);
    }

    #[test]
    fn a_band_that_only_one_plunge_has_counts() {
        let band = serde_json::json!({ "power_band_kw": [1, 2], "delay_s": 0.2 });
        let shaft = serde_json::json!({ "per_feature": { "2": { "feed_override": band } } });
        let mut setup = MachineSetup::default();
        setup.recipes.insert("plain".into(), Recipe::default());
        setup.recipes.insert("shaft".into(), serde_json::from_value(shaft).unwrap());
        assert_eq!(allowed_age_s(&setup), [("shaft".to_owned(), 0.2)].into());
    }

    #[test]
    fn the_end_of_lateness_is_reported_after_a_minute() {
        let (_, reports) = watch(80, |tick| tick % if tick < 1000 { 100 } else { 5 } == 0);
        assert_eq!(reports, [(5, Severity::Warning), (72, Severity::Info)]);
    }
}
