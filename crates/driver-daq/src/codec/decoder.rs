//! What every decoder does, and what it gives.

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Event {
    /// One value of each input, NaN where a line lacks it, and the logger's own time stamp.
    Scan { values: Vec<f64>, stamp_s: Option<f64> },
    /// About this many scans could not be read.
    Lost(u64),
}

/// Why a stream cannot go on until the device is restarted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Broken {
    Slipped,
    Overflowed,
}

pub(crate) trait Decoder: Send {
    fn push(&mut self, bytes: &[u8], events: &mut Vec<Event>) -> Result<(), Broken>;

    /// What it means that the device has fallen silent here.
    fn on_silence(&self) -> Result<(), Broken> {
        Ok(())
    }

    /// Scans that have arrived and have not been given out.
    fn held_scans(&self) -> u64 {
        0
    }
}
