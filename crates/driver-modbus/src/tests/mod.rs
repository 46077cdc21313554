//! The pure parts on their own, and the whole driver against a device on loopback and on a pty.

mod device;
mod faults;
mod pure;
#[path = "../../../driver/tests/support/reader.rs"]
mod reader;
mod writes;
