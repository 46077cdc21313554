//! No code: this crate is its list of dependencies.
//!
//! Cargo compiles a library once for each set of its features, and the set depends on what else is
//! being built. The demo alone would therefore share next to nothing with `cargo test --workspace`.
//! With this crate it asks for the same sets. No release includes it.
//!
//! `tests/lint/shared_build.py` names any feature that has to be added here.
