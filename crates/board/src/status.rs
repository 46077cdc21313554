//! What is known about each machine, each source and the way out.

use std::collections::BTreeMap;
use std::sync::Arc;

use grindgate_core::{CycleRecord, DressAdvice, FeedAdvice, LiveEstimate, Signal, Stage};
use schemars::JsonSchema;
use serde::Serialize;

/// Whether a signal's values can be used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Health {
    /// Nothing has arrived yet.
    #[default]
    Waiting,
    Good,
    /// The source is up, but it marks this value as bad or cannot find it.
    Bad,
    /// The source is up, but silent.
    Stale,
    /// The source is down.
    Down,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct SignalStatus {
    pub source: String,
    pub health: Health,
    /// Why it is not good, and what to do.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
}

impl SignalStatus {
    pub fn new(source: &str, health: Health) -> Self {
        Self { source: source.into(), health, cause: None }
    }
}

/// One machine, now. Live values are `None` while their signal is not good.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct MachineStatus {
    pub signals: BTreeMap<Signal, SignalStatus>,
    pub stage: Option<Stage>,
    /// The stage signal says that a cycle is running, and not in which stage.
    pub running: bool,
    /// Total spindle power.
    pub power_kw: Option<f64>,
    /// Idle power plus drag: the level that grinding power and its band are counted from.
    pub baseline_kw: Option<f64>,
    pub recipe: String,
    /// The recipe's band of grinding power.
    pub power_band_kw: Option<[f64; 2]>,
    /// For the part in the machine.
    pub estimate: Option<LiveEstimate>,
    /// It may have lapsed: see its `valid_until_ms`.
    pub feed: Option<FeedAdvice>,
    pub dress: Option<DressAdvice>,
    pub last_cycle: Option<Arc<CycleRecord>>,
    /// The newest cycle with a good fit.
    pub last_good_cycle: Option<Arc<CycleRecord>>,
}

impl MachineStatus {
    /// Whether power is arriving, without which nothing about the machine is current.
    pub fn is_live(&self) -> bool {
        self.signals.get(&Signal::Power).is_some_and(|power| power.health == Health::Good)
    }
}

/// One source, now. Counters run from when it was started, which a reload may do again.
#[derive(Clone, Debug, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct SourceStatus {
    pub driver: String,
    pub up: bool,
    /// Why it is down, and what to do.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
    pub warnings: Vec<String>,
    pub samples: u64,
    pub samples_dropped: u64,
    pub reconnects: u64,
    /// The source's clock minus the gateway's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock_offset_s: Option<f64>,
}

/// The link to the broker.
#[derive(Clone, Debug, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct BrokerStatus {
    pub configured: bool,
    pub connected: bool,
    /// Why it is not connected, and what to do.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
}

impl BrokerStatus {
    /// Before any attempt to connect.
    pub fn new(configured: bool) -> Self {
        Self { configured, ..Self::default() }
    }
}

/// The database.
#[derive(Clone, Debug, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct StoreStatus {
    /// A full disk, a file set aside, or the like, and what to do.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub alarm: Option<String>,
    pub outbox_messages: u64,
    pub size_bytes: u64,
    /// What retention or a full queue dropped, by a fixed list of kinds.
    pub dropped: BTreeMap<&'static str, u64>,
}
