//! The codecs and the pipeline on bytes alone, and the whole driver on ptys.

mod codecs;
mod devices;
mod families;
mod faults;
mod settings;
mod timing;

use grindgate_driver::ConfigProblem;
use proptest::test_runner::{Config as Cases, RngSeed};
use serde_json::{Value as Json, json};

use crate::plan::Plan;

fn try_plan(mut settings: Json, addresses: &[&str]) -> Result<Plan, Vec<ConfigProblem>> {
    settings["port"] = json!("/dev/null");
    let addresses: Vec<String> = addresses.iter().map(|&address| address.into()).collect();
    Plan::new(&serde_json::from_value(settings).unwrap(), &addresses, &[])
}

fn plan(settings: Json, addresses: &[&str]) -> Plan {
    try_plan(settings, addresses).unwrap()
}

/// Seeded cases. `PROPTEST_CASES` raises their number, which makes a fuzzer of any property.
fn seeded() -> Cases {
    Cases { rng_seed: RngSeed::Fixed(2108), failure_persistence: None, ..Cases::default() }
}

/// One scan of 14-bit codes in sync-bit framing.
fn sync_bit_scan(codes: &[u16]) -> Vec<u8> {
    let pairs = codes.iter().flat_map(|code| [(code << 1) as u8 | 1, (code >> 7 << 1) as u8 | 1]);
    let mut bytes: Vec<u8> = pairs.collect();
    bytes[0] &= !1;
    bytes
}
