//! One module for each command.

pub(crate) mod analyze;
pub(crate) mod browse;
pub(crate) mod compare;
pub(crate) mod plan_cycle;
pub(crate) mod plan_force;
pub(crate) mod plan_vibration;
pub(crate) mod simulate;
