//! The EtherNet/IP driver's replies.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| grindgate_driver_ethernet_ip::fuzz::replies(bytes));
