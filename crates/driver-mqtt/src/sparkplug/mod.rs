//! Reads Sparkplug B metrics, as a host application that never speaks.

mod birth;
mod device;
mod memory;
mod metric;
mod node;

pub(crate) use self::birth::Births;
pub(crate) use self::memory::Memory;
pub(crate) use self::node::Node;
