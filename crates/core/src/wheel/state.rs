//! The state of the wheel. Everything here is a stored format.
//!
//! A machine has one wheel, so one count of parts and one curve of dullness, whatever it grinds.
//! Each sound cycle gives a point on that curve, from its power and its tau (`track`). The curve
//! takes the blanks' scatter out (`curve`). The state follows from the curve's shape:
//!
//! ```text
//!            dressing, from any state
//!                     │
//!                     ▼        has stopped falling          a limit is reached
//!               breaking in ─────────────────────▶ working ───────────────────▶ due
//!                                                     │                          │
//!                                                     └────▶ broken down ◀───────┘
//!                                                       falls by a fifth, undressed
//! ```
//!
//! A fine dress leaves a wheel closed, and a CBN wheel is dull until it has opened. Its power falls
//! for some parts, and to dress it again would only start that over. So it is **breaking in**, and no
//! measured limit holds, for as long as the curve may still be falling. Its lowest point is the wheel
//! at its sharpest, from which all wear is counted. Earlier wheels' lowest points stand in where they
//! were lower, so that a dressing that did not work gives no new allowance.
//!
//! It is then **working** until `limits` finds it **due**. Wear only raises the curve, so a clear
//! fall means that the wheel has new grits (`change`). On a machine that signals its dressings and
//! signalled none, it has shed them by itself: it is **broken down**, cuts freely, and has lost its
//! form. Anywhere else the same fall is taken for a dressing, since power cannot tell the two apart.

use serde::{Deserialize, Serialize};

use super::change::{self, Change, Setting};
use super::curve::{self, Curve, Experience, Point};
use super::track::{NextPart, Part, Track};
use crate::event::Notice;
use crate::statistics::{interpolate, median, remember, stored};
use crate::{Dress, EventKind, WheelState};

/// How many earlier wheels' sharpest levels are kept.
const WHEELS: usize = 4;
/// The wheel is breaking in while dullness may be falling by this much a part, unless it has risen
/// by this much beyond its doubt, or has ground this many parts and is not clearly falling.
const FALLING: f64 = 0.012;
pub(super) const RISEN: f64 = 0.04;
const LONGEST_BREAK_IN: f64 = 20.0;
/// Nor is it breaking in once ln tau has risen by this much more than power has.
const TAU_RISEN: f64 = 0.15;
/// A fall of this much is a break-down. The wheel must have been duller than its sharpest by the
/// second, or have ground the third many parts, or it may only be breaking in.
const BREAK_DOWN: f64 = 0.2;
const WORN: f64 = 0.1;
const SETTLED_PARTS: f64 = 4.0;
/// The chance that a part follows a dressing that no signal showed: on a wheel that is due, and at
/// most on any other. Where dressings are signalled, the third is the chance of a break-down.
const DRESSED_WHEN_DUE: f64 = 0.35;
const DRESSED: f64 = 0.08;
const SHED: f64 = 0.004;
/// A first part this much duller than usual, beyond its blank's scatter, was not restored.
const NOT_RESTORED: f64 = 0.18;
/// With no earlier wheel to go by, this share of the trend is counted on.
const TREND_SHARE: f64 = 0.6;
/// No wheel breaks in by this much from one part to the next.
const SUDDEN: f64 = 0.3;
/// Version 1 let a part count at once unless it was this far from its forecast.
const JUMP: f64 = 0.14;
/// The forecast is drawn this many parts ahead, at steps that grow by this factor.
const HORIZON: f64 = 20_000.0;
const FURTHER: f64 = 1.6;

/// What the curve comes to.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Outlook {
    /// The lowest level of this wheel, once it has ground a part.
    sharpest: Option<f64>,
    pub scatter: f64,
    /// The level and its standard deviation, by the number of parts after the last that counted.
    pub levels: Vec<(f64, f64)>,
    pub doubts: Vec<(f64, f64)>,
}

/// Advice that stands until a dressing, so that scatter around a limit cannot make it flap.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Held {
    pub dress: Dress,
    pub reason: String,
    /// The limits that it was given under. New limits void it.
    pub under: Vec<Option<f64>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Wheel {
    pub parts_since_dress: u32,
    /// Why chatter calls for dressing.
    pub chatter: Option<String>,
    pub(super) state: WheelState,
    /// False until the first dressing, while the count runs only from the gateway's first start.
    pub(super) dress_seen: bool,
    /// The stage signal has shown a dressing, and no cycle since has followed a gap in that signal.
    pub(super) signalled: bool,
    /// The last dressing was only taken from a fall of power.
    inferred: bool,
    /// For how many more parts a fall may be a dressing that a gap in the signals hid.
    unwatched: u32,
    pub(super) points: Vec<Point>,
    /// The newest parts, while it is not clear what they mean.
    pub(super) doubtful: Vec<Point>,
    /// How many parts were ground before the curve's first, as when the wheel broke down.
    skipped: u32,
    pub(super) experience: Experience,
    /// The sharpest level of each of the latest wheels.
    pub(super) sharpest: Vec<f64>,
    pub(super) tracks: Vec<Track>,
    /// How many parts in a row have said nothing of the wheel.
    pub(super) unjudged: u32,
    pub(super) held: Option<Held>,
    /// How many parts in a row have had no basis for advice.
    pub(super) unknown: u32,
    #[serde(skip)]
    pub(super) outlook: Outlook,
}

impl Wheel {
    /// Counts a part, however it ended, as the machine's own dress counter does. `watched` is false
    /// if the stage signal may have missed a dressing before it.
    pub(crate) fn count_part(&mut self, watched: bool) {
        self.parts_since_dress = self.parts_since_dress.saturating_add(1);
        self.unjudged = self.unjudged.saturating_add(1);
        self.unwatched =
            if watched { self.unwatched.saturating_sub(1) } else { SETTLED_PARTS as u32 };
    }

    /// The stage signal showed a dressing.
    pub(crate) fn dressed(&mut self) -> Notice {
        let message = match (self.parts_since_dress, self.dress_seen) {
            (0, _) | (_, false) => "The wheel was dressed.".to_owned(),
            (1, true) => "The wheel was dressed after 1 part.".to_owned(),
            (parts, true) => format!("The wheel was dressed after {parts} parts."),
        };
        if self.inferred && !self.signalled {
            // The machine does signal its dressings, so this wheel may have broken down instead.
            self.points.clear();
        }
        (self.signalled, self.unwatched, self.inferred) = (true, 0, false);
        self.start_afresh(0);
        self.refresh();
        Notice::new(EventKind::Dressing, message)
    }

    /// Earlier cycles were taken for the wrong plunges, so what they said of the wheel is void.
    pub(crate) fn relearn(&mut self) {
        let Self { parts_since_dress, signalled, .. } = *self;
        let (dress_seen, chatter) = (self.dress_seen && signalled, self.chatter.take());
        let skipped = parts_since_dress;
        *self =
            Self { parts_since_dress, skipped, signalled, dress_seen, chatter, ..Self::default() };
    }

    /// Forgets the kinds that `keep` does not want. What an earlier release knew waits for its recipe.
    pub(crate) fn retain(&mut self, keep: impl Fn(u32) -> bool) {
        self.tracks.retain(|track| track.signature == 0 || keep(track.signature));
    }

    /// Works out what follows from the stored points.
    pub(crate) fn refresh(&mut self) {
        self.look(&Curve::through(&self.points, &self.experience));
    }

    /// Takes in a cycle of the part just counted. What it reveals comes back as notices.
    pub(crate) fn observe(&mut self, part: &Part) -> Vec<Notice> {
        let n = f64::from(self.parts_since_dress.saturating_sub(self.skipped).max(1));
        let same_part =
            self.doubtful.last().or(self.points.last()).copied().filter(|last| last.n == n);
        let (expected, at_sharpest) =
            (self.expected(n), self.state == WheelState::BreakingIn || n == 1.0);
        let unknown = self.points.is_empty() && self.experience.usual.is_empty();
        let scatter = if same_part.is_some() || unknown { 0.0 } else { self.outlook.scatter };
        let at = self.track_for(part);
        let track = &mut self.tracks[at];
        let Some((ln_kw, sd)) = track.see(part, at_sharpest) else { return Vec::new() };
        self.unjudged = 0;
        if self.state == WheelState::BreakingIn && n > 1.0 && track.tau_alone() > TAU_RISEN {
            self.state = WheelState::Working;
        }
        let expected = same_part.map_or(expected, |point| point.level);
        let Some(level) = track.dullness(ln_kw, expected, scatter) else { return Vec::new() };

        let mut point = Point { n, level: stored(level), sd: stored(sd), parts: 1.0 };
        if let Some(other) = same_part {
            // The plunges of one part share a blank, so together they are one point.
            self.doubtful.pop().or_else(|| self.points.pop());
            let share = other.sd.powi(2) / (other.sd.powi(2) + sd * sd + 1e-12);
            point.level = stored(other.level + share * (level - other.level));
            point.sd = stored(sd * share.sqrt());
        }
        self.doubtful.push(point);
        let mut notices = Vec::new();
        let is_first = self.points.is_empty() && same_part.is_none();
        if is_first {
            notices.extend(self.check_restored(point));
            self.experience.place(point);
        }
        while !self.doubtful.is_empty() {
            match self.judge(at) {
                (None, _) => break,
                (Some(Change::None), curve) => {
                    std::mem::take(&mut self.doubtful)
                        .into_iter()
                        .for_each(|p| curve::push(&mut self.points, p));
                    self.look(&curve);
                    notices.extend(self.follow(&curve));
                }
                (Some(Change::Odd), _) => drop(self.doubtful.remove(0)),
                (Some(Change::Fell), _) => notices.extend(self.fall()),
                (Some(Change::Step(by, seen)), _) => {
                    self.tracks[at].step(by);
                    self.doubtful
                        .iter_mut()
                        .for_each(|point| point.level = stored(point.level - by));
                    notices.push(Notice::new_kind(seen));
                    std::mem::take(&mut self.doubtful)
                        .into_iter()
                        .for_each(|p| curve::push(&mut self.points, p));
                    self.refresh();
                }
            }
        }
        let is_jump = !self.doubtful.is_empty() && (level - expected).abs() > JUMP;
        if let Some(carried) = self.tracks[at].carried.as_mut().filter(|_| !is_jump) {
            carried.latest_s = part.evidence.tau.map(|(tau_s, _)| stored(tau_s));
        }
        notices
    }

    /// The cycle to come, on the wheel as it now is: a dressing that is only due is not counted on.
    pub(crate) fn next_part(&self, signature: u32, recipe: &str, begins_part: bool) -> NextPart {
        let n =
            self.parts_since_dress.saturating_sub(self.skipped).saturating_add(begins_part.into());
        let track = self.track(signature, recipe);
        track.map(|track| track.next_part(self.expected(n.into()))).unwrap_or_default()
    }

    pub(super) fn track(&self, signature: u32, recipe: &str) -> Option<&Track> {
        let own = self.tracks.iter().find(|track| track.signature == signature && signature != 0);
        own.or_else(|| {
            self.tracks.iter().find(|track| track.signature == 0 && track.recipe == recipe)
        })
    }

    /// The level of the wheel at its sharpest, if any part has shown it.
    pub(super) fn reference(&self) -> Option<f64> {
        let earlier = median(self.sharpest.iter().copied());
        let own = self
            .outlook
            .sharpest
            .filter(|_| earlier.is_none() || self.state != WheelState::BreakingIn);
        earlier.into_iter().chain(own).reduce(f64::min).or(self
            .dress_seen
            .then_some(self.experience.fresh)
            .filter(|_| !self.tracks.is_empty()))
    }

    fn track_for(&mut self, part: &Part) -> usize {
        let is = |signature: u32| {
            move |track: &Track| {
                track.signature == signature && (signature != 0 || track.recipe == part.recipe)
            }
        };
        let at = self
            .tracks
            .iter()
            .position(is(part.signature))
            .or_else(|| self.tracks.iter().position(is(0)));
        let at = at.unwrap_or_else(|| {
            self.tracks.push(Track::default());
            self.tracks.len() - 1
        });
        (self.tracks[at].signature, self.tracks[at].recipe) = (part.signature, String::new());
        at
    }

    /// The curve at a place that is no earlier than the last point, and its standard deviation.
    fn ahead(&self, n: f64) -> (f64, f64) {
        let more = n - self.points.last().map_or(0.0, |last| last.n);
        let at = |line| interpolate(line, more);
        (
            at(&self.outlook.levels).unwrap_or(self.experience.fresh),
            at(&self.outlook.doubts).unwrap_or(0.0),
        )
    }

    /// The level to count on at a place. Wear slows as it goes, so a bare trend overshoots.
    fn expected(&self, n: f64) -> f64 {
        let (now, then) = (self.ahead(0.0).0, self.ahead(n).0);
        if self.experience.usual.is_empty() { now + TREND_SHARE * (then - now) } else { then }
    }

    fn look(&mut self, curve: &Curve) {
        let last_n = self.points.last().map_or(0.0, |last| last.n);
        let steps = std::iter::successors(Some(0.0), |more: &f64| {
            Some((more + 1.0).max((FURTHER * more).floor()))
        });
        let ahead =
            steps.take_while(|more| *more < HORIZON).map(|more| (more, curve.at(last_n + more)));
        let (levels, doubts) = ahead.map(|(more, (level, sd))| ((more, level), (more, sd))).unzip();
        let sharpest = self.points.iter().map(|point| curve.at(point.n).0).reduce(f64::min);
        self.outlook = Outlook { sharpest, scatter: curve.scatter(), levels, doubts };
    }

    fn judge(&self, track: usize) -> (Option<Change>, Curve) {
        let n = self.doubtful[0].n;
        let lasted = self.experience.usual.last().map_or(0.0, |last| last.0).max(n);
        let sudden =
            self.points.last().is_some_and(|last| last.level - self.doubtful[0].level > SUDDEN);
        let chance = match self.state {
            // The gateway may have started just before a dressing.
            _ if sudden && !self.dress_seen => DRESSED_WHEN_DUE,
            WheelState::BreakingIn if n <= SETTLED_PARTS => 0.0,
            WheelState::BrokenDown if self.is_watched() => 0.0,
            _ if self.is_watched() => SHED,
            WheelState::Due => DRESSED_WHEN_DUE,
            _ => DRESSED.min(1.0 / lasted),
        };
        let mut afresh = self.experience.clone();
        afresh.fresh = self.reference().unwrap_or(afresh.fresh);
        if !self.dress_seen {
            // Nothing has shown how sharp a fresh wheel is.
            afresh.fresh = afresh.fresh.min(self.doubtful[0].level + WORN);
        }
        let track = &self.tracks[track];
        let steps: Vec<f64> =
            track.others.iter().filter_map(|other| Some(other - track.constant?.0)).collect();
        let setting = Setting {
            points: &self.points,
            experience: &self.experience,
            afresh: (&afresh, chance),
            steps: &steps,
            scatter: self.outlook.scatter,
            expected: self.ahead(n),
        };
        change::judge(&setting, &self.doubtful)
    }

    /// Whether a dressing would have been signalled.
    fn is_watched(&self) -> bool {
        self.signalled && self.unwatched == 0
    }

    /// Moves the state on after points have joined the curve.
    fn follow(&mut self, curve: &Curve) -> Option<Notice> {
        let n = self.points.last()?.n;
        let ((level, sd), (slope, slope_sd)) = (curve.at(n), curve.slope(n));
        let sharpest = self.outlook.sharpest?;
        match self.state {
            WheelState::BrokenDown => {}
            WheelState::BreakingIn => {
                let falling =
                    if n > LONGEST_BREAK_IN { slope + slope_sd } else { slope - slope_sd }
                        < -FALLING;
                if !falling || level - sharpest > RISEN + 2.0 * sd {
                    self.state = WheelState::Working;
                }
            }
            _ => {
                // A fall too gradual to have left the curve.
                let levels: Vec<f64> =
                    self.points.iter().map(|point| curve.at(point.n).0).collect();
                let peak = (0..levels.len()).max_by(|a, b| levels[*a].total_cmp(&levels[*b]))?;
                if levels[peak] - level < BREAK_DOWN + 2.0 * sd {
                    return None;
                }
                if levels[..peak].iter().all(|before| levels[peak] - before < WORN) {
                    // It never wore, and is only opening up.
                    self.state = if slope < -FALLING { WheelState::BreakingIn } else { self.state };
                    return None;
                }
                self.doubtful = self.points.split_off(peak + 1);
                self.refresh();
                return self.fall();
            }
        }
        None
    }

    /// The wheel has had new grits since the first part in doubt.
    fn fall(&mut self) -> Option<Notice> {
        let (first, last) = (*self.doubtful.first()?, *self.doubtful.last()?);
        let fall = self.ahead(0.0).0 - last.level;
        let (fresh, by_pct) = (change::renumbered(&self.doubtful), 100.0 * (1.0 - (-fall).exp()));
        let since = (last.n - first.n) as u32 + 1;
        let notice = if !self.is_watched() {
            self.start_afresh(since);
            self.inferred = true;
            let ago = if since > 1 {
                format!(" It has ground {since} parts since.")
            } else {
                String::new()
            };
            let message = format!(
                "The cut's power fell by {by_pct:.0} %, so the wheel is taken to have been dressed.{ago}"
            );
            Notice::new(EventKind::Dressing, message)
        } else if fall > BREAK_DOWN {
            self.close();
            (self.state, self.skipped) =
                (WheelState::BrokenDown, self.parts_since_dress.saturating_sub(since));
            let message = format!(
                "The cut's power fell by {by_pct:.0} % with no dressing: the wheel has shed its grits, and has \
                 probably lost its form. Dress it, and gauge the last {since} parts."
            );
            Notice::new(EventKind::WheelBreakdown, message)
        } else {
            std::mem::take(&mut self.doubtful)
                .into_iter()
                .for_each(|point| curve::push(&mut self.points, point));
            self.refresh();
            return None;
        };
        self.doubtful = fresh;
        self.refresh();
        Some(notice)
    }

    /// Learns from the curve so far, and puts it away.
    fn close(&mut self) {
        let points = std::mem::take(&mut self.points);
        self.doubtful.clear();
        let Some((last, sharpest)) = points.last().zip(self.outlook.sharpest) else { return };
        if self.state == WheelState::BrokenDown {
            return;
        }
        // Before the first dressing the parts' places are unknown, so the curve teaches less.
        let from_fresh = self.dress_seen && self.skipped == 0;
        self.experience.learn(&Curve::through(&points, &self.experience), last.n, from_fresh);
        if from_fresh {
            remember(&mut self.sharpest, stored(sharpest), WHEELS);
        }
        self.experience.fresh = stored(median(self.sharpest.iter().copied()).unwrap_or(sharpest));
    }

    fn start_afresh(&mut self, parts_since: u32) {
        self.close();
        self.tracks.iter_mut().for_each(Track::dressed);
        (self.parts_since_dress, self.skipped, self.dress_seen) = (parts_since, 0, true);
        (self.state, self.chatter, self.held) = (WheelState::BreakingIn, None, None);
    }

    fn check_restored(&self, first: Point) -> Option<Notice> {
        let duller = first.level - interpolate(&self.experience.usual, first.n)?;
        let message = format!(
            "Dressing did not restore the wheel: its first part takes {:.0} % more power than first parts \
             do. Check the dresser and the depth of dressing.",
            100.0 * duller.exp_m1()
        );
        let clear = duller > NOT_RESTORED + 3.0 * self.outlook.scatter.hypot(first.sd);
        clear.then(|| Notice::new(EventKind::DressIneffective, message))
    }
}
