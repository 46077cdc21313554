//! Makes power fit to be looked at.

pub(crate) mod bins;
pub(crate) mod tape;
