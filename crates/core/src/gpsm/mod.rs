//! The grinding power signal model.
//!
//! Wheel, contact and workpiece give way like springs in series. The slide's feed `u` winds their
//! deflection `d` up, and the true removal rate `v` lets it down: `dd/dt = u - v`. Force, and with
//! it power, is in proportion to `d`.
//!
//! In the paper of Chi et al. force is also in proportion to `v`, so `d = tau v` and `v` is a
//! first-order lag of `u`. Real wheels take relatively more force for a thin chip:
//! `d = tau r (v / r)^e`, with `e` under 1 and `r` the rate at which tau is stated. The decay then
//! slows as it falls.

mod decay;
mod plunge;
mod stepper;

pub use decay::Decay;
pub(crate) use plunge::{FeedStep, Plunge, feed_at, mean_feed};
pub(crate) use stepper::{Fade, Stepper};
