//! Makes power fit to be looked at.
//!
//! The `screen` keeps a meter's "no value" codes out. The `tape` holds the recent past, cleared of
//! spikes. `swing` finds a period and averages over it. What the signal's own lag and ringing did is
//! never taken out of the data: the model goes through the same `blur`.

pub(crate) mod bins;
pub(crate) mod blur;
pub(crate) mod screen;
pub(crate) mod swing;
pub(crate) mod tape;
