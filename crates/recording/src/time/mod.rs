//! Which columns tell the time, and what time each row has.

mod column;
mod course;
mod find;
mod order;
mod timeline;
mod timing;

pub(crate) use course::Course;
pub(crate) use find::TimeColumns;
pub(crate) use order::Order;
pub(crate) use timeline::Timeline;
pub(crate) use timing::{Timing, timings};
