//! A simulated grinder with its PLC, behind an OPC UA server and two serial DAQs.
//!
//! `cell` and `plc` are pure. `simulator` gives them their ports and their clock.

mod cell;
mod configuration;
mod plc;
mod simulator;
mod specs;

pub use simulator::Simulator;
pub use specs::ready_made;
