mod decoding;
mod running;
mod timing;

use grindgate_driver::{Batch, Sample, Value};

use crate::decode::{Decoder, Format};
use crate::quote::Quoter;

fn format(keys: &[&str]) -> Format {
    let keys = keys.iter().map(|&key| key.into()).collect();
    Format { keys, rate_hz: None, on_change: false, quoter: Quoter::default() }
}

/// The batch for these lines, which arrive together.
fn send(decoder: &mut Decoder<'_>, arrival_s: f64, lines: &str) -> Batch {
    decoder.push(format!("{lines}\n").as_bytes(), arrival_s).unwrap().unwrap()
}

fn values(series: &[Sample]) -> Vec<Value> {
    series.iter().map(|sample| sample.value.clone()).collect()
}
