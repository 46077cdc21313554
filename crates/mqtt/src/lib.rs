//! What the publisher and the `mqtt` driver share: the way to a broker, its failures in words, and
//! Sparkplug B's wire format.
//!
//! Only [`TlsConfig`] is meant for other programs. The rest is public for those two crates, and may
//! change with them.

mod endpoint;
mod failure;
#[doc(hidden)]
pub mod sparkplug;
mod tls;
#[doc(hidden)]
pub mod topic;

#[doc(hidden)]
pub use endpoint::{Endpoint, Settings};
#[doc(hidden)]
pub use failure::Failure;
pub use tls::TlsConfig;
