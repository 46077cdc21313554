//! Which columns tell the time, and what time each row has.

mod course;
mod find;
mod order;
mod timeline;

pub(crate) use course::Course;
pub(crate) use find::TimeColumns;
pub(crate) use order::Order;
pub(crate) use timeline::Timeline;
