//! What a running source hands to the gateway.

use std::collections::BTreeMap;
use std::time::Instant;

use crate::{Batch, Fault};

/// What the consumer of a source receives, in order.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Delivery {
    Batch {
        batch: Batch,
        arrived: Instant,
    },
    /// The connection ended or batches were dropped: samples are missing here.
    Gap,
    /// A finite source has no more.
    End,
}

/// How a source is doing.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct SourceHealth {
    pub up: bool,
    /// Why the last connection ended; `None` while it is up.
    pub fault: Option<Fault>,
    /// Why its values are held back although it is up: the PLC's counter stands still.
    pub stale: Option<String>,
    /// By index of address.
    pub address_problems: BTreeMap<usize, String>,
    pub warnings: BTreeMap<&'static str, String>,
    pub samples: u64,
    pub samples_dropped: u64,
    /// Connections that failed or could not be opened.
    pub reconnects: u64,
    pub clock_offset_s: Option<f64>,
}
