//! Judges a few seconds of one signal.

use grindgate_core::{Reading, Signal};

use super::misread::RawNumbers;

/// Below this the fit cannot follow a transient; see the accuracy table in docs/model.md.
const SLOWEST_POWER_HZ: f64 = 9.0;
/// Chatter lies between about 100 Hz and a few kHz.
const SLOWEST_VIBRATION_HZ: f64 = 900.0;
const MAX_TEXTS: usize = 8;
/// No grinder's spindle draws this much.
const MOST_KW: f64 = 500.0;
/// No unit makes a signal larger than this, or smaller without being zero. Words or bytes in the
/// wrong order do, as does a float that is read as an integer, or the reverse.
const SENSIBLE: std::ops::RangeInclusive<f64> = 1e-20..=1e3 * MOST_KW;

/// What a signal is good for. The texts say what is wrong, and what to do.
#[derive(Debug, PartialEq)]
pub enum Verdict {
    Sound,
    Doubtful(String),
    Failed(String),
}

pub(super) struct Samples {
    signal: Signal,
    span_s: Option<[f64; 2]>,
    good: u64,
    bad: u64,
    range: Option<[f64; 2]>,
    texts: Vec<String>,
    pub(super) raw: RawNumbers,
}

impl Samples {
    pub(super) fn new(signal: Signal) -> Self {
        let (texts, raw) = Default::default();
        Self { signal, span_s: None, good: 0, bad: 0, range: None, texts, raw }
    }

    pub(super) fn add(&mut self, time_s: f64, reading: Reading) {
        widen(&mut self.span_s, time_s);
        *(if reading == Reading::Bad { &mut self.bad } else { &mut self.good }) += 1;
        let text = match &reading {
            Reading::Number(value) => return widen(&mut self.range, *value),
            Reading::Stage(stage) => stage.name(),
            Reading::Text(text) => text,
            Reading::Bad => return,
        };
        if self.texts.len() < MAX_TEXTS && !self.texts.iter().any(|seen| seen == text) {
            self.texts.push(text.into());
        }
    }

    /// The signal was watched until this time.
    pub(super) fn until(&mut self, time_s: f64) {
        if self.span_s.is_some() {
            widen(&mut self.span_s, time_s);
        }
    }

    fn rate_hz(&self) -> Option<f64> {
        let [from_s, to_s] = self.span_s.filter(|[from_s, to_s]| to_s > from_s)?;
        Some((self.good + self.bad - 1) as f64 / (to_s - from_s))
    }

    pub(super) fn summary(&self) -> String {
        let unit = match self.signal {
            Signal::Power => " kW",
            Signal::Feed => " mm/s",
            Signal::Override => " %",
            Signal::Position => " mm",
            Signal::SpindleRpm => " r/min",
            _ => "",
        };
        let values = match self.range {
            Some([low, high]) if self.is_garbled() => format!("{low:.1e} to {high:.1e}{unit}"),
            Some([low, high]) if low == high => format!("{low:.3}{unit}"),
            Some([low, high]) => format!("{low:.3} to {high:.3}{unit}"),
            None => self.texts.join(", "),
        };
        match self.rate_hz().filter(|rate_hz| *rate_hz >= 1.0) {
            _ if self.good == 0 => String::new(),
            Some(rate_hz) => format!("{values}, {rate_hz:.0} values a second"),
            None => format!("{values}, changing seldom"),
        }
    }

    fn is_garbled(&self) -> bool {
        // Where `valid` has rejected every value, the source's own numbers are all there is.
        let size = self.range.map_or(self.raw.largest(), |[low, high]| low.abs().max(high.abs()));
        // Vibration may be in a converter's raw counts.
        size != 0.0
            && !SENSIBLE.contains(&size)
            && (self.signal != Signal::Vibration || size > 1e10)
    }

    /// Says which wrong type or order of bytes would explain the values, if one does.
    fn hint(&self) -> Option<String> {
        // Vibration jumps about by nature.
        let is_garbled = self.is_garbled();
        self.raw.hint(is_garbled).filter(|_| is_garbled || self.signal != Signal::Vibration)
    }

    pub(super) fn with_hint(&self, advice: &str) -> String {
        self.hint().map_or(advice.into(), |hint| format!("{advice} {hint}"))
    }

    pub(super) fn verdict(&self) -> Verdict {
        let [low, high] = self.range.unwrap_or_default();
        let size = low.abs().max(high.abs());
        let rate_hz = self.rate_hz().unwrap_or(0.0);
        let doubt = match self.signal {
            _ if self.is_garbled() => {
                "no unit explains that size. Check the address's type, its order of words and \
                 bytes, and `scale`."
            }
            _ if self.hint().is_some() => "it jumps about, as no machine's signal does.",
            _ if self.bad > self.good / 20 + 1 => {
                "many values are bad. Check the wiring and the device."
            }
            Signal::Program | Signal::PartId if self.texts.iter().all(String::is_empty) => {
                "the text is empty. If it should not be, check the address and its order of bytes."
            }
            Signal::Feature if low < 0.0 || low.fract() != 0.0 || high.fract() != 0.0 => {
                "a feature is a whole number from 1. Check the address, `scale` and `offset`."
            }
            Signal::Power if size > MOST_KW => {
                "that is over 500 kW. If it is in watts, add `unit: W`. If not, check the \
                 address's type."
            }
            Signal::Power if high < 0.0 => {
                "power is negative. Check `scale`, `offset` and the polarity."
            }
            Signal::Power if low == high => {
                "it never changed. Check that the spindle runs, and the address."
            }
            Signal::Power if rate_hz < SLOWEST_POWER_HZ => {
                "the fit needs 10 values a second, and does better with 100. Sample faster."
            }
            Signal::Feed if size > 50.0 => {
                "that is fast for an infeed. If it is in mm/min, add `unit: mm/min`."
            }
            Signal::Override if size > 0.0 && size <= 2.5 => {
                "that looks like a ratio. If so, add `scale: 100`."
            }
            Signal::Override if size > 500.0 || low < 0.0 => {
                "that is not a percentage. Check `scale`."
            }
            Signal::Vibration if rate_hz < SLOWEST_VIBRATION_HZ => {
                "that is too slow to show most chatter. Sample at several kHz."
            }
            _ => return Verdict::Sound,
        };
        Verdict::Doubtful(self.with_hint(doubt))
    }
}

fn widen(range: &mut Option<[f64; 2]>, value: f64) {
    let [low, high] = range.unwrap_or([value; 2]);
    *range = Some([low.min(value), high.max(value)]);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(signal: Signal, rate_hz: u32, level: f64) -> String {
        let mut survey = Samples::new(signal);
        for i in 0..4 * rate_hz {
            let value = level * (1.0 + 0.01 * f64::from(i % 2));
            survey.add(f64::from(i) / f64::from(rate_hz), Reading::Number(value));
        }
        format!("{:?}", survey.verdict())
    }

    #[test]
    fn a_wrong_unit_sign_or_rate_is_doubted_with_its_fix() {
        assert_eq!(verdict(Signal::Power, 10, 3.6), "Sound");
        assert!(verdict(Signal::Power, 100, 3600.0).contains("unit: W"));
        for (signal, garbled) in
            [(Signal::Power, 1e34), (Signal::Power, 2.4e8), (Signal::Feed, 2e-41)]
        {
            assert!(verdict(signal, 100, garbled).contains("order of words"), "{garbled}");
        }
        assert!(verdict(Signal::Feature, 10, 2.0).contains("whole number"));
        assert!(verdict(Signal::Power, 100, -3.6).contains("polarity"));
        assert!(verdict(Signal::Power, 100, 0.0).contains("never changed"));
        assert!(verdict(Signal::Power, 2, 3.6).contains("Sample faster"));
        assert!(verdict(Signal::Feed, 10, 600.0).contains("mm/min"));
        assert!(verdict(Signal::Override, 10, 1.0).contains("scale: 100"));
        assert!(verdict(Signal::Vibration, 100, 1.0).contains("too slow"));
    }

    #[test]
    fn text_that_stays_empty_is_doubted() {
        let mut samples = Samples::new(Signal::PartId);
        samples.add(0.0, Reading::Text("".into()));
        assert!(format!("{:?}", samples.verdict()).contains("the text is empty"));
        samples.add(1.0, Reading::Text("A7".into()));
        assert_eq!(samples.verdict(), Verdict::Sound);
    }
}
