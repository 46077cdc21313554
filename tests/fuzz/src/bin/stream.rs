//! Any lines, at any pace, give batches that keep their promises.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| grindgate_driver_stream::fuzz::decode(bytes));
