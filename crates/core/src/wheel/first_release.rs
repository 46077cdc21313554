//! Reads the wheel as version 1 of the monitor's state holds it.
//!
//! That kept tau for each recipe. Over its fresh wheel's, tau is a dullness, so the recipes' parts
//! make one curve. Each recipe leaves a track, which its first signature takes over.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::curve::{self, Curve, Point};
use super::state::{Held, Wheel};
use super::track::{Carried, Track};
use crate::statistics::{median, stored};
use crate::{Dress, WheelState};

/// The standard deviation of ln tau in a good fit, which version 1 did not store.
const TAU_SD: f64 = 0.01;
/// The power of tau that the residual usually goes with, until the next part gives its own.
const RESIDUAL_POWER: f64 = 4.0;

#[derive(Clone, Copy, Deserialize)]
struct Part {
    n: u32,
    tau_s: f64,
    residual_um: Option<f64>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct FirstHeld {
    dress: Dress,
    reason: String,
    under: [Option<f64>; 3],
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Wear {
    current: Vec<Part>,
    earlier: Vec<Vec<Part>>,
    fresh_tau_s: Vec<f64>,
    first: Option<Part>,
    drag_kw: Vec<f64>,
    latest: Option<Part>,
    suspect: Option<Part>,
    held: Option<FirstHeld>,
}

impl Wear {
    fn fresh_s(&self) -> Option<f64> {
        median(self.fresh_tau_s.iter().copied())
            .or(self.first.map(|part| part.tau_s))
            .filter(|s| *s > 0.0)
    }

    fn points<'a>(&self, parts: impl IntoIterator<Item = &'a Part>) -> Vec<Point> {
        let point = |part: &Part| {
            let level = stored((part.tau_s / self.fresh_s()?).ln());
            Some(Point { n: part.n.max(1).into(), level, sd: TAU_SD, parts: 1.0 })
        };
        parts.into_iter().filter_map(point).collect()
    }
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct FirstWheel {
    parts_since_dress: u32,
    dress_seen: bool,
    signalled: bool,
    chatter: Option<String>,
    recipes: BTreeMap<String, Wear>,
}

impl FirstWheel {
    /// `recipe` is that of the last cycle.
    pub(crate) fn migrate(self, recipe: Option<&str>) -> Wheel {
        let mut wheel = Wheel::default();
        let merged = |of: &dyn Fn(&Wear) -> Vec<Point>| {
            let mut all: Vec<Point> = self.recipes.values().flat_map(of).collect();
            all.sort_by(|a, b| a.n.total_cmp(&b.n));
            all.into_iter().fold(Vec::new(), |mut points, point| {
                curve::push(&mut points, point);
                points
            })
        };
        let wheels = self.recipes.values().map(|wear| wear.earlier.len()).max().unwrap_or(0);
        for back in (0..wheels).rev() {
            let points = merged(&|wear| {
                wear.points(wear.earlier.iter().rev().nth(back).into_iter().flatten())
            });
            let Some(last) = points.last() else { continue };
            let curve = Curve::through(&points, &wheel.experience);
            wheel
                .sharpest
                .extend(points.iter().map(|point| stored(curve.at(point.n).0)).reduce(f64::min));
            wheel.experience.learn(&curve, last.n, true);
        }
        if wheel.sharpest.is_empty()
            && self.recipes.values().any(|wear| !wear.fresh_tau_s.is_empty())
        {
            wheel.sharpest.push(0.0);
        }
        wheel.points = merged(&|wear| wear.points(&wear.current));
        for (name, wear) in &self.recipes {
            let Some(fresh_s) = wear.fresh_s() else { continue };
            let latest_s = wear.current.last().map(|part| part.tau_s).filter(|s| *s > 0.0);
            let mut track = Track::from_tau(name, Carried { fresh_s, latest_s });
            track.drag_kw = median(wear.drag_kw.iter().copied());
            let residual = wear
                .latest
                .and_then(|part| Some([part.residual_um?.ln(), part.tau_s.ln(), RESIDUAL_POWER]));
            track.residual = residual.filter(|values| values.iter().all(|value| value.is_finite()));
            wheel.tracks.push(track);
        }
        if let Some(wear) = recipe.and_then(|name| self.recipes.get(name)) {
            wheel.doubtful = wear.points(&wear.suspect);
            wheel.held = wear.held.as_ref().map(|held| {
                let under = held.under.into_iter().chain([None]).collect();
                Held { dress: held.dress, reason: held.reason.clone(), under }
            });
        }
        let counted = wheel.doubtful.last().or(wheel.points.last()).map_or(0, |last| last.n as u32);
        wheel.unjudged = self.parts_since_dress.saturating_sub(counted);
        wheel.state =
            if wheel.points.len() > 1 { WheelState::Working } else { WheelState::BreakingIn };
        (wheel.parts_since_dress, wheel.chatter) = (self.parts_since_dress, self.chatter);
        (wheel.dress_seen, wheel.signalled) = (self.dress_seen, self.signalled);
        wheel
    }
}
