//! The driver against a server in this process, under the real supervisor.

mod commissioning;
mod recovery;
mod rig;
mod security;
mod timing;
mod values;
