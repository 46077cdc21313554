//! A machine's signatures, and which of them a cycle belongs to.
//!
//! Each cycle is held against the few things that it could be: the next plunge of this part, the
//! first of another part like it, the first of a part number seen before, or something new. The one
//! with the least odds against it wins. Signals and the configuration overrule what they settle.

use serde::{Deserialize, Serialize};

use super::family::{Family, MAX_FEATURES};
use super::kind::{ONE_TRAIT, Signature};
use super::order::Order;
use super::outline::Arrival;
use super::response::Response;

/// The most signatures that are kept. Those of the part number unused for longest go first.
const MAX_SIGNATURES: usize = MAX_FEATURES + 8;
/// The log odds against a part that is given up half way, or a change of part number.
const BREAK: f64 = 3.0;
/// The log odds against a new kind of cycle: more than one trait's worth, unless the cycle before
/// was as strange.
const NEW: f64 = 1.4 * ONE_TRAIT;
const NEW_AGAIN: f64 = 0.7 * ONE_TRAIT;
/// A hard spot or lost coolant leaves the level and the timing alone. So a cycle that leaves the band
/// and leaps by this much in ln power needs only these odds from its timing to be a new kind.
const LEAP: f64 = 0.2;
const NEW_CURVE: f64 = 1.5;
/// The pause before a part is the longest. Where another is this much longer in ln, the gateway
/// must have started in the middle of a part.
const LONGER_PAUSE: f64 = 0.4;

/// Where a cycle belongs.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Place {
    pub signature: u32,
    /// From 1.
    pub feature: u32,
    pub features: u32,
    pub begins_part: bool,
    /// Another kind of part has come, and no signal said so. True if it had been seen before.
    pub changeover: Option<bool>,
    /// Its timing is not that of its kind, so it teaches nothing.
    pub strange: bool,
    /// Earlier cycles were taken for the wrong plunges.
    pub relearned: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Memory {
    pub response: Response,
    /// Power between cycles.
    pub idle_kw: Option<f64>,
    /// The one in the machine comes first.
    families: Vec<Family>,
    /// The last cycle's place in it, and its ln power.
    position: usize,
    level: Option<f64>,
    order: Order,
    last_id: u32,
}

impl Memory {
    /// Drops what stored state should not have held.
    pub(crate) fn mend(&mut self) {
        self.families.retain(|family| !family.features.is_empty());
        self.position =
            self.position.min(self.families.first().map_or(0, |f| f.features.len() - 1));
    }

    /// The plunges of the part number last ground with this recipe.
    pub(crate) fn features(&self, recipe: &str) -> &[Signature] {
        let family = self.families.iter().find(|family| family.recipe == recipe);
        family.map_or(&[], |family| &family.features)
    }

    /// The feature that should come next, from 1, and what is known of it.
    pub(crate) fn expected(
        &self,
        recipe: &str,
        signalled: Option<u32>,
    ) -> (u32, Option<&Signature>) {
        let features = self.features(recipe);
        let going_on = self.families.first().is_some_and(|family| family.recipe == recipe);
        let next = if going_on { (self.position + 1) % features.len() } else { 0 };
        let position = signalled.map_or(next, position_of);
        (position as u32 + 1, features.get(position))
    }

    /// The signature of the cycle that was last placed, and the machine's response.
    pub(crate) fn current(&mut self) -> (&mut Signature, &mut Response) {
        let family = self.families.first_mut().expect("placing a cycle founds a family");
        (&mut family.features[self.position], &mut self.response)
    }

    pub(crate) fn knows(&self, id: u32) -> bool {
        self.families.iter().flat_map(|family| &family.features).any(|signature| signature.id == id)
    }

    /// Finds a cycle its place. `set` is the recipe's number of plunges.
    pub(crate) fn place(&mut self, recipe: &str, set: Option<u32>, cycle: &Arrival) -> Place {
        let set = set.map(|count| position_of(count) + 1);
        self.families
            .retain(|f| f.recipe != recipe || set.is_none_or(|count| count == f.features.len()));
        let signatures = self.families.iter_mut().flat_map(|family| &mut family.features);
        signatures.filter(|_| cycle.dressed).for_each(|signature| signature.band.dressed());
        let before = self.families.first().filter(|family| family.recipe == recipe);
        let (before_id, was_known) =
            (before.map(|f| f.features[0].id), before.is_some_and(|f| f.parts > 1));
        let step = cycle.outline.zip(self.level).map(|(outline, level)| outline.level - level);
        if before.is_none() {
            self.order.clear();
        }
        self.order.see(cycle);
        let free = set.is_none() && cycle.feature.is_none();
        let believed = before.map_or(1, |family| family.features.len());
        let count =
            self.order.features(believed, before.is_some_and(|f| f.settled)).filter(|_| free);

        let mut place = Place::default();
        let position = if let Some(count) = count {
            self.families.retain(|family| family.recipe != recipe);
            self.found(recipe, count);
            (self.families[0].settled, place.relearned) = (true, true);
            0
        } else if before.is_some_and(|family| self.goes_on(family, cycle, step, free)) {
            place.relearned = self.extend(cycle.feature.map_or(believed, position_of));
            self.families[0].features.len() - 1
        } else {
            self.choose(recipe, set, cycle, step, &mut place)
        };
        place.changeover =
            place.changeover.filter(|seen| before_id.is_some() && (was_known || *seen));
        let same_family = before_id == Some(self.families[0].features[0].id);
        place.begins_part = match cycle.feature {
            Some(_) => cycle.other_part || !same_family || position <= self.position,
            None => position == 0,
        } || self.families[0].parts == 0;
        self.settle(position, cycle, step, &mut place);
        if cycle.feature.is_none() && !cycle.other_part {
            self.turn();
        }
        let held = |families: &[Family]| families.iter().map(|f| f.features.len()).sum::<usize>();
        while held(&self.families) > MAX_SIGNATURES {
            self.families.pop();
        }
        place
    }

    /// Whether the cycle is a plunge beyond those known of the part in the machine.
    fn goes_on(&self, family: &Family, cycle: &Arrival, step: Option<f64>, free: bool) -> bool {
        let count = family.features.len();
        match cycle.feature {
            Some(feature) => position_of(feature) >= count,
            None => {
                free && !cycle.other_part
                    && self.position + 1 == count
                    && family.is_extended_by(cycle, step)
            }
        }
    }

    /// Adds plunges up to this one. True if that shows the earlier parts to have been misread.
    fn extend(&mut self, position: usize) -> bool {
        let misread = self.families[0].parts > 1;
        let kept = if misread { 0 } else { self.families[0].features.len() };
        let added: Vec<Signature> = (kept..=position).map(|_| self.fresh()).collect();
        let family = &mut self.families[0];
        family.features.truncate(kept);
        family.features.extend(added);
        family.parts = 1;
        misread
    }

    /// Brings the likeliest family to the front, and returns the position in it.
    fn choose(
        &mut self,
        recipe: &str,
        set: Option<usize>,
        cycle: &Arrival,
        step: Option<f64>,
        place: &mut Place,
    ) -> usize {
        let signalled = cycle.feature.map(position_of);
        let mut options: Vec<(f64, usize, usize)> = Vec::new();
        let mut next = 0;
        let leapt = step.is_some_and(|step| step.abs() > LEAP) && !cycle.dressed;
        // After a leap, a band that holds the cycle speaks for its family, unless the present one does too.
        let holds = |family: &Family| {
            family.features[0].band.is_drawn() && !family.features[0].is_left_by(cycle)
        };
        let returning = |family: &Family| {
            if holds(family) && !holds(&self.families[0]) { -BREAK } else { BREAK / 3.0 }
        };
        for (at, family) in self.families.iter().enumerate().filter(|(_, f)| f.recipe == recipe) {
            let mut offer = |position: usize, odds: f64| {
                if position < family.features.len() {
                    options.push((odds + family.distance(position, cycle, step), at, position));
                }
            };
            if at == 0 && !cycle.other_part {
                next = (self.position + 1) % family.features.len();
            }
            match (at, signalled) {
                (0, Some(position)) => offer(position, 0.0),
                (0, None) => {
                    [(next, 0.0), (0, BREAK)].into_iter().for_each(|(at, odds)| offer(at, odds))
                }
                _ if family.features[0].is_left_by(cycle) && signalled.unwrap_or(0) == 0 => {
                    offer(0, BREAK + ONE_TRAIT)
                }
                _ => offer(
                    signalled.unwrap_or(0),
                    if leapt && next == 0 { returning(family) } else { BREAK },
                ),
            }
        }
        let Some((_, at, position)) = options.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)) else {
            self.found(recipe, set.unwrap_or(1).max(signalled.map_or(0, |position| position + 1)));
            return signalled.unwrap_or(0);
        };
        let likeliest = &self.families[at].features[position];
        let again = likeliest.stranger.zip(cycle.outline).is_some_and(|(stranger, outline)| {
            let mut like = Signature::default();
            like.learn(&stranger);
            like.distance(&outline) < ONE_TRAIT / 4.0
                && (stranger.level - outline.level).abs() < LEAP
        });
        let timing = cycle.outline.map_or(0.0, |outline| likeliest.distance(&outline));
        let alone = at == 0 && self.families[0].features.len() == 1;
        let other_curve = alone && (leapt || again) && likeliest.is_left_by(cycle);
        place.strange = other_curve;
        let most = match (other_curve, again) {
            (true, true) => -1.0,
            (true, false) => NEW_CURVE,
            (false, true) => NEW_AGAIN,
            (false, false) => NEW,
        };
        if timing <= most - if at == 0 { 0.0 } else { BREAK } {
            self.families[..=at].rotate_right(1);
            place.changeover = (at > 0).then_some(true);
            return position;
        }
        (place.changeover, place.strange) = (Some(false), false);
        if position == 0 || at > 0 {
            self.families[at].features[position].stranger = None;
            self.found(recipe, set.unwrap_or(1).max(position + 1));
        } else {
            self.families[0].features[position] = self.fresh();
        }
        position
    }

    /// Lets the chosen signature learn from the cycle, and fills in its place.
    fn settle(&mut self, position: usize, cycle: &Arrival, step: Option<f64>, place: &mut Place) {
        let family = &mut self.families[0];
        family.parts = family.parts.saturating_add(u32::from(place.begins_part));
        (place.feature, place.features) = (position as u32 + 1, family.features.len() as u32);
        let signature = &mut family.features[position];
        place.signature = signature.id;
        if let Some(outline) = cycle.outline {
            place.strange |= signature.distance(&outline) >= ONE_TRAIT;
            signature.stranger = place.strange.then_some(outline);
        }
        if let Some(outline) = cycle.outline.filter(|_| !place.strange) {
            signature.learn(&outline);
            step.into_iter().for_each(|step| signature.step.learn(step));
        }
        if let Some(gap_s) = cycle.gap_s.filter(|_| !cycle.dressed) {
            // One long stop must not pass for the usual pause.
            let most = signature.gap.usual().map_or(f64::MAX, |usual| usual + 2.0 * LONGER_PAUSE);
            signature.gap.learn(gap_s.max(0.01).ln().min(most));
        }
        (self.position, self.level) = (position, cycle.outline.map(|outline| outline.level));
    }

    /// Makes the plunge that follows the longest pause the first.
    fn turn(&mut self) {
        let features = &mut self.families[0].features;
        let pause =
            |signature: &Signature| signature.gap.usual().filter(|_| signature.gap.parts() > 1);
        let Some(first) = pause(&features[0]) else { return };
        let longer =
            features.iter().position(|s| pause(s).is_some_and(|ln| ln > first + LONGER_PAUSE));
        if let Some(by) = longer {
            features.rotate_left(by);
            self.position = (self.position + features.len() - by) % features.len();
        }
    }

    fn found(&mut self, recipe: &str, count: usize) {
        let features = (0..count).map(|_| self.fresh()).collect();
        self.families
            .insert(0, Family { recipe: recipe.to_owned(), features, ..Family::default() });
    }

    fn fresh(&mut self) -> Signature {
        self.last_id = self.last_id.wrapping_add(1);
        Signature::new(self.last_id)
    }
}

fn position_of(feature: u32) -> usize {
    (feature as usize).clamp(1, MAX_FEATURES) - 1
}
