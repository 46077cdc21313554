//! Reads and writes trace files.
