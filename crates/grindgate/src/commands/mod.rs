//! One module for each command.

pub(crate) mod analyze;
#[cfg(feature = "opcua")]
pub(crate) mod browse;
pub(crate) mod check;
pub(crate) mod compare;
#[cfg(feature = "demo")]
pub(crate) mod demo;
pub(crate) mod health;
pub(crate) mod inspect;
pub(crate) mod plan_cycle;
pub(crate) mod plan_force;
pub(crate) mod plan_vibration;
pub(crate) mod record;
pub(crate) mod reload;
pub(crate) mod run;
pub(crate) mod schema;
#[cfg(feature = "simulate")]
pub(crate) mod simulate;
