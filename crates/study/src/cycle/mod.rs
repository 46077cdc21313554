//! The shortest fixed recipe within the limits, beside today's.

mod optimise;
mod plan;
mod request;
mod survey;

pub use optimise::{Cycle, Limits, Wheel};
pub use plan::{Plan, stage_values, tidy, verdict, yaml};
pub use request::Request;
pub use survey::{Survey, Surveys};
