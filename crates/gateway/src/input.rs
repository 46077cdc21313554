//! From a source's raw values to the readings of one machine's signal.

mod conversion;

use grindgate_core::{Reading, Signal};
use grindgate_driver::{Batch, Value};

pub(crate) use self::conversion::Conversion;
use self::conversion::{is_within, raw};
use crate::bits::StageBits;

const OUT_OF_RANGE: &str =
    "the value is outside the signal's `valid`. Check the device, or widen the range.";
const NO_VALUE: &str =
    "the device sends its code for \"no value\". Check its sensor and its range.";

/// One signal of one machine, as its source supplies it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct InputPlan {
    pub(crate) machine: String,
    pub(crate) signal: Signal,
    pub(crate) conversion: Conversion,
    pub(crate) delay_s: f64,
    /// Outside these a value is bad. They bound a measurement in the monitor's unit, and anything
    /// else as the number that the source gives.
    pub(crate) valid: Option<[f64; 2]>,
}

impl InputPlan {
    /// With no delay, and no limits on its values.
    pub(crate) fn new(machine: &str, signal: Signal, conversion: Conversion) -> Self {
        Self { machine: machine.into(), signal, conversion, delay_s: 0.0, valid: None }
    }

    /// Why a value of this address is not to be believed, if it is not.
    #[inline]
    fn objection(&self, batch: &Batch, address: usize, value: &Value) -> Option<&'static str> {
        let mut number = raw(value)?.number()?;
        if let Conversion::Scaled { scale, offset, .. } = self.conversion {
            if batch.is_code(address, number) {
                return Some(NO_VALUE);
            }
            number = number * scale + offset;
        }
        self.valid.is_some_and(|valid| !is_within(number, valid)).then_some(OUT_OF_RANGE)
    }
}

/// Converts one signal's samples, batch after batch.
pub(crate) struct Input {
    pub(crate) plan: InputPlan,
    bits: StageBits,
    /// `None` before the first reading, and after a gap.
    newest: Option<Reading>,
    /// The newest reading is to be emitted again.
    suspended: bool,
    /// Why the newest value could not be converted.
    complaint: Option<String>,
    /// Values that were not believed, since they were last taken.
    rejected: u64,
}

impl Input {
    pub(crate) fn new(plan: InputPlan) -> Self {
        Self {
            plan,
            bits: StageBits::default(),
            newest: None,
            suspended: false,
            complaint: None,
            rejected: 0,
        }
    }

    /// Emits the batch's readings in time order, and returns the time up to which they are complete.
    pub(crate) fn convert(&mut self, batch: &Batch, mut pass_on: impl FnMut(f64, Reading)) -> f64 {
        let InputPlan { conversion, delay_s, signal, .. } = &self.plan;
        let again = self.newest.take_if(|_| std::mem::take(&mut self.suspended));
        let mut emit = |time_s: f64, reading: Reading| {
            self.newest = Some(reading.clone());
            pass_on(time_s - delay_s, reading);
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
            Conversion::Bits(bits) => {
                let level = |address, value: &Value| {
                    let level = raw(value)?.number().map(|level| level != 0.0);
                    self.complaint = self.plan.objection(batch, address, value).map(Into::into);
                    self.rejected += u64::from(self.complaint.is_some());
                    level.filter(|_| self.complaint.is_none())
                };
                return self.bits.combine(bits, batch, level, emit) - delay_s;
            }
            Conversion::Scaled { address, .. }
            | Conversion::Stage { address, .. }
            | Conversion::Text { address, .. } => *address,
        };
        let Some((last, earlier)) = batch.series.get(address).and_then(|all| all.split_last())
        else {
            return batch.complete_until_s - delay_s;
        };
        let mut read = |value: &Value| {
            let objection = self.plan.objection(batch, address, value);
            self.rejected += u64::from(objection.is_some());
            objection.map_or_else(|| conversion.read(value), |why| Err(why.into()))
        };
        for sample in earlier {
            pass_on(sample.time_s - delay_s, read(&sample.value).unwrap_or(Reading::Bad));
        }
        let read = read(&last.value);
        self.complaint = read.as_ref().err().cloned();
        let newest = self.newest.insert(read.unwrap_or(Reading::Bad));
        pass_on(last.time_s - delay_s, newest.clone());
        batch.complete_until_s - delay_s
    }

    /// The time after which the signal may have changed without this batch or an earlier one
    /// telling of it.
    pub(crate) fn seen_until_s(&self, batch: &Batch) -> f64 {
        let each = self.plan.conversion.addresses().into_iter().map(|at| batch.seen_until_s(at));
        each.fold(batch.complete_until_s, f64::min) - self.plan.delay_s
    }

    /// How many values were out of range, or a code for no value, since the last call.
    pub(crate) fn take_rejected(&mut self) -> u64 {
        std::mem::take(&mut self.rejected)
    }

    /// Forgets what came before a gap.
    pub(crate) fn reset(&mut self) {
        *self = Self::new(self.plan.clone());
    }

    /// The source is silent but connected. If it speaks again it will have missed no change, and
    /// will not repeat a value that still holds, so the next batch starts with the newest reading.
    pub(crate) fn suspend(&mut self) {
        self.suspended = self.newest.is_some();
    }

    pub(crate) fn newest(&self) -> Option<&Reading> {
        self.newest.as_ref()
    }

    pub(crate) fn complaint(&self) -> Option<&str> {
        self.complaint.as_deref()
    }
}

#[cfg(test)]
mod tests {
    use grindgate_core::{Phase, Stage};
    use grindgate_recording::ValueMap;

    use super::*;

    fn convert(conversion: Conversion, values: &[Value]) -> (Vec<(f64, Reading)>, Input) {
        let plan = InputPlan { delay_s: 0.5, ..InputPlan::new("m", Signal::Stage, conversion) };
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

    /// The readings, and how many were rejected, for a batch of these numbers and then 0xFFFF.
    fn judged(
        conversion: Conversion,
        valid: Option<[f64; 2]>,
        numbers: &[f64],
    ) -> (Vec<Reading>, u64) {
        let mut input =
            Input::new(InputPlan { valid, ..InputPlan::new("m", Signal::Power, conversion) });
        let (mut batch, mut readings) = (Batch::new(1, 10.0), Vec::new());
        for (time_s, number) in (0..).zip(numbers) {
            batch.push(0, time_s.into(), Value::Number(*number));
        }
        batch.push_code(0, 9.0, 65535.0);
        input.convert(&batch, |_, reading| readings.push(reading));
        (readings, input.take_rejected())
    }

    #[test]
    fn a_measurement_outside_its_range_or_a_code_for_no_value_is_bad_and_counted() {
        let scaled = Conversion::Scaled { address: 0, scale: 0.1, offset: 0.0 };
        let (readings, rejected) = judged(scaled.clone(), Some([0.0, 0.3]), &[0.0, 3.0, 4.0, -1.0]);
        let is_bad: Vec<_> = readings.iter().map(|reading| *reading == Reading::Bad).collect();
        assert_eq!((is_bad, rejected), (vec![false, false, true, true, true], 3));
        assert_eq!(judged(scaled, None, &[]), (vec![Reading::Bad], 1));
    }

    #[test]
    fn a_count_or_a_bit_is_bad_only_outside_its_range() {
        let count = Conversion::Text { address: 0, map: ValueMap::default() };
        assert_eq!(judged(count.clone(), None, &[]), (vec![Reading::Text("65535".into())], 0));
        assert_eq!(judged(count, Some([1.0, 9999.0]), &[]), (vec![Reading::Bad], 1));
        let bits = Conversion::Bits(vec![(Phase::Stage(Stage::Roughing), 0)]);
        let readings = vec![Reading::Stage(Stage::Roughing), Reading::Bad];
        assert_eq!(judged(bits, Some([0.0, 1.0]), &[1.0]), (readings, 1));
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
