//! Streams a recording through a monitor.
