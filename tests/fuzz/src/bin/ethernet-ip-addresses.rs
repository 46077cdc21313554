//! The EtherNet/IP driver's addresses.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| grindgate_driver_ethernet_ip::fuzz::addresses(bytes));
