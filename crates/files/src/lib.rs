//! Who owns the files that the gateway keeps.
//!
//! A command run with `sudo` shares the service's data directory. What it makes there goes to the
//! directory's owner, or the service could not use it afterwards.

mod access;
mod create;

pub use access::{LockedOut, Need, is_denied};
pub use create::{create_dir_all, create_new};
