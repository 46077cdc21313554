//! The chatter watch on the vibration signal.
//!
//! Samples become spectra as they arrive, and a finished cycle is judged from those. Chatter is a
//! sharp line that comes with the cut, and that either grows or drowns all else. Unbalance and hum
//! are told from it by being there when the wheel is off the work, and by their frequencies.
//!
//! It cannot see above 45 % of the sample rate, and without a filter before the converter it
//! reports higher chatter at an aliased frequency. Its thresholds were set on simulated signals,
//! and no real machine has confirmed them.

mod forced;
mod fresh;
mod history;
mod judge;
mod report;
mod spectrum;
#[cfg(test)]
mod tests;

pub(crate) use fresh::ChatterState;
use history::{History, LOWEST_RATE_HZ, Slice, is_too_slow};
use judge::Cut;
pub use report::{Chatter, Vibration, VibrationSource};
pub(crate) use report::{ChatterCycle, ChatterReport};
use spectrum::Spectrum;

/// The share of a cut that must have been heard to judge it.
const COVERAGE: f64 = 0.5;
/// A shorter cut fills too few blocks to judge.
const SHORTEST_CUT_S: f64 = 0.8;
/// How much of the time before a cycle stands for the machine at rest.
const IDLE_S: f64 = 10.0;
/// The wheel meets a blank's high spot up to this long before the contact that power shows.
const FIRST_TOUCH_S: f64 = 0.25;

/// Why a cycle could not be judged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Blindness {
    TooSlow,
    Gaps,
    Flat,
}

/// Watches one machine's vibration, in a few megabytes at most.
#[derive(Clone, Debug, Default)]
pub(crate) struct ChatterWatch {
    history: History,
    state: ChatterState,
    /// The last spectrum with the wheel off the work.
    quiet: Option<Spectrum>,
    blindness: Option<Blindness>,
}

impl ChatterWatch {
    /// Resumes from what [`state`](Self::state) gave.
    pub(crate) fn new(state: ChatterState) -> Self {
        Self { state, ..Self::default() }
    }

    pub(crate) fn state(&self) -> &ChatterState {
        &self.state
    }

    /// Takes the next sample.
    pub(crate) fn push(&mut self, time_s: f64, value: f64) {
        self.history.push(time_s, value);
    }

    /// Samples are missing here.
    pub(crate) fn lose(&mut self) {
        self.history.lose();
    }

    /// The next part is the one that later parts are compared with.
    pub(crate) fn dressed(&mut self) {
        self.state = ChatterState::default();
    }

    /// Judges a finished cycle in which the wheel met the work, from the samples so far.
    pub(crate) fn cycle(&mut self, cycle: &ChatterCycle<'_>) -> ChatterReport {
        let heard = self.history.latest_s.is_some_and(|latest_s| latest_s >= cycle.start_s);
        let report = match heard.then(|| self.judge(cycle)).transpose() {
            Ok(Some(Some(report))) => {
                self.blindness = None;
                report
            }
            Ok(_) => ChatterReport::default(),
            Err(blindness) => {
                let is_news = self.blindness.replace(blindness) != Some(blindness);
                ChatterReport {
                    blind: is_news.then(|| self.explain(blindness)),
                    ..Default::default()
                }
            }
        };
        self.history.slices.retain(|slice| slice.start_s >= cycle.end_s);
        report
    }

    fn judge(&mut self, cycle: &ChatterCycle<'_>) -> Result<Option<ChatterReport>, Blindness> {
        let contact_s = cycle.start_s + cycle.contact_s.unwrap_or(0.0);
        // The signal may be running behind the cycle's boundaries.
        let heard_s = cycle.end_s.min(self.history.latest_s.unwrap_or(contact_s)) - contact_s;
        let mut slices = between(&self.history.slices, contact_s, cycle.end_s);
        if let Some(&last) = slices.last() {
            slices.retain(|slice| slice.spectrum.matches(&last.spectrum));
        } else if self.history.rate_hz().is_some_and(is_too_slow) {
            return Err(Blindness::TooSlow);
        }
        if !(SHORTEST_CUT_S..).contains(&heard_s) {
            return Ok(None);
        }
        let covered_s: f64 = slices.iter().map(|slice| slice.weight_s).sum();
        // Half a block is lost at each end, which is no gap.
        let edges_s = slices.first().map_or(0.0, |slice| 1.0 / slice.spectrum.bin_hz);
        if covered_s + edges_s < COVERAGE * (cycle.end_s - contact_s - 1.0).max(heard_s) {
            return Err(Blindness::Gaps);
        }
        let Some(cut) = Cut::new(&slices, contact_s, cycle.tau_s) else { return Ok(None) };
        if cut.is_flat() {
            return Err(Blindness::Flat);
        }
        let quiet = self.quiet_before(cycle.start_s, contact_s, &cut.loudest);
        self.quiet = quiet.or(self.quiet.take()).filter(|quiet| quiet.matches(&cut.loudest));
        let report = cut.judge(cycle, self.quiet.as_ref(), self.state.fingerprint(cycle.recipe));
        self.state.offer(cycle.recipe, &cut.loudest);
        Ok(Some(report))
    }

    /// The louder of idle time and of grinding air, when pumps and the work's drive are running.
    fn quiet_before(&self, start_s: f64, contact_s: f64, like: &Spectrum) -> Option<Spectrum> {
        let touch_s = contact_s - FIRST_TOUCH_S;
        let spans = [(start_s - IDLE_S, start_s.min(touch_s)), (start_s, touch_s)];
        let medians = spans.map(|(from_s, to_s)| {
            let slices = between(&self.history.slices, from_s, to_s).into_iter();
            let spectra = slices.map(|slice| &slice.spectrum).filter(|s| s.matches(like));
            Spectrum::median(&spectra.collect::<Vec<_>>())
        });
        Spectrum::highest(medians.iter().flatten())
    }

    fn explain(&self, blindness: Blindness) -> String {
        match blindness {
            Blindness::TooSlow => format!(
                "Vibration is sampled at {:.0} Hz, too slowly to show chatter, so none is \
                 reported. Sample it at {LOWEST_RATE_HZ} Hz at least, and at 5000 Hz if you can.",
                self.history.rate_hz().unwrap_or(0.0)
            ),
            Blindness::Gaps => "Vibration has too many gaps or uneven time stamps to show \
                                chatter, so none is reported. Read it from a device with its own \
                                sample clock."
                .into(),
            Blindness::Flat => "Vibration does not change, so no chatter is reported. Check the \
                                sensor, its supply and its address."
                .into(),
        }
    }
}

/// The slices that lie wholly between two times.
fn between(slices: &[Slice], from_s: f64, to_s: f64) -> Vec<&Slice> {
    slices.iter().filter(|slice| slice.start_s >= from_s && slice.end_s <= to_s).collect()
}
