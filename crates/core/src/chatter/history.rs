//! Turns samples into spectra, and keeps them in bounded memory until a cycle asks for them.

use std::f64::consts::TAU;
use std::fmt;
use std::sync::Arc;

use rustfft::algorithm::Radix4;
use rustfft::num_complex::Complex;
use rustfft::{Fft, FftDirection};

use super::spectrum::Spectrum;

/// Slower than this shows nothing above 225 Hz, and most chatter lies there.
pub(super) const LOWEST_RATE_HZ: f64 = 500.0;
/// A clock that runs a little slow must not blind the watch.
const RATE_SLACK: f64 = 0.98;
/// A block lasts between this and twice this, which makes bins of 2.5 to 5 Hz.
const BLOCK_S: f64 = 0.2;
const SHORTEST_BLOCK: usize = 128;
const LONGEST_BLOCK: usize = 8192;
/// With the longest block, these take 3 MB.
const SLICES: usize = 192;
/// Time stamps are often rounded to a millisecond.
const STAMP_SLACK_S: f64 = 0.002;
/// The square of anything larger would not fit a spectrum.
const LARGEST_VALUE: f64 = 1e15;

/// The mean spectrum of some neighbouring blocks.
#[derive(Clone, Debug)]
pub(super) struct Slice {
    pub(super) start_s: f64,
    pub(super) end_s: f64,
    /// How much signal is in it.
    pub(super) weight_s: f64,
    pub(super) spectrum: Spectrum,
}

impl Slice {
    pub(super) fn middle_s(&self) -> f64 {
        (self.start_s + self.end_s) / 2.0
    }
}

#[derive(Clone)]
struct Transform {
    fft: Arc<Radix4<f64>>,
    window: Vec<f64>,
}

impl fmt::Debug for Transform {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Transform({})", self.window.len())
    }
}

impl Transform {
    fn new(length: usize) -> Self {
        let hann = |index| 0.5 - 0.5 * (TAU * index as f64 / length as f64).cos();
        // Lengths are powers of two. A planner would bring code for all others, and slow the build.
        let fft = Arc::new(Radix4::new(length, FftDirection::Forward));
        Self { fft, window: (0..length).map(hann).collect() }
    }

    fn spectrum(&self, block: &[(f64, f64)], rate_hz: f64) -> Option<Spectrum> {
        let length = block.len() as f64;
        let mean = block.iter().map(|(_, value)| value).sum::<f64>() / length;
        let windowed = block.iter().zip(&self.window).map(|((_, value), w)| (value - mean) * w);
        let mut output: Vec<_> = windowed.map(Complex::from).collect();
        (output.len() == self.window.len()).then(|| self.fft.process(&mut output))?;
        output.truncate(block.len() / 2 + 1);
        // Both halves of the spectrum, over the Hann window's mean square of 3/8.
        let scale = 2.0 / (0.375 * length * length);
        let power = output.iter().map(|bin| (bin.norm_sqr() * scale) as f32).collect();
        Some(Spectrum { bin_hz: rate_hz / length, power })
    }
}

#[derive(Clone, Debug)]
pub(super) struct History {
    /// Times and values of the block that is filling.
    block: Vec<(f64, f64)>,
    length: usize,
    transform: Option<Transform>,
    /// Oldest first.
    pub(super) slices: Vec<Slice>,
    rate_hz: Option<f64>,
    /// The time of the last good sample.
    pub(super) latest_s: Option<f64>,
}

impl Default for History {
    fn default() -> Self {
        let (block, slices) = (Vec::new(), Vec::new());
        Self {
            block,
            length: SHORTEST_BLOCK,
            transform: None,
            slices,
            rate_hz: None,
            latest_s: None,
        }
    }
}

pub(super) fn is_too_slow(rate_hz: f64) -> bool {
    rate_hz < LOWEST_RATE_HZ * RATE_SLACK
}

impl History {
    pub(super) fn push(&mut self, time_s: f64, value: f64) {
        if !time_s.is_finite() || !(..LARGEST_VALUE).contains(&value.abs()) {
            return self.lose();
        }
        if self.latest_s.is_some_and(|latest_s| time_s < latest_s) {
            self.lose();
            self.slices.retain(|slice| slice.end_s <= time_s);
        }
        self.latest_s = Some(time_s);
        self.block.push((time_s, value));
        if self.block.len() >= self.length {
            self.close_block();
        }
    }

    pub(super) fn lose(&mut self) {
        self.block.clear();
    }

    /// The sample rate of the last full block, or else of the samples so far.
    pub(super) fn rate_hz(&self) -> Option<f64> {
        self.rate_hz.or_else(|| self.block_rate_hz()).filter(|rate_hz| rate_hz.is_finite())
    }

    fn block_rate_hz(&self) -> Option<f64> {
        let [(first_s, _), .., (last_s, _)] = self.block[..] else { return None };
        Some((self.block.len() - 1) as f64 / (last_s - first_s))
    }

    fn close_block(&mut self) {
        let Some(rate_hz) = self.block_rate_hz() else { return };
        let longest_step_s = 2.5 / rate_hz + STAMP_SLACK_S;
        let mut steps = self.block.windows(2);
        if let Some(gap) = steps.rposition(|pair| pair[1].0 - pair[0].0 > longest_step_s) {
            // A hole would smear every line, so the block starts again after it.
            self.block.drain(..=gap);
            return;
        }
        self.rate_hz = Some(rate_hz);
        let wanted = ((BLOCK_S * rate_hz) as usize).clamp(SHORTEST_BLOCK, LONGEST_BLOCK);
        // The margins keep a rate on the border between two lengths from flapping.
        let suits = (0.9..2.2).contains(&(self.length as f64 / wanted as f64));
        if !suits {
            self.length = wanted.next_power_of_two();
        }
        if !suits && self.block.len() < self.length {
            return;
        }
        if !suits || is_too_slow(rate_hz) || rate_hz.is_infinite() {
            return self.lose();
        }
        self.transform.take_if(|transform| transform.window.len() != self.length);
        let transform = self.transform.get_or_insert_with(|| Transform::new(self.length));
        if let Some(spectrum) = transform.spectrum(&self.block, rate_hz) {
            let start_s = self.block[0].0;
            let block_s = self.length as f64 / rate_hz;
            // Blocks overlap by half, so that the window hides nothing.
            let weight_s = block_s / 2.0;
            self.keep(Slice { start_s, end_s: start_s + block_s, weight_s, spectrum });
        }
        self.block.drain(..self.length / 2);
    }

    /// Makes room by merging the two neighbours that are shortest for their age. So a cycle of any
    /// length, after idle time of any length, is still seen in dozens of slices.
    fn keep(&mut self, slice: Slice) {
        if self.slices.len() >= SLICES {
            let pairs = self.slices.windows(2).enumerate();
            let finest = pairs
                .filter(|(_, pair)| pair[0].spectrum.matches(&pair[1].spectrum))
                .map(|(index, pair)| {
                    ((pair[1].end_s - pair[0].start_s) / (slice.end_s - pair[0].start_s), index)
                })
                .min_by(|a, b| a.0.total_cmp(&b.0));
            if let Some((_, index)) = finest {
                let later = self.slices.remove(index + 1);
                let merged = &mut self.slices[index];
                merged.end_s = later.end_s;
                merged.weight_s += later.weight_s;
                merged.spectrum.blend(&later.spectrum, later.weight_s / merged.weight_s);
            } else {
                self.slices.remove(0);
            }
        }
        self.slices.push(slice);
    }
}
