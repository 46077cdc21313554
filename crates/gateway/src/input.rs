//! From a source's raw values to the readings of one machine's signal.

use grindgate_core::{Reading, Signal, Stage};
use grindgate_driver::{Batch, Value};

use crate::bits::StageBits;

/// Text from a machine is cut to this length, so that records stay small.
const MAX_TEXT_CHARS: usize = 200;

/// One signal of one machine, as its source supplies it.
#[derive(Clone, Debug, PartialEq)]
pub struct InputPlan {
    pub machine: String,
    pub signal: Signal,
    pub conversion: Conversion,
    pub delay_s: f64,
}

impl InputPlan {
    /// With no delay, and no limits on its values.
    pub fn new(machine: &str, signal: Signal, conversion: Conversion) -> Self {
        Self { machine: machine.into(), signal, conversion, delay_s: 0.0 }
    }
}

/// Addresses are indices into the source's batches.
#[derive(Clone, Debug, PartialEq)]
pub enum Conversion {
    Scaled {
        address: usize,
        scale: f64,
        offset: f64,
    },
    Stage {
        address: usize,
        map: ValueMap,
    },
    Text {
        address: usize,
        map: ValueMap,
    },
    /// In the order of the cycle.
    Bits(Vec<(Stage, usize)>),
}

impl Conversion {
    pub fn addresses(&self) -> Vec<usize> {
        match self {
            Self::Scaled { address, .. }
            | Self::Stage { address, .. }
            | Self::Text { address, .. } => {
                vec![*address]
            }
            Self::Bits(bits) => bits.iter().map(|(_, address)| *address).collect(),
        }
    }

    /// The reading for a value of the one address, or why there is none.
    fn read(&self, value: &Value) -> Result<Reading, String> {
        let text = || match value {
            Value::Text(text) => text.trim().chars().take(MAX_TEXT_CHARS).collect(),
            Value::Number(number) => number.to_string(),
            Value::Bad => String::new(),
        };
        match (self, value) {
            (_, Value::Bad) | (Self::Bits(_), _) => Ok(Reading::Bad),
            (Self::Scaled { scale, offset, .. }, _) => number(value)
                .map(|raw| raw * scale + offset)
                .filter(|scaled| scaled.is_finite())
                .map(Reading::Number)
                .ok_or_else(|| {
                    format!("the value {:?} is not a number. Check the address.", text())
                }),
            (Self::Stage { map, .. }, _) => {
                let named = || match value {
                    Value::Text(name) => Stage::from_name(name).map(Reading::Stage),
                    _ => None,
                };
                map.get(value).or_else(named).or_else(|| map.other.clone()).ok_or_else(|| {
                    format!("the stage {:?} is unknown. Add it to the signal's `map`.", text())
                })
            }
            (Self::Text { map, .. }, _) => {
                let mapped = map.get(value).or_else(|| map.other.clone());
                Ok(mapped.unwrap_or_else(|| Reading::Text(text().into())))
            }
        }
    }
}

pub(crate) fn number(value: &Value) -> Option<f64> {
    match value {
        Value::Number(number) => Some(*number),
        Value::Text(text) => parse_number(text),
        Value::Bad => None,
    }
    .filter(|number| number.is_finite())
}

fn parse_number(text: &str) -> Option<f64> {
    match text.trim() {
        text if text.eq_ignore_ascii_case("true") => Some(1.0),
        text if text.eq_ignore_ascii_case("false") => Some(0.0),
        text => text.parse().ok(),
    }
}

/// A signal's `map`. Numbers match by value, and text in any letter case.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ValueMap {
    entries: Vec<(String, Option<f64>, Reading)>,
    other: Option<Reading>,
}

impl ValueMap {
    pub(crate) fn insert(&mut self, raw: &str, reading: Reading) {
        match raw {
            "other" => self.other = Some(reading),
            _ => {
                let number = parse_number(raw).filter(|number| number.is_finite());
                self.entries.push((raw.into(), number, reading));
            }
        }
    }

    fn get(&self, value: &Value) -> Option<Reading> {
        let found = self.entries.iter().find(|(raw, key, _)| match (key, value) {
            (Some(key), _) => number(value) == Some(*key),
            (None, Value::Text(text)) => raw.eq_ignore_ascii_case(text.trim()),
            (None, _) => false,
        });
        found.map(|(_, _, reading)| reading.clone())
    }
}

/// Converts one signal's samples, batch after batch.
pub struct Input {
    pub plan: InputPlan,
    bits: StageBits,
    /// `None` before the first reading, and after a gap.
    newest: Option<Reading>,
    /// The newest reading is to be emitted again.
    suspended: bool,
    /// Why the newest value could not be converted.
    complaint: Option<String>,
}

impl Input {
    pub fn new(plan: InputPlan) -> Self {
        Self { plan, bits: StageBits::default(), newest: None, suspended: false, complaint: None }
    }

    /// Emits the batch's readings in time order, and returns the time up to which they are complete.
    pub fn convert(&mut self, batch: &Batch, mut emit: impl FnMut(f64, Reading)) -> f64 {
        let InputPlan { conversion, delay_s, signal, .. } = &self.plan;
        let again = self.newest.take_if(|_| std::mem::take(&mut self.suspended));
        let mut emit = |time_s: f64, reading: Reading| {
            self.newest = Some(reading.clone());
            emit(time_s - delay_s, reading);
        };
        if let Some(reading) = again.filter(|_| !matches!(signal, Signal::Vibration)) {
            let firsts = batch.series.iter().filter_map(|series| series.first());
            let time_s = firsts.fold(batch.complete_until_s, |s, first| s.min(first.time_s));
            // Of two readings with one time only the first counts, and that must be the new one.
            let is_replaced = match conversion {
                Conversion::Scaled { address, .. } => (batch.series.get(*address))
                    .and_then(|series| series.first())
                    .is_some_and(|first| first.time_s <= time_s),
                _ => false,
            };
            if !is_replaced {
                emit(time_s, reading);
            }
        }
        let address = match conversion {
            Conversion::Bits(bits) => return self.bits.combine(bits, batch, emit) - delay_s,
            Conversion::Scaled { address, .. }
            | Conversion::Stage { address, .. }
            | Conversion::Text { address, .. } => *address,
        };
        for sample in batch.series.get(address).into_iter().flatten() {
            let read = conversion.read(&sample.value);
            self.complaint = read.as_ref().err().cloned();
            emit(sample.time_s, read.unwrap_or(Reading::Bad));
        }
        batch.complete_until_s - delay_s
    }

    /// Forgets what came before a gap.
    pub fn reset(&mut self) {
        *self = Self::new(self.plan.clone());
    }

    /// The source is silent but connected. If it speaks again it will have missed no change, and
    /// will not repeat a value that still holds, so the next batch starts with the newest reading.
    pub fn suspend(&mut self) {
        self.suspended = self.newest.is_some();
    }

    pub fn newest(&self) -> Option<&Reading> {
        self.newest.as_ref()
    }

    pub fn complaint(&self) -> Option<&str> {
        self.complaint.as_deref()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn convert(conversion: Conversion, values: &[Value]) -> (Vec<(f64, Reading)>, Input) {
        let plan =
            InputPlan { machine: "m".into(), signal: Signal::Stage, conversion, delay_s: 0.5 };
        let mut batch = Batch::new(1, 10.0);
        values.iter().for_each(|value| batch.push(0, 2.0, value.clone()));
        let (mut input, mut readings) = (Input::new(plan), Vec::new());
        assert_eq!(input.convert(&batch, |time_s, reading| readings.push((time_s, reading))), 9.5);
        (readings, input)
    }

    fn text(text: &str) -> Value {
        Value::Text(text.into())
    }

    #[test]
    fn numbers_are_scaled_and_delayed_and_anything_else_is_bad() {
        let scaled = Conversion::Scaled { address: 0, scale: 2.0, offset: 1.0 };
        let values = [Value::Number(3.0), text(" 4.5"), Value::Number(f64::MAX), text("n/a")];
        let (readings, input) = convert(scaled, &values);
        let expected = [Reading::Number(7.0), Reading::Number(10.0), Reading::Bad, Reading::Bad];
        assert_eq!(readings, expected.map(|reading| (1.5, reading)));
        assert!(input.complaint().unwrap().contains("\"n/a\" is not a number"));
    }

    #[test]
    fn a_value_outlasts_a_silence_but_not_a_gap() {
        let conversion = Conversion::Text { address: 0, map: ValueMap::default() };
        let (_, mut input) = convert(conversion, &[text("RING_6205")]);
        let mut readings = Vec::new();
        input.suspend();
        input.convert(&Batch::new(1, 20.0), |time_s, reading| readings.push((time_s, reading)));
        input.suspend();
        input.reset();
        input.convert(&Batch::new(1, 30.0), |time_s, reading| readings.push((time_s, reading)));
        assert_eq!(readings, [(19.5, Reading::Text("RING_6205".into()))]);
    }

    #[test]
    fn a_stage_comes_from_the_map_or_its_name_and_is_never_guessed() {
        let mut map = ValueMap::default();
        map.insert("1", Reading::Stage(Stage::Roughing));
        map.insert("Ausfeuern", Reading::Stage(Stage::SparkOut));
        let values =
            [Value::Number(1.0), text("AUSFEUERN"), text("Semi-finish"), Value::Number(7.0)];
        let (readings, input) =
            convert(Conversion::Stage { address: 0, map: map.clone() }, &values);
        let stages = [Stage::Roughing, Stage::SparkOut, Stage::SemiFinishing].map(Reading::Stage);
        assert!(readings.iter().map(|(_, r)| r).eq(stages.iter().chain([&Reading::Bad])));
        assert!(input.complaint().unwrap().contains("\"7\" is unknown"));

        map.insert("other", Reading::Stage(Stage::Idle));
        let (readings, _) = convert(Conversion::Stage { address: 0, map }, &values);
        assert_eq!(readings[3].1, Reading::Stage(Stage::Idle));
    }

    #[test]
    fn a_value_from_before_a_silence_does_not_displace_the_first_one_after_it() {
        let scaled = Conversion::Scaled { address: 0, scale: 1.0, offset: 0.0 };
        let (_, mut input) = convert(scaled, &[Value::Number(3.0)]);
        let (mut batch, mut readings) = (Batch::new(1, 20.0), Vec::new());
        batch.push(0, 20.0, Value::Number(1.0));
        input.suspend();
        input.convert(&batch, |time_s, reading| readings.push((time_s, reading)));
        assert_eq!(readings, [(19.5, Reading::Number(1.0))]);
    }
}
