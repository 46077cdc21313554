//! Decides from a cycle's spectra whether it chattered.

use super::forced::{CLEAR, Forced};
use super::fresh::Fingerprint;
use super::history::Slice;
use super::spectrum::Spectrum;
use super::{Chatter, ChatterCycle, ChatterReport, Vibration, VibrationSource};

/// Grinders are stiff: slower vibration comes from the floor or from the work's rotation.
const LOWEST_CHATTER_HZ: f64 = 70.0;
/// Chatter stands this far above its skirts. A resonance with 2 % damping that noise excites
/// stands 6 above them, and up to four times that in a cut that is only just stable.
const SHARP: f64 = 25.0;
/// Growth over parts is evidence of its own, so half as much will do with it.
const SHARP_OVER_PARTS: f64 = SHARP / 2.0;
/// Chatter is this many times what the same frequency has when the wheel is off the work.
const NEW: f64 = 4.0;
/// Forced vibration rises with the force, which gains a factor of 1.6 after one tau and about as
/// much over a wheel's life. Growth is clearly more than that.
const GROWN: f64 = 3.0;
/// A tone that does not grow must carry this share of all vibration's power to count.
const DOMINANT: f64 = 0.5;
/// A tone this many times the whole level with the wheel off the work counts even where it meets a
/// multiple of the wheel's speed or of the mains, as one frequency in six does by chance.
const OVERWHELMING: f64 = 10.0;
const CANDIDATES: usize = 16;
/// The cut is judged in so many windows at most, none shorter than `WINDOW_S`.
const WINDOWS: f64 = 16.0;
const WINDOW_S: f64 = 0.6;
/// How long the force is taken to build up where tau is unknown.
const USUAL_TAU_S: f64 = 1.0;

/// The spectra of one cut.
pub(super) struct Cut {
    mean: Spectrum,
    /// In order of time, from when the force has built up.
    windows: Vec<Spectrum>,
    /// Each bin's highest value in any window.
    pub(super) loudest: Spectrum,
}

/// One line, followed through the cut.
struct Tone {
    bin: usize,
    frequency_hz: f64,
    /// In the first window.
    early: f64,
    /// In the window where it is loudest.
    amplitude: f64,
    prominence: f64,
    /// Its share of that window's power.
    share: f64,
    /// In the first part after dressing.
    fresh: Option<f64>,
}

fn mean_of<'a>(slices: impl IntoIterator<Item = &'a &'a Slice>) -> Option<Spectrum> {
    Spectrum::mean(slices.into_iter().map(|slice| (&slice.spectrum, slice.weight_s)))
}

impl Cut {
    /// `slices` run from `contact_s` to the cycle's end.
    pub(super) fn new(slices: &[&Slice], contact_s: f64, tau_s: Option<f64>) -> Option<Self> {
        let span_s = slices.last()?.middle_s() - contact_s;
        let settled_s = contact_s + tau_s.unwrap_or(USUAL_TAU_S).min(span_s / 2.0);
        let settled = &slices[slices.partition_point(|slice| slice.middle_s() < settled_s)..];
        let first_s = settled.first()?.middle_s();
        let span_s = settled.last()?.middle_s() - first_s;
        let count = (span_s / WINDOW_S).floor().clamp(1.0, WINDOWS);
        let index = |slice: &Slice| {
            ((slice.middle_s() - first_s) / span_s * count).min(count - 1.0) as usize
        };
        let windows: Vec<_> =
            settled.chunk_by(|a, b| index(a) == index(b)).filter_map(mean_of).collect();
        Some(Self { mean: mean_of(slices)?, loudest: Spectrum::highest(&windows)?, windows })
    }

    pub(super) fn is_flat(&self) -> bool {
        self.mean.peaks().is_empty()
    }

    fn tone(&self, bin: usize, fresh: Option<&Fingerprint>) -> Option<Tone> {
        let louder = |a: &&Spectrum, b: &&Spectrum| a.amplitude(bin).total_cmp(&b.amplitude(bin));
        let window = self.windows.iter().max_by(louder)?;
        let (frequency_hz, amplitude) = (window.frequency_hz(bin), window.amplitude(bin));
        Some(Tone {
            bin,
            frequency_hz,
            early: self.windows.first()?.amplitude(bin),
            amplitude,
            prominence: window.prominence(bin),
            share: (amplitude / window.rms()).powi(2) / 2.0,
            fresh: fresh.and_then(|fresh| fresh.amplitude(frequency_hz, window.bin_hz)),
        })
    }

    /// `quiet` is the spectrum with the wheel off the work, and `fresh` that of an earlier part.
    pub(super) fn judge(
        &self,
        cycle: &ChatterCycle<'_>,
        quiet: Option<&Spectrum>,
        fresh: Option<&Fingerprint>,
    ) -> ChatterReport {
        let forced = Forced::new(quiet, &self.mean, cycle.wheel_rpm);
        let is_new = |&bin: &usize| {
            bin >= self.loudest.bin(LOWEST_CHATTER_HZ)
                && quiet.is_none_or(|q| self.loudest.amplitude(bin) >= NEW * q.amplitude(bin))
        };
        let chatter = (self.loudest.peaks().into_iter().filter(is_new).take(CANDIDATES))
            .filter_map(|bin| self.tone(bin, fresh))
            .find_map(|tone| Some((tone.verdict(&forced, quiet.map(Spectrum::rms))?, tone)));
        let strongest = (self.mean.peaks().first().copied())
            .filter(|&bin| self.mean.prominence(bin) >= CLEAR / 2.0)
            .and_then(|bin| self.tone(bin, fresh));
        let source = |tone: &Tone| match &chatter {
            Some((_, chatter)) if chatter.bin.abs_diff(tone.bin) <= 2 => VibrationSource::Chatter,
            _ => forced.source(self.mean.frequency_hz(tone.bin)).unwrap_or(VibrationSource::Other),
        };
        let chatter_tone = chatter.as_ref().map(|(_, tone)| tone);
        let followed = chatter_tone.or(strongest.as_ref());
        let growth = followed.filter(|_| self.windows.len() > 1).and_then(Tone::growth);
        let vibration = Vibration {
            vibration_rms: Some(self.mean.rms()),
            vibration_hz: strongest.as_ref().map(|tone| self.mean.frequency_hz(tone.bin)),
            vibration_source: strongest.as_ref().map(source),
            vibration_growth: growth,
            vibration_growth_since_dress: followed.and_then(Tone::growth_since_dress),
            vibration_band_hz: Some(self.mean.band_hz().round()),
            chatter: Some(chatter.as_ref().map_or(Chatter::None, |(kind, _)| *kind)),
            chatter_hz: chatter_tone.map(|tone| tone.frequency_hz),
            chatter_amplitude: chatter_tone.map(|tone| tone.amplitude),
        };
        let alarm = chatter.map(|(kind, tone)| tone.alarm(kind, cycle));
        ChatterReport { vibration, alarm, blind: None }
    }
}

impl Tone {
    fn growth(&self) -> Option<f64> {
        (self.early > 0.0).then(|| self.amplitude / self.early)
    }

    fn growth_since_dress(&self) -> Option<f64> {
        self.fresh.map(|fresh| self.amplitude / fresh)
    }

    /// What kind of chatter this is, if any.
    fn verdict(&self, forced: &Forced, quiet_rms: Option<f64>) -> Option<Chatter> {
        let source = forced.source(self.frequency_hz);
        if self.prominence < SHARP_OVER_PARTS || source == Some(VibrationSource::Unbalance) {
            return None;
        }
        let sharp = self.prominence >= SHARP;
        let grown = |factor: Option<f64>| factor.is_some_and(|factor| factor >= GROWN);
        // Waves on the wheel outlast the part, so they are there from the next one's first touch.
        if grown(self.fresh.map(|fresh| self.early / fresh)) {
            Some(Chatter::OverParts)
        } else if sharp && grown(self.growth()) {
            Some(Chatter::WithinPart)
        } else if grown(self.growth_since_dress()) {
            Some(Chatter::OverParts)
        } else {
            // Without growth, only the time off the work shows that the tone comes with the cut.
            let overwhelming = self.amplitude >= OVERWHELMING * quiet_rms?
                && !forced.is_background(self.frequency_hz);
            (sharp && self.share >= DOMINANT && (source.is_none() || overwhelming))
                .then_some(Chatter::Sustained)
        }
    }

    fn alarm(&self, kind: Chatter, cycle: &ChatterCycle<'_>) -> String {
        let frequency_hz = self.frequency_hz;
        let waves = |rpm: Option<f64>, on: &str| match rpm.filter(|rpm| *rpm > 0.0) {
            Some(rpm) => format!("about {:.0} waves on the {on}", frequency_hz * 60.0 / rpm),
            None => format!("waves on the {on}"),
        };
        match kind {
            Chatter::OverParts => format!(
                "Chatter at {frequency_hz:.0} Hz has grown {:.0}-fold over the parts since \
                 dressing, which points to {}. Dress the wheel.",
                self.growth_since_dress().unwrap_or(GROWN),
                waves(cycle.wheel_rpm, "wheel"),
            ),
            Chatter::WithinPart => format!(
                "Chatter at {frequency_hz:.0} Hz grew {:.0}-fold within the part, which points \
                 to {}. Lower the work speed.",
                self.growth().unwrap_or(GROWN),
                waves(cycle.work_rpm, "work"),
            ),
            Chatter::Sustained | Chatter::None => format!(
                "Chatter at {frequency_hz:.0} Hz was there as soon as the wheel cut. Lower the \
                 work speed, and check the clamping and the wheel."
            ),
        }
    }
}
