//! What must hold for any bytes, however they are cut up and whenever they come.

use grindgate_driver::Value;

use crate::decode::{Decoder, Format};
use crate::quote::Quoter;

/// No text holds these bytes. Each ends a read, and gives the pause before that read.
const PAUSES_S: [(u8, f64); 5] =
    [(0xfb, 0.0), (0xfc, 0.02), (0xfd, 0.3), (0xfe, 0.8), (0xff, 70.0)];
/// How far a sample may be ahead of its arrival.
const LEAD_S: f64 = 0.21;

/// Panics unless the batches keep their promises, and the messages are fit to show.
pub fn decode(bytes: &[u8]) {
    let format = Format {
        keys: ["kw", "stage", "é"].map(String::from).into(),
        rate_hz: bytes.len().is_multiple_of(2).then_some(1000.0),
        on_change: bytes.len().is_multiple_of(5),
        quoter: Quoter::default(),
    };
    let mut decoder = Decoder::new(&format, 0.0);
    let (mut arrival_s, mut until_s, mut newest_s) = (1.0, 0.0, [0.0; 3]);
    for read in bytes.split_inclusive(|&byte| byte >= PAUSES_S[0].0) {
        let pause = PAUSES_S.iter().find(|(mark, _)| read.last() == Some(mark));
        arrival_s += pause.map_or(0.02, |(_, pause_s)| *pause_s);
        let read = &read[..read.len() - usize::from(pause.is_some())];
        let Ok(batch) = decoder.push(read, arrival_s) else { return };
        let problems = (0..format.keys.len()).filter_map(|index| decoder.problem(index));
        for text in problems.chain(decoder.complaint().map(String::from)) {
            assert!(text.len() < 2000 && !text.contains(char::is_control), "{text:?}");
        }
        assert!(decoder.offset_s().is_none_or(f64::is_finite));
        let Some(batch) = batch else { continue };
        assert_eq!(batch.series.len(), newest_s.len());
        for (series, newest_s) in batch.series.iter().zip(&mut newest_s) {
            for sample in series {
                let allowed = f64::max(*newest_s, until_s)..=arrival_s + LEAD_S;
                assert!(allowed.contains(&sample.time_s), "{sample:?} is not in {allowed:?}");
                assert!(!matches!(sample.value, Value::Number(n) if !n.is_finite()));
                *newest_s = sample.time_s;
            }
        }
        assert!((until_s..=arrival_s + LEAD_S).contains(&batch.complete_until_s), "{batch:?}");
        until_s = batch.complete_until_s;
        assert!(newest_s.iter().chain([&until_s]).all(|time_s| *time_s <= decoder.newest_s()));
    }
}
