//! The S7 driver's addresses.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| grindgate_driver_s7::fuzz::addresses(bytes));
