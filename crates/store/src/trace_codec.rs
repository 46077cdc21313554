//! Packs a trace into a few bits a value, since every byte written wears the flash.
//!
//! Each column is rounded to a power of ten and predicted from its last one or two values. The
//! misses are written as exponential-Golomb codes. Gaps and stages are written as runs.
//!
//! The usual curve follows last, after a set bit. A trace without one ends in zeros there, and a
//! reader that does not know of it stops before it, so it needs no new format.

use grindgate_core::{Stage, Trace, UsualPoint};

const FORMAT: u64 = 1;

/// Stages by their stored number. Append only.
const STAGES: [Stage; 8] = [
    Stage::Idle,
    Stage::Approach,
    Stage::Roughing,
    Stage::SemiFinishing,
    Stage::Finishing,
    Stage::SparkOut,
    Stage::Retract,
    Stage::Dressing,
];

/// Bounds what a damaged blob can make the decoder allocate.
const MOST_POINTS: usize = 1 << 20;
/// Bounds a rounded value, so that its prediction cannot overflow.
const LARGEST_COUNT: f64 = 1e15;

pub(crate) fn encode(trace: &Trace) -> Vec<u8> {
    let mut out = BitWriter::default();
    out.bits(FORMAT, 8);
    // The significant digits kept. Feed needs most: it spans rapid approach to finishing.
    let columns = [
        (&trace.time_s, 6),
        (&trace.power_kw, 4),
        (&trace.feed_mm_s, 7),
        (&trace.model_kw, 4),
        (&trace.commanded_um, 5),
        (&trace.removed_um, 5),
    ];
    for (values, digits) in columns {
        encode_column(&mut out, values, digits);
    }
    let number = |stage| STAGES.iter().position(|known| known == stage).unwrap_or(0) as u64;
    out.runs(&trace.stage.iter().map(number).collect::<Vec<_>>());
    if !trace.usual.is_empty() {
        out.bits(1, 1);
        encode_usual(&mut out, &trace.usual);
    }
    out.finish()
}

/// `None` if the blob is damaged or of a later format.
pub(crate) fn decode(bytes: &[u8]) -> Option<Trace> {
    let mut input = BitReader { bytes, position: 0 };
    if input.bits(8)? != FORMAT {
        return None;
    }
    let mut trace = Trace::default();
    for column in [
        &mut trace.time_s,
        &mut trace.power_kw,
        &mut trace.feed_mm_s,
        &mut trace.model_kw,
        &mut trace.commanded_um,
        &mut trace.removed_um,
    ] {
        *column = decode_column(&mut input)?;
    }
    let stage = |number: u64| STAGES.get(usize::try_from(number).ok()?).copied();
    trace.stage = input.runs()?.into_iter().map(stage).collect::<Option<_>>()?;
    if input.bits(1) == Some(1) {
        trace.usual = decode_usual(&mut input)?;
    }
    Some(trace)
}

/// The band is written as its two widths, which change slowly and need few digits.
fn encode_usual(out: &mut BitWriter, points: &[UsualPoint]) {
    let mut column = |digits, value: fn(&UsualPoint) -> f32| {
        encode_column(out, &points.iter().map(value).collect::<Vec<_>>(), digits);
    };
    column(4, |point| point.time_s);
    column(4, |point| point.power_kw);
    column(3, |point| point.power_kw - point.low_kw);
    column(3, |point| point.high_kw - point.power_kw);
}

fn decode_usual(input: &mut BitReader<'_>) -> Option<Vec<UsualPoint>> {
    let mut column = || decode_column(input);
    let (time_s, power_kw, below_kw, above_kw) = (column()?, column()?, column()?, column()?);
    let point = |(index, time_s): (usize, f32)| {
        let power_kw = *power_kw.get(index)?;
        let (low_kw, high_kw) = (power_kw - below_kw.get(index)?, power_kw + above_kw.get(index)?);
        Some(UsualPoint { time_s, power_kw, low_kw, high_kw })
    };
    time_s.into_iter().enumerate().map(point).collect()
}

fn encode_column(out: &mut BitWriter, values: &[f32], digits: i32) {
    out.runs(&values.iter().map(|value| u64::from(value.is_finite())).collect::<Vec<_>>());
    let known: Vec<f32> = values.iter().copied().filter(|value| value.is_finite()).collect();
    let exponent = magnitude(&known) + 1 - digits;
    let scale = 10f64.powi(-exponent);
    let round = |value: &f32| (f64::from(*value) * scale).round();
    let counts: Vec<i64> =
        known.iter().map(|v| round(v).clamp(-LARGEST_COUNT, LARGEST_COUNT) as i64).collect();

    let misses = |follow_slope| {
        let mut predictor = Predictor::new(follow_slope);
        let misses: Vec<u64> = counts.iter().map(|&count| zigzag(predictor.miss(count))).collect();
        let width: u64 = misses.iter().map(|miss| u64::from(bit_length(*miss))).sum();
        (width, follow_slope, misses)
    };
    let (width, follow_slope, misses) =
        std::cmp::min_by_key(misses(false), misses(true), |(width, ..)| *width);
    let low_bits = width / misses.len().max(1) as u64;

    out.golomb(zigzag(exponent.into()), 0);
    out.bits(follow_slope.into(), 1);
    out.bits(low_bits, 6);
    for miss in misses {
        out.golomb(miss, low_bits as u32);
    }
}

fn decode_column(input: &mut BitReader<'_>) -> Option<Vec<f32>> {
    let known = input.runs()?;
    let step = 10f64.powi(unzigzag(input.golomb(0)?).try_into().ok()?);
    let mut predictor = Predictor::new(input.bits(1)? == 1);
    let low_bits = input.bits(6)? as u32;
    let value = |known| match known {
        0 => Some(f32::NAN),
        _ => Some((predictor.count(unzigzag(input.golomb(low_bits)?)) as f64 * step) as f32),
    };
    known.into_iter().map(value).collect()
}

/// The power of ten of the column's large values. The top tenth is left out, so that a spike does
/// not coarsen the rest.
fn magnitude(values: &[f32]) -> i32 {
    let mut sizes: Vec<f32> = values.iter().map(|v| v.abs()).filter(|size| *size > 0.0).collect();
    if sizes.is_empty() {
        return 0;
    }
    let rank = (sizes.len() - 1) * 9 / 10;
    sizes.select_nth_unstable_by(rank, f32::total_cmp).1.log10().floor() as i32
}

/// Expects the last value again, or the last slope to go on.
struct Predictor {
    follow_slope: bool,
    last: i64,
    slope: i64,
}

impl Predictor {
    fn new(follow_slope: bool) -> Self {
        Self { follow_slope, last: 0, slope: 0 }
    }

    fn miss(&mut self, count: i64) -> i64 {
        let miss = count - self.last - self.slope;
        self.count(miss);
        miss
    }

    fn count(&mut self, miss: i64) -> i64 {
        let change = self.slope.wrapping_add(miss);
        self.last = self.last.wrapping_add(change);
        self.slope = if self.follow_slope { change } else { 0 };
        self.last
    }
}

fn zigzag(value: i64) -> u64 {
    ((value << 1) ^ (value >> 63)) as u64
}

fn unzigzag(code: u64) -> i64 {
    (code >> 1) as i64 ^ -((code & 1) as i64)
}

fn bit_length(value: u64) -> u32 {
    u64::BITS - value.leading_zeros()
}

#[derive(Default)]
struct BitWriter {
    bytes: Vec<u8>,
    pending: u128,
    pending_bits: u32,
}

impl BitWriter {
    fn bits(&mut self, value: u64, count: u32) {
        self.pending = self.pending << count | u128::from(value);
        self.pending_bits += count;
        while self.pending_bits >= 8 {
            self.pending_bits -= 8;
            self.bytes.push((self.pending >> self.pending_bits) as u8);
        }
    }

    fn golomb(&mut self, value: u64, low_bits: u32) {
        let code = value + (1 << low_bits);
        let length = bit_length(code);
        self.bits(0, length - 1 - low_bits);
        self.bits(code, length);
    }

    fn runs(&mut self, values: &[u64]) {
        for run in values.chunk_by(PartialEq::eq) {
            self.golomb(run.len() as u64, 0);
            self.golomb(run[0], 0);
        }
        self.golomb(0, 0);
    }

    fn finish(mut self) -> Vec<u8> {
        self.bits(0, 7);
        self.bytes
    }
}

struct BitReader<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl BitReader<'_> {
    fn bits(&mut self, count: u32) -> Option<u64> {
        (0..count).try_fold(0, |value, _| {
            let bit = self.bytes.get(self.position / 8)? >> (7 - self.position % 8) & 1;
            self.position += 1;
            Some(value << 1 | u64::from(bit))
        })
    }

    fn golomb(&mut self, low_bits: u32) -> Option<u64> {
        let mut length = low_bits;
        while self.bits(1)? == 0 {
            length += 1;
            if length >= u64::BITS {
                return None;
            }
        }
        Some((1 << length | self.bits(length)?) - (1 << low_bits))
    }

    fn runs(&mut self) -> Option<Vec<u64>> {
        let mut values = Vec::new();
        loop {
            let length = usize::try_from(self.golomb(0)?).ok()?;
            if length == 0 {
                return Some(values);
            }
            let end = values.len().checked_add(length).filter(|end| *end <= MOST_POINTS)?;
            values.resize(end, self.golomb(0)?);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    /// Fifteen seconds of first-order rise with 20 W of noise.
    fn ground_part() -> Trace {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        let time_s: Vec<f32> = (0..2000).map(|i| i as f32 * 0.0075 - 0.5).collect();
        let column = |f: &dyn Fn(f32) -> f32| time_s.iter().map(|t| f(*t)).collect::<Vec<_>>();
        let rise = |t: f32| 1.0 - (-t.max(0.0) / 0.8).exp();
        let model_kw = column(&|t| 0.4 + 1.1 * rise(t));
        let mut trace = Trace::default();
        trace.power_kw =
            model_kw.iter().map(|kw| kw + random.random_range(-0.035..0.035)).collect();
        trace.stage = time_s.iter().map(|t| STAGES[(t / 2.0) as usize]).collect();
        trace.feed_mm_s = column(&|t| if t < 2.0 { 5.0 } else { 0.00512 });
        trace.commanded_um = column(&|t| 40.0 * t.max(0.0));
        trace.removed_um = column(&|t| 40.0 * (t.max(0.0) - 0.8 * rise(t)));
        trace.model_kw = model_kw;
        trace.time_s = time_s;
        trace
    }

    fn assert_close(read: &[f32], written: &[f32], tolerance: f32) {
        assert_eq!(read.len(), written.len());
        for (read, written) in read.iter().zip(written) {
            let same_gap = read.is_nan() && !written.is_finite();
            assert!(same_gap || (read - written).abs() <= tolerance, "{read} for {written}");
        }
    }

    #[test]
    fn a_full_trace_takes_under_5_kb_and_keeps_its_digits() {
        let trace = ground_part();
        let bytes = encode(&trace);
        assert!(bytes.len() < 5000, "{} bytes", bytes.len());
        let read = decode(&bytes).unwrap();
        assert_close(&read.time_s, &trace.time_s, 0.000_051);
        assert_close(&read.power_kw, &trace.power_kw, 0.000_51);
        assert_close(&read.model_kw, &trace.model_kw, 0.000_51);
        assert_close(&read.feed_mm_s, &trace.feed_mm_s, 0.000_001);
        assert_close(&read.commanded_um, &trace.commanded_um, 0.005_1);
        assert_close(&read.removed_um, &trace.removed_um, 0.005_1);
        assert_eq!(read.stage, trace.stage);
    }

    #[test]
    fn the_usual_curve_adds_under_500_bytes_and_leaves_the_rest_as_it_was() {
        let mut trace = ground_part();
        let bare = encode(&trace);
        let picked = trace.time_s.iter().zip(&trace.power_kw).step_by(16);
        let point = |(&time_s, &power_kw): (&f32, &f32)| {
            let width_kw = 0.03 + 0.04 * power_kw;
            UsualPoint {
                time_s,
                power_kw,
                low_kw: power_kw - width_kw,
                high_kw: power_kw + width_kw,
            }
        };
        trace.usual = picked.map(point).collect();
        let bytes = encode(&trace);
        assert!(bytes.len() < bare.len() + 500, "{} bytes more", bytes.len() - bare.len());
        assert!(bytes.starts_with(&bare[..bare.len() - 1]));
        let read = decode(&bytes).unwrap().usual;
        assert_eq!(read.len(), trace.usual.len());
        for (read, written) in read.iter().zip(&trace.usual) {
            let levels = |point: &UsualPoint| [point.power_kw, point.low_kw, point.high_kw];
            assert_close(&[read.time_s], &[written.time_s], 0.005_1);
            assert_close(&levels(read), &levels(written), 0.000_6);
        }
        assert_eq!(decode(&bytes[..bytes.len() - 20]), None);
    }

    #[test]
    fn a_trace_of_the_first_release_is_read() {
        let mut trace = Trace::default();
        (trace.time_s, trace.power_kw) = (vec![0.0, 0.5, 1.0], vec![3.5, 4.25, 4.5]);
        trace.stage = vec![Stage::Idle, Stage::Roughing, Stage::Roughing];
        let stored = [
            1, 34, 140, 141, 0, 0, 30, 133, 1, 0, 138, 97, 100, 107, 27, 185, 62, 145, 128, 38, 1,
            16, 2, 32, 2, 183,
        ];
        assert_eq!(decode(&stored), Some(trace));
    }

    #[test]
    fn gaps_spikes_and_unknown_columns_survive() {
        let mut trace = ground_part();
        trace.model_kw = Vec::new();
        trace.stage = Vec::new();
        trace.power_kw[..3].fill(f32::NAN);
        trace.power_kw[700] = 900.0;
        trace.power_kw[1999] = f32::INFINITY;
        let read = decode(&encode(&trace)).unwrap();
        assert_close(&read.power_kw, &trace.power_kw, 0.000_51);
        assert!(read.model_kw.is_empty() && read.stage.is_empty());
        assert_eq!(decode(&encode(&Trace::default())), Some(Trace::default()));
    }

    #[test]
    fn every_stage_has_a_stored_number() {
        let mut trace = Trace::default();
        trace.stage = Stage::ALL.to_vec();
        assert_eq!(decode(&encode(&trace)), Some(trace));
    }

    #[test]
    fn any_floats_encode_and_any_damage_is_survived() {
        let mut random = ChaCha8Rng::seed_from_u64(2);
        for _ in 0..300 {
            let power_kw: Vec<_> = (0..40).map(|_| f32::from_bits(random.random())).collect();
            let mut trace = Trace::default();
            let point = |&kw| UsualPoint { time_s: kw, power_kw: kw, low_kw: -kw, high_kw: 1.0 };
            trace.usual = power_kw[..5].iter().map(point).collect();
            trace.power_kw = power_kw;
            let mut bytes = encode(&trace);
            assert_eq!(decode(&bytes).unwrap().power_kw.len(), 40);
            assert_eq!(decode(&bytes[..bytes.len() / 2]), None);
            let at = random.random_range(1..bytes.len());
            bytes[at] = random.random();
            decode(&bytes);
        }
    }
}
