//! Vibration of a surface grinder, after "A Model and Application of Vibratory Surface Grinding",
//! J. Manuf. Sci. Eng. 140(10), 2018.
//!
//! Table, holder and spindle have eight degrees of freedom. The force follows Werner's law, and
//! waves regenerate on the work after a pass and on the wheel after a revolution. Wheel and work
//! touch at a point, so waves shorter than the arc of contact, which a real wheel smooths away,
//! regenerate here: the chatter limit errs on the low side.
//!
//! The model agrees with the paper that its plain cut is unstable, but not that the shaker cures
//! it. The shaker varies the work's speed by 5 %, which the force law turns into 3 % of force and
//! next to no change in the mean. Waves grow as fast with it as without, from a larger start.
//! Whatever relieves a real cut is not in the law.

mod response;
mod run;
mod simulation;
mod spec;
mod stability;
mod structure;
#[cfg(test)]
mod tests;

pub use response::{AxisResponse, Peak, Response};
pub use run::{Pass, Run};
pub use simulation::{Moment, Simulation};
pub use spec::{Holder, Machine, Mode, Passes, Shaker, Spindle, Table, Wheel};
pub use stability::{Limit, Stability};
