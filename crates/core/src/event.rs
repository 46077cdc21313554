//! Alarms and dressings.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Something that happened on a machine, worth a line in its log.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Event {
    pub schema: u32,
    /// Unique, and the same when the event is sent again.
    pub id: String,
    pub gateway: String,
    pub machine: String,
    /// What happened, in snake case, from a fixed list: `dressing`, `no_part`, `overload` and so on.
    pub kind: String,
    pub severity: Severity,
    /// A sentence for the operator.
    pub message: String,
    /// The cycle that raised it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cycle: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_ms: Option<i64>,
    /// Seconds into a recording.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub start_s: Option<f64>,
}

impl Event {
    /// Its kind, unless a host or a later release logged one that this release does not know.
    pub fn known_kind(&self) -> Option<EventKind> {
        EventKind::from_name(&self.kind)
    }

    pub fn is(&self, kind: EventKind) -> bool {
        self.kind == kind.name()
    }
}

/// The kinds of [`Event`] that the gateway raises.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum EventKind {
    /// A dressing was signalled or inferred.
    Dressing,
    /// The advice turned to `now`.
    DressDue,
    /// Dressing did not restore the wheel.
    DressIneffective,
    /// Parts go by and no limit can be judged.
    WearUnknown,
    /// Tau and power fell with no dressing.
    WheelBreakdown,
    /// Tau rose without Ks.
    StiffnessLoss,
    /// A part left the band of its kind.
    OffSignature,
    /// Parts of another kind are being ground, and no signal said so.
    NewSignature,
    /// A cycle made no contact.
    NoPart,
    StockHigh,
    StockLow,
    OutOfRound,
    Overload,
    BurnRisk,
    /// The first part's power is far from what its material predicts.
    UnexpectedPower,
    /// Most parts fall to the default recipe, though others exist.
    DefaultRecipe,
    Chatter,
    VibrationUnusable,
    /// The stage signal arrives too late for a raised feed.
    StageLate,
    /// Write-back changed its mode.
    WriteBack,
    /// The saved wheel state could not be read.
    StateLost,
    InternalError,
}

impl EventKind {
    pub const ALL: &[Self] = &[
        Self::Dressing,
        Self::DressDue,
        Self::DressIneffective,
        Self::WearUnknown,
        Self::WheelBreakdown,
        Self::StiffnessLoss,
        Self::OffSignature,
        Self::NewSignature,
        Self::NoPart,
        Self::StockHigh,
        Self::StockLow,
        Self::OutOfRound,
        Self::Overload,
        Self::BurnRisk,
        Self::UnexpectedPower,
        Self::DefaultRecipe,
        Self::Chatter,
        Self::VibrationUnusable,
        Self::StageLate,
        Self::WriteBack,
        Self::StateLost,
        Self::InternalError,
    ];

    /// What [`Event::kind`] holds.
    pub fn name(self) -> &'static str {
        match self {
            Self::Dressing => "dressing",
            Self::DressDue => "dress_due",
            Self::DressIneffective => "dress_ineffective",
            Self::WearUnknown => "wear_unknown",
            Self::WheelBreakdown => "wheel_breakdown",
            Self::StiffnessLoss => "stiffness_loss",
            Self::OffSignature => "off_signature",
            Self::NewSignature => "new_signature",
            Self::NoPart => "no_part",
            Self::StockHigh => "stock_high",
            Self::StockLow => "stock_low",
            Self::OutOfRound => "out_of_round",
            Self::Overload => "overload",
            Self::BurnRisk => "burn_risk",
            Self::UnexpectedPower => "unexpected_power",
            Self::DefaultRecipe => "default_recipe",
            Self::Chatter => "chatter",
            Self::VibrationUnusable => "vibration_unusable",
            Self::StageLate => "stage_late",
            Self::WriteBack => "write_back",
            Self::StateLost => "state_lost",
            Self::InternalError => "internal_error",
        }
    }

    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|kind| kind.name() == name)
    }
}

/// How urgent an [`Event`] is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    #[default]
    Info,
    Warning,
    Alarm,
}

/// An event before it has a machine, a time and an id.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Notice {
    pub kind: EventKind,
    pub message: String,
}

impl Notice {
    pub(crate) fn new(kind: EventKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    /// Parts of another kind have come, which may have been `seen` before.
    pub(crate) fn new_kind(seen: bool) -> Self {
        let which = if seen {
            "a kind seen before are being ground again"
        } else {
            "a new kind are being ground"
        };
        let message = format!(
            "Parts of {which}, and no signal said so. The wheel keeps its count and its wear."
        );
        Self::new(EventKind::NewSignature, message)
    }

    pub(crate) fn severity(&self) -> Severity {
        match self.kind {
            EventKind::Dressing | EventKind::NewSignature => Severity::Info,
            EventKind::Overload | EventKind::Chatter | EventKind::InternalError => Severity::Alarm,
            _ => Severity::Warning,
        }
    }
}
