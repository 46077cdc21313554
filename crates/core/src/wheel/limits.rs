//! Holds the wheel's wear against the recipe's limits, and words the advice.
//!
//! Each measured limit comes to a level of dullness, so one forecast serves them all.

use super::curve::Point;
use super::state::{Held, RISEN, Wheel};
use super::track::Track;
use crate::event::Notice;
use crate::{Dress, DressAdvice, DressBasis, DressLimits, EventKind, Recipe, WheelState};

/// After this many parts that say nothing of the wheel, its state is unknown.
const UNKNOWN_AFTER: u32 = 4;
/// The warning is repeated after this many more.
const REMIND_EVERY: u32 = 500;
/// With blanks that scatter by more than this, they are likelier to be several kinds taken for one.
const MOST_SCATTER: f64 = 0.16;
/// Without a dressing, advice steps down only below this share of the wear allowed.
const CLEAR_PCT: f64 = 75.0;
/// The forecast's range, in standard deviations either way: nine wheels in ten.
const RANGE_SIGMAS: f64 = 1.645;
/// A forecast of more than this many times the fewest parts that may be left is not given.
const VAGUEST: u32 = 15;
/// The curve's doubt allows wear to turn back, but it only slows, to this share at the least.
const SLOWEST_SHARE: f64 = 0.33;

/// The recipe's name, and the signature and the recipe of each of the part's plunges.
pub(crate) struct Plunges<'a> {
    pub name: &'a str,
    pub each: Vec<(u32, &'a Recipe)>,
}

impl Plunges<'_> {
    /// All that the user has set, to tell when it changes.
    pub(super) fn configured(&self) -> Vec<Option<f64>> {
        let of = |(_, recipe): &(u32, &Recipe)| {
            let limits = &recipe.dress;
            [
                limits.tau_limit_s,
                limits.tau_rise_pct,
                residual_limit_um(recipe),
                limits.power_rise_pct,
            ]
        };
        let mut all: Vec<_> = self.each.iter().map(of).collect();
        all.dedup();
        all.concat()
    }
}

fn residual_limit_um(recipe: &Recipe) -> Option<f64> {
    recipe.dress.residual_limit_um.or(recipe.residual_limit_um)
}

/// A limit on something that goes as `exp(ln_at_zero + power * dullness)`.
struct Limit {
    name: &'static str,
    unit: &'static str,
    basis: DressBasis,
    ln_at_zero: f64,
    power: f64,
    /// The dullness at which it is reached.
    level: f64,
    /// The dullness from which wear is counted.
    sharpest: f64,
    /// The rise that it allows, if it is one on a rise.
    rise_pct: Option<f64>,
}

impl Limit {
    fn at(&self, level: f64) -> f64 {
        (self.ln_at_zero + self.power * level).exp()
    }
}

/// A plunge's limits on tau, on power and on the residual, as far as each can be judged. It takes
/// the wheel's dullness at its sharpest, and now.
fn limits(track: &Track, recipe: &Recipe, sharpest: f64, now: Option<f64>) -> [Option<Limit>; 3] {
    let carried = track.carried.zip(track.ln_tau()).map(|(carried, ln_tau)| {
        let ln_tau = carried.latest_s.zip(now).map_or(ln_tau, |(s, now)| s.ln() - now);
        (Some(ln_tau), carried.fresh_s.ln() - ln_tau + track.tau_alone())
    });
    let (ln_tau, sharpest) = carried.unwrap_or((track.ln_tau(), sharpest));
    let set = &recipe.dress;
    let default = (*set == DressLimits::default()).then_some(DressLimits::DEFAULT_RISE_PCT);
    let risen = |pct: f64, beyond: f64| (sharpest + (pct / 100.0).ln_1p() - beyond, Some(pct));
    let tau = ln_tau.and_then(|ln_at_zero| {
        let fixed = set.tau_limit_s.map(|limit_s| (limit_s.ln() - ln_at_zero, None));
        let learned = set.tau_rise_pct.or(default).map(|pct| risen(pct, track.tau_alone()));
        let (level, rise_pct) =
            fixed.into_iter().chain(learned).min_by(|a, b| a.0.total_cmp(&b.0))?;
        Some(Limit {
            name: "tau",
            unit: "s",
            basis: DressBasis::Tau,
            ln_at_zero,
            power: 1.0,
            level,
            sharpest,
            rise_pct,
        })
    });
    let residual = ln_tau.zip(track.residual).zip(residual_limit_um(recipe));
    let residual = residual.map(|((ln_tau, [ln_um, at_ln_tau, power]), limit_um)| {
        let ln_at_zero = ln_um + power * (ln_tau - at_ln_tau);
        let level = (limit_um.ln() - ln_at_zero) / power;
        Limit {
            name: "the residual",
            unit: "um",
            basis: DressBasis::Tau,
            ln_at_zero,
            power,
            level,
            sharpest,
            rise_pct: None,
        }
    });
    // Power stands in for a limit that needs a tau, on a machine that gives none.
    let needs_tau = set.tau_limit_s.or(set.tau_rise_pct).or(set.residual_limit_um).is_some();
    let stand_in = (needs_tau && tau.is_none() && residual.is_none())
        .then(|| set.tau_rise_pct.unwrap_or(DressLimits::DEFAULT_RISE_PCT));
    let power =
        track.ln_kw().zip(set.power_rise_pct.or(default).or(stand_in)).map(|(ln_at_zero, pct)| {
            let (level, rise_pct) = risen(pct, 0.0);
            Limit {
                name: "the cut's power",
                unit: "kW",
                basis: DressBasis::Power,
                ln_at_zero,
                power: 1.0,
                level,
                sharpest,
                rise_pct,
            }
        });
    [tau, power, residual]
}

/// What one limit has to say.
#[derive(Clone)]
struct Verdict {
    /// The likeliest number of parts left, and the fewest and the most.
    parts_until: [Option<u32>; 3],
    wear_pct: Option<f64>,
    basis: DressBasis,
    reason: String,
}

impl Verdict {
    fn sure(parts: u32, basis: DressBasis, reason: String) -> Self {
        Self { parts_until: [Some(parts); 3], wear_pct: None, basis, reason }
    }

    fn dress(&self) -> Dress {
        match self.parts_until[0] {
            Some(0) => Dress::Now,
            Some(1) => Dress::Soon,
            _ => Dress::Ok,
        }
    }
}

impl Wheel {
    /// The limits on tau and on the cut's power that are in force for one plunge.
    pub(crate) fn limits_for(
        &self,
        signature: u32,
        name: &str,
        recipe: &Recipe,
    ) -> [Option<f64>; 2] {
        let known = self.track(signature, name).zip(self.reference());
        let [tau, power, _] = known.map_or([None, None, None], |(track, sharpest)| {
            limits(track, recipe, sharpest, self.level())
        });
        let value = |limit: Option<Limit>| limit.map(|limit| limit.at(limit.level));
        [value(tau).or(recipe.dress.tau_limit_s), value(power)]
    }

    /// Moves the state and the standing advice on after a cycle, and warns if there is no basis.
    pub(crate) fn review(&mut self, plunges: &Plunges, begins_part: bool) -> Option<Notice> {
        let (measured, under) = (self.measured(plunges), plunges.configured());
        let clear = measured
            .as_ref()
            .is_some_and(|verdict| verdict.wear_pct.is_some_and(|pct| pct < CLEAR_PCT));
        self.held.take_if(|held| held.under != under || clear);
        let standing = self.held.as_ref().map_or(Dress::Ok, |held| held.dress);
        if let Some(verdict) = measured.filter(|verdict| verdict.dress() > standing) {
            self.held = Some(Held { dress: verdict.dress(), reason: verdict.reason, under });
        }
        let due = self.held.as_ref().is_some_and(|held| held.dress == Dress::Now);
        self.state = match self.state {
            WheelState::Working | WheelState::Due if due => WheelState::Due,
            WheelState::Due => WheelState::Working,
            state => state,
        };

        let advice = self.advice(plunges);
        if advice.dress_basis != Some(DressBasis::None) {
            self.unknown = 0;
        } else if begins_part {
            self.unknown = self.unknown.saturating_add(1).max(self.unjudged.min(UNKNOWN_AFTER));
        }
        let help = match self.unjudged {
            0 => "Give the `program` or the `feature` signal, so that unlike cycles are told apart",
            _ => {
                "Check that whole cycles arrive, with idle time between them and a cut that stands out from the noise"
            }
        };
        let message = format!(
            "The wheel's state is unknown: {}. {help}, or set `dress.max_parts`.",
            self.why_unknown()
        );
        (begins_part && self.unknown % REMIND_EVERY == UNKNOWN_AFTER)
            .then(|| Notice::new(EventKind::WearUnknown, message))
    }

    /// The advice for grinding these plunges on the wheel as it now is.
    pub(crate) fn advice(&self, plunges: &Plunges) -> DressAdvice {
        let (parts, measured) = (self.parts_since_dress, self.measured(plunges));
        let seen = measured.as_ref().map_or(DressBasis::None, |verdict| verdict.basis);
        let counted =
            plunges.each.iter().filter_map(|(_, recipe)| recipe.dress.max_parts).min().map(
                |limit| {
                    let reason =
                        format!("{parts} of at most {limit} parts are ground since dressing");
                    let wear_pct = Some(100.0 * f64::from(parts) / f64::from(limit.max(1)));
                    Verdict {
                        wear_pct,
                        ..Verdict::sure(limit.saturating_sub(parts), DressBasis::Count, reason)
                    }
                },
            );
        let wear_pct =
            measured.iter().chain(&counted).filter_map(|verdict| verdict.wear_pct).reduce(f64::max);
        let basis = if measured.is_none() && counted.is_some() { DressBasis::Count } else { seen };
        let held =
            self.held.as_ref().filter(|held| held.under == plunges.configured()).map(|held| {
                let reason = format!("this stands from an earlier part, when {}", held.reason);
                Verdict::sure(u32::from(held.dress != Dress::Now), basis, reason)
            });
        let broken = (self.state == WheelState::BrokenDown).then(|| {
            let reason = "the wheel has broken down: its power fell with no dressing, and it has probably lost its form";
            Verdict::sure(0, DressBasis::Power, reason.to_owned())
        });
        let chatter = self.chatter.clone().map(|reason| Verdict::sure(0, basis, reason));
        let verdicts: Vec<Verdict> =
            [broken, measured, held, counted, chatter].into_iter().flatten().collect();
        let least = |at: usize| verdicts.iter().filter_map(|verdict| verdict.parts_until[at]).min();
        let nearest =
            verdicts.iter().min_by_key(|verdict| verdict.parts_until[0].unwrap_or(u32::MAX));
        let mut reason = nearest.map_or_else(
            || format!("the wheel's state is unknown: {}", self.why_unknown()),
            |v| v.reason.clone(),
        );
        if !self.doubtful.is_empty() {
            reason += "; the last part was far from the trend, and counts only if the next agrees";
        } else if (2..UNKNOWN_AFTER).contains(&self.unjudged) && seen != DressBasis::None {
            reason += &format!("; the last {} parts gave nothing to judge by", self.unjudged);
        }
        let dress = nearest.map_or(Dress::Ok, Verdict::dress);
        let state = match self.state {
            WheelState::BrokenDown => Some(WheelState::BrokenDown),
            _ if dress == Dress::Now => Some(WheelState::Due),
            WheelState::Due => Some(WheelState::Working),
            state => Some(state).filter(|_| seen != DressBasis::None),
        };
        let wear_pct = wear_pct.map(|pct| if dress == Dress::Now { pct.max(100.0) } else { pct });
        DressAdvice {
            dress,
            reason,
            parts_until_dress: least(0),
            parts_since_dress: Some(parts),
            parts_until_dress_low: least(1),
            parts_until_dress_high: least(2),
            dress_basis: Some(nearest.map_or(DressBasis::None, |verdict| verdict.basis)),
            wear_pct: wear_pct.map(|pct| (10.0 * pct).round() / 10.0).filter(|pct| pct.is_finite()),
            wheel_state: state,
        }
    }

    fn level(&self) -> Option<f64> {
        self.outlook.levels.first().map(|now| now.1)
    }

    fn why_unknown(&self) -> String {
        match self.unjudged {
            0 if self.outlook.scatter > MOST_SCATTER => {
                "power differs too much from part to part to show wear".to_owned()
            }
            0 => "no part has been measured yet".to_owned(),
            1 => "the last part gave neither a tau nor a power to judge by".to_owned(),
            parts => format!("the last {parts} parts gave neither a tau nor a power to judge by"),
        }
    }

    /// The verdict of the measured limit that comes first.
    fn measured(&self, plunges: &Plunges) -> Option<Verdict> {
        let sharpest = self
            .reference()
            .filter(|_| self.unjudged < UNKNOWN_AFTER && self.outlook.scatter <= MOST_SCATTER)?;
        let of_plunge = |(at, (signature, recipe)): (usize, &(u32, &Recipe))| {
            let all = self
                .track(*signature, plunges.name)
                .map(|track| limits(track, recipe, sharpest, self.level()));
            all.into_iter().flatten().flatten().map(move |limit| (at, limit))
        };
        let all = plunges.each.iter().enumerate().flat_map(of_plunge);
        let (at, limit) = all.min_by(|a, b| a.1.level.total_cmp(&b.1.level))?;
        let mut verdict = self.judge_by(&limit)?;
        if plunges.each.len() > 1 {
            verdict.reason = format!("on plunge {}, {}", at + 1, verdict.reason);
        }
        Some(verdict)
    }

    fn judge_by(&self, limit: &Limit) -> Option<Verdict> {
        let Limit { name, unit, basis, sharpest, .. } = *limit;
        let level = self.level()?;
        let rose_through = |first: &Point| {
            first.level < limit.level && level >= limit.level.max(first.level + RISEN)
        };
        let breaking_in =
            self.state == WheelState::BreakingIn && !self.points.first().is_some_and(rose_through);
        let origin = limit.rise_pct.map(|pct| {
            let so_far = if self.dress_seen { "" } else { " so far" };
            format!(
                " ({pct} % above the {:.3} {unit} of the wheel at its sharpest{so_far})",
                limit.at(limit.level) / (1.0 + pct / 100.0)
            )
        });
        let bound = format!(
            "the limit of {:.3} {unit}{}",
            limit.at(limit.level),
            origin.unwrap_or_default()
        );
        let is = format!("{name} is {:.3} {unit}", limit.at(level));
        // A wheel that is breaking in is above the limit through no wear, so only a rise through it counts.
        let mut parts_until = match level >= limit.level && !breaking_in {
            true => [Some(0); 3],
            false => [0.0, RANGE_SIGMAS, -RANGE_SIGMAS]
                .map(|sigmas| self.parts_until(limit.level, sigmas)),
        };
        let fewest = parts_until[1].unwrap_or(u32::MAX);
        parts_until[0].take_if(|likeliest| *likeliest > fewest.saturating_mul(VAGUEST));
        let reason = match parts_until[0] {
            Some(more) if self.points.is_empty() => format!(
                "the wheel is freshly dressed, and {name} should reach {bound} in {more} parts"
            ),
            None if self.points.is_empty() => "the wheel is freshly dressed".to_owned(),
            _ if breaking_in && level >= limit.level => {
                format!("{is}, above {bound}, but the wheel is still breaking in")
            }
            Some(0) => format!("{is}, which has reached {bound}"),
            Some(1) => format!("{is}, and the next part should reach {bound}"),
            Some(more) => format!("{is}, and should reach {bound} in {more} parts"),
            None => format!("{is}, below {bound}"),
        };
        let (worn, allowed) =
            (limit.at(level) - limit.at(sharpest), limit.at(limit.level) - limit.at(sharpest));
        let wear_pct = if breaking_in {
            0.0
        } else if allowed > 0.0 {
            100.0 * (worn / allowed).max(0.0)
        } else {
            100.0
        };
        let low = parts_until[1].into_iter().chain(parts_until[0]).min();
        Some(Verdict {
            parts_until: [parts_until[0], low, parts_until[2]],
            wear_pct: Some(wear_pct),
            basis,
            reason,
        })
    }

    /// The number of parts until the forecast, moved by this many standard deviations, rises through
    /// a level. It is counted from the last part that said anything, so one that did not moves nothing.
    fn parts_until(&self, level: f64, sigmas: f64) -> Option<u32> {
        let (levels, doubts) = (&self.outlook.levels, &self.outlook.doubts);
        let (now, now_sd) = (levels.first()?.1, doubts.first()?.1);
        let slowest = |level: f64| {
            now + sigmas.min(0.0) * now_sd + ((level - now) * SLOWEST_SHARE).min(level - now)
        };
        let moved = |(at, sd): (&(f64, f64), &(f64, f64))| {
            (at.0, at.1, (at.1 + sigmas * sd.1).max(slowest(at.1)))
        };
        let line: Vec<_> = levels.iter().zip(doubts).map(moved).collect();
        let pair = line.windows(2).find(|w| w[1].2 >= level && (w[0].1 < level || sigmas < 0.0))?;
        let share = ((level - pair[0].2) / (pair[1].2 - pair[0].2)).clamp(0.0, 1.0);
        Some((pair[0].0 + share * (pair[1].0 - pair[0].0)).ceil().max(1.0) as u32)
    }
}
