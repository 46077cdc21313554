//! A power spectrum, and the lines in it.

/// A Hann window keeps a line within this many bins of its centre.
const LOBE: usize = 2;
/// Below this lie the work's rotation and the sensor's drift.
const LOWEST_HZ: f64 = 8.0;

/// Mean square in each bin: the bins add up to the signal's variance.
#[derive(Clone, Debug)]
pub(super) struct Spectrum {
    pub(super) bin_hz: f64,
    pub(super) power: Vec<f32>,
}

impl Spectrum {
    /// Whether the two came from the same sample rate, give or take a clock's error.
    pub(super) fn matches(&self, other: &Self) -> bool {
        self.power.len() == other.power.len() && (self.bin_hz / other.bin_hz - 1.0).abs() < 0.02
    }

    /// Moves toward `other` by `share` of the way.
    pub(super) fn blend(&mut self, other: &Self, share: f64) {
        self.bin_hz += (other.bin_hz - self.bin_hz) * share;
        for (own, other) in self.power.iter_mut().zip(&other.power) {
            *own += (other - *own) * share as f32;
        }
    }

    /// The mean of spectra, each with its weight.
    pub(super) fn mean<'a>(spectra: impl IntoIterator<Item = (&'a Self, f64)>) -> Option<Self> {
        let mut spectra = spectra.into_iter();
        let (first, mut total) = spectra.next()?;
        let mut mean = first.clone();
        for (spectrum, weight) in spectra {
            total += weight;
            mean.blend(spectrum, weight / total);
        }
        Some(mean)
    }

    /// Each bin's highest value.
    pub(super) fn highest<'a>(spectra: impl IntoIterator<Item = &'a Self>) -> Option<Self> {
        let mut spectra = spectra.into_iter();
        let mut highest = spectra.next()?.clone();
        for spectrum in spectra {
            for (own, other) in highest.power.iter_mut().zip(&spectrum.power) {
                *own = own.max(*other);
            }
        }
        Some(highest)
    }

    /// Each bin's median, which a knock or a dressing does not move.
    pub(super) fn median(spectra: &[&Self]) -> Option<Self> {
        let mut result = (*spectra.first()?).clone();
        let mut column = Vec::with_capacity(spectra.len());
        for (bin, power) in result.power.iter_mut().enumerate() {
            column.clear();
            column.extend(spectra.iter().filter_map(|spectrum| spectrum.power.get(bin)));
            *power = median(&mut column);
        }
        Some(result)
    }

    /// The highest frequency that can be trusted: a converter's filter rolls off above it.
    pub(super) fn band_hz(&self) -> f64 {
        0.9 * self.bin_hz * self.power.len().saturating_sub(1) as f64
    }

    pub(super) fn bin(&self, frequency_hz: f64) -> usize {
        (frequency_hz / self.bin_hz).round() as usize
    }

    fn first_bin(&self) -> usize {
        self.bin(LOWEST_HZ).max(LOBE)
    }

    fn around(&self, bin: usize, reach: usize) -> &[f32] {
        let end = bin.saturating_add(reach + 1).min(self.power.len());
        self.power.get(bin.saturating_sub(reach).max(1)..end).unwrap_or_default()
    }

    pub(super) fn rms(&self) -> f64 {
        self.power.iter().skip(self.first_bin()).map(|&power| f64::from(power)).sum::<f64>().sqrt()
    }

    /// The amplitude of a sine wave with the power of the line at this bin.
    pub(super) fn amplitude(&self, bin: usize) -> f64 {
        (2.0 * self.around(bin, LOBE).iter().map(|&power| f64::from(power)).sum::<f64>()).sqrt()
    }

    /// The frequency of the line at this bin: its centre of gravity, which is exact for a sine.
    pub(super) fn frequency_hz(&self, bin: usize) -> f64 {
        let weights = self.around(bin, LOBE).iter().map(|&power| f64::from(power));
        let first = bin.saturating_sub(LOBE).max(1);
        let moment: f64 = weights.clone().zip(first..).map(|(w, bin)| w * bin as f64).sum();
        let total: f64 = weights.sum();
        self.bin_hz * if total > 0.0 { moment / total } else { bin as f64 }
    }

    /// How far the line at this bin stands above its skirts, in amplitude.
    ///
    /// The skirts are the median over a quarter of the frequency to either side. A resonance with
    /// damping ratio z that noise excites stands about 0.125 / z above them.
    pub(super) fn prominence(&self, bin: usize) -> f64 {
        let peak = self.around(bin, 1).iter().copied().fold(0.0, f32::max);
        let skirts = median(&mut self.around(bin, (bin / 4).max(5 * LOBE)).to_vec());
        (f64::from(peak) / f64::from(skirts.max(f32::MIN_POSITIVE))).sqrt()
    }

    /// The bins of the local peaks, strongest first.
    pub(super) fn peaks(&self) -> Vec<usize> {
        let last = self.bin(self.band_hz()).min(self.power.len().saturating_sub(1));
        let is_peak = |&bin: &usize| {
            let own = self.power[bin];
            own > 0.0 && self.around(bin, LOBE).iter().all(|&other| other <= own)
        };
        let mut peaks: Vec<_> = (self.first_bin()..last)
            .filter(is_peak)
            .map(|bin| (self.amplitude(bin), bin))
            .collect();
        peaks.sort_by(|a, b| b.0.total_cmp(&a.0));
        peaks.into_iter().map(|(_, bin)| bin).collect()
    }
}

fn median(values: &mut [f32]) -> f32 {
    if values.is_empty() {
        return 0.0;
    }
    *values.select_nth_unstable_by(values.len() / 2, f32::total_cmp).1
}
