//! The part of the analysis that runs on aligned frames.

use std::collections::VecDeque;
use std::sync::Arc;

use super::finding::{Finding, MeasuredCycle};
use super::pause::Pause;
use crate::condition::tape::{Tape, between};
use crate::fit::edge;
use crate::measure::{Conditioned, Cycle, Running, measure};
use crate::recipe::book::{Book, Page};
use crate::segment::{Cut, Known, News, Segmenter};
use crate::signature::{Arrival, Memory, Past, Signature};
use crate::{Frame, Method, Outcome, Recipe};

/// A caller that never drains loses the oldest findings beyond this many.
const MAX_FINDINGS: usize = 1024;
/// What is still needed of the past is worked out once in this many ticks, to save time.
const FORGET_EVERY: usize = 16;

/// What the next cycle, or the open one, is taken to be.
#[derive(Debug, Default)]
pub(super) struct Expected {
    pub recipe: String,
    pub feature: u32,
    pub signature: Signature,
    known: Known,
}

#[derive(Debug)]
pub(super) struct Line {
    pub memory: Memory,
    pub expected: Expected,
    pub tape: Tape,
    pub running: Option<Running>,
    pub findings: VecDeque<Finding>,
    pub dropped: u64,
    pub live: bool,
    pub draws: bool,
    method: Method,
    book: Arc<Book>,
    /// The book's page for what is expected.
    page: Arc<Page>,
    program: Option<Arc<str>>,
    feature: Option<u32>,
    /// The id of the part in the machine, and of the last cycle's.
    part_id: Option<Arc<str>>,
    last_part_id: Option<Arc<str>>,
    frame_s: f64,
    pub segmenter: Segmenter,
    pause: Pause,
    /// When the wheel last left, while the fall of power after that is awaited.
    edge_s: Option<f64>,
}

impl Line {
    pub(super) fn new(book: Arc<Book>, method: Method, live: bool) -> Self {
        Self {
            memory: Memory::default(),
            expected: Expected::default(),
            tape: Tape::new(),
            running: None,
            findings: VecDeque::new(),
            dropped: 0,
            live,
            draws: true,
            method,
            page: book.page("", 0).clone(),
            book,
            program: None,
            feature: None,
            part_id: None,
            last_part_id: None,
            frame_s: f64::MIN,
            segmenter: Segmenter::new(),
            pause: Pause::default(),
            edge_s: None,
        }
    }

    pub(super) fn page(&self) -> &Page {
        &self.page
    }

    pub(super) fn idle_kw(&self) -> Option<f64> {
        self.running.as_ref().and_then(|running| running.idle_kw).or(self.segmenter.idle_kw())
    }

    /// Works out what to expect, after anything that it rests on has changed.
    pub(super) fn expect(&mut self) {
        let recipe =
            self.program.as_deref().map_or(Recipe::DEFAULT_NAME, |name| self.book.name_for(name));
        let (feature, signature) = self.memory.expected(recipe, self.feature);
        let signature = signature.cloned().unwrap_or_default();
        self.page = self.book.page(recipe, feature).clone();
        let (plan, past) = (&self.page.plan, signature.past);
        let least = |of: fn(&Past) -> Option<f64>| {
            self.memory
                .features(recipe)
                .iter()
                .filter_map(|signature| of(&signature.past))
                .reduce(f64::min)
        };
        let seen = self.memory.features(recipe).len() as u32;
        let several = (seen > 1 || self.feature.is_some()).then_some(seen.max(2));
        let known = Known {
            idle_kw: self.memory.idle_kw,
            height_kw: least(|past| Some(past.cut_kw? + past.base_kw.unwrap_or(0.0))),
            length_s: least(|past| past.duration_s).or(plan.duration_s()),
            next_s: past.duration_s.or(plan.duration_s()),
            dwell_s: past.spark_out_s.or(plan.spark_out_s()).unwrap_or(0.0),
            base_kw: past.base_kw.or(least(|past| past.base_kw)),
            period_s: least(|past| past.stroke_s).or(past.swing_s.map(|swing| swing.0)),
            plunges: self.page.recipe.features.or(several),
            flat: past.flat || plan.only_roughs(),
            fall_s: self.memory.response.fall_s().unwrap_or(0.0).max(self.memory.response.lag_s()),
        };
        self.expected = Expected { recipe: recipe.to_owned(), feature, signature, known };
    }

    #[inline(always)]
    pub(super) fn take(&mut self, frame: &Frame) {
        if frame.time_s <= self.frame_s {
            self.finish();
        }
        self.frame_s = frame.time_s;
        if self.tape.breaks_at(frame) {
            self.tick(Some(frame));
        }
        if self.tape.add(frame) {
            self.tick(Some(frame));
        }
    }

    /// Closes what is open, and starts afresh as on a new timeline.
    #[cold]
    pub(super) fn finish(&mut self) {
        self.tick(None);
        let news = self.segmenter.finish(&self.tape, &self.expected.known);
        self.report(news);
        (self.tape, self.segmenter, self.running) = (Tape::new(), Segmenter::new(), None);
        (self.pause, self.edge_s) = (Pause::default(), None);
    }

    fn tick(&mut self, frame: Option<&Frame>) {
        self.tape.swings = self.expected.known.period_s.is_some();
        if !self.tape.flush() {
            return;
        }
        self.pause.watched &= frame.is_some_and(|frame| frame.stage.is_some() || frame.running);
        let mut news = News::default();
        self.segmenter.step(&self.tape, &self.page.plan, &self.expected.known, &mut news);
        if !news.closed.is_empty() || news.dressing_s.is_some() {
            self.report(news);
        }
        let since_s = self.segmenter.cutting_since_s(&self.expected.known);
        if since_s.is_none() {
            self.tape.sharpen();
        }
        if self.running.as_ref().map(|running| running.start_s) != since_s {
            self.running = None;
        }
        let over = |left_s: &mut f64| since_s.is_some() || self.frame_s > *left_s + edge::AFTER_S;
        if let Some(left_s) = self.edge_s.take_if(over) {
            self.look_at_edge(left_s, since_s);
        }
        if let Some(frame) = frame.filter(|_| self.running.is_none()) {
            self.choose_part(frame);
        } else if let Some(frame) = frame.filter(|_| self.part_id.is_none()) {
            self.part_id.clone_from(&frame.part_id);
        }
        if let Some(start_s) = since_s.filter(|_| self.running.is_none()) {
            let staged = frame.is_some_and(|frame| frame.stage.is_some());
            let (idle_kw, _) = self.pause.idle_kw(
                self.tape.ticks(),
                start_s,
                self.memory.idle_kw.filter(|_| staged),
            );
            self.running = Some(Running::new(start_s, idle_kw.or(self.segmenter.idle_kw())));
        }
        if let Some((running, rpm)) = self.running.as_mut().zip(frame.and_then(|f| f.spindle_rpm)) {
            running.see_spindle(rpm);
        }
        if let Some(running) = self.running.as_mut().filter(|_| self.live) {
            let taught = (&self.expected.signature, &self.memory.response);
            if let Some(estimate) = running.update(self.tape.ticks(), &self.page.plan, taught) {
                self.find(Finding::Estimate(estimate));
            }
        }
        if self.tape.ticks().len().is_multiple_of(FORGET_EVERY) {
            let needed_s = self.segmenter.needed_from_s(self.frame_s, &self.expected.known);
            self.tape.forget_before(needed_s);
        }
    }

    /// Looks at the fall of power after the last cycle, once it is over or the next has begun.
    #[cold]
    fn look_at_edge(&mut self, left_s: f64, next_s: Option<f64>) {
        let Some(idle_kw) = self.memory.idle_kw else { return };
        let ticks = between(self.tape.ticks(), f64::MIN, next_s.unwrap_or(f64::MAX));
        if let Some(edge) = edge::look(ticks, left_s, idle_kw, self.tape.resolution_kw()) {
            self.memory.response.see(edge);
            self.expect();
        }
    }

    /// Between cycles, recipe, feature and part id follow their signals.
    fn choose_part(&mut self, frame: &Frame) {
        if self.part_id != frame.part_id {
            self.part_id.clone_from(&frame.part_id);
        }
        // A program signal that is down has most likely not changed.
        let program = frame.program.as_ref().filter(|p| self.program.as_ref() != Some(p));
        if program.is_some() || self.feature != frame.feature {
            self.program = program.cloned().or(self.program.take());
            self.feature = frame.feature;
            self.expect();
        }
    }

    #[cold]
    fn report(&mut self, news: News) {
        for cut in news.closed {
            let cycle = self.close(cut);
            self.running = None;
            self.expect();
            self.find(Finding::Cycle(Box::new(cycle)));
        }
        if let Some((start_s, duration_s)) = news.dressing_s {
            self.pause.dressed = true;
            self.find(Finding::Dressing { start_s, duration_s });
        }
    }

    /// Finds a closed cycle its signature, and measures it by that.
    #[inline(never)]
    fn close(&mut self, mut cut: Cut) -> MeasuredCycle {
        let (ticks, Expected { recipe, signature, .. }) = (self.tape.ticks(), &self.expected);
        cut.resolution_kw = self.tape.resolution_kw();
        if cut.idle_kw.is_none() {
            (cut.idle_kw, cut.joined) = self.pause.idle_kw(ticks, cut.start_s, self.memory.idle_kw);
        }
        let ring_s = self.memory.response.ring().map(|ring| ring.period_s);
        let period_s = signature.past.swing_s.map(|swing| swing.0).or(ring_s);
        let seen = Conditioned::new(ticks, (cut.start_s, cut.end_s), period_s);
        let page = &self.page;
        let mut cycle = Cycle::new(&seen, cut, &page.plan, signature.past);
        let outcome = cycle.outcome();

        let course = cycle
            .course(page.plan.roughing_mm_s().or(signature.feed_mm_s))
            .filter(|_| outcome.0 == Outcome::Complete);
        let part_id = self.part_id.clone().filter(|id| !id.is_empty());
        let last_id = std::mem::replace(&mut self.last_part_id, part_id.clone());
        let arrival = Arrival {
            gap_s: self.pause.gap_s(cycle.start_s),
            joined: cut.joined,
            dressed: self.pause.dressed,
            other_part: part_id.as_ref().zip(last_id).is_some_and(|(id, last)| *id != last),
            feature: self.feature,
            one_tau: page.recipe.dress.tau_limit_s.is_some(),
            course: course.as_ref(),
            outline: cycle.outline().filter(|_| outcome.0 == Outcome::Complete),
        };
        let place = self.memory.place(recipe, page.recipe.features, &arrival);
        let family = self.memory.features(recipe).iter().map(|signature| signature.id).collect();
        let lessons = self.memory.current();
        if lessons.0.id != signature.id {
            cycle =
                Cycle::new(&seen, cut, &self.book.page(recipe, place.feature).plan, lessons.0.past);
        }
        let measured = measure(
            &mut cycle,
            outcome,
            self.method,
            (lessons.0, lessons.1),
            place.strange,
            self.draws,
        );
        let watched = self.pause.watched;
        let gated = between(ticks, cut.start_s, cut.end_s).iter().any(|tick| tick.running);
        self.pause.begin(&cut, cycle.end_s, lessons.0.past);
        self.pause.watched |= gated;
        self.edge_s = cycle.left_s().filter(|_| lessons.1.wants_edge());
        self.memory.idle_kw = measured.measurement.idle_kw.or(self.memory.idle_kw);
        let unknown = |program: &&str| program.trim() != recipe && self.book.has_named();
        MeasuredCycle {
            measured,
            recipe: recipe.clone(),
            unknown_program: self.program.as_deref().filter(unknown).map(str::to_owned),
            part_id: part_id.as_deref().map(str::to_owned),
            spindle_rpm: self.running.as_ref().and_then(Running::spindle_rpm),
            place,
            family,
            watched,
        }
    }

    fn find(&mut self, finding: Finding) {
        if self.findings.len() >= MAX_FINDINGS {
            // A stale estimate is worth less than any cycle.
            let stale = self.findings.iter().position(|old| matches!(old, Finding::Estimate(_)));
            self.findings.remove(stale.unwrap_or(0));
            self.dropped += 1;
        }
        self.findings.push_back(finding);
    }
}
