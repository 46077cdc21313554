#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| grindgate_driver_mqtt::fuzz::address(bytes));
