//! What a raw value stands for.

use grindgate_core::{Phase, Reading};
use grindgate_driver::Value;
use grindgate_recording::{Raw, ValueMap};

/// Scaling may carry a value that lies on a limit this far beyond it, as a share of it.
const ROUNDING: f64 = 1e-12;

/// Addresses are indices into the source's batches.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Conversion {
    Scaled {
        address: usize,
        scale: f64,
        offset: f64,
    },
    Stage {
        address: usize,
        map: ValueMap,
    },
    Text {
        address: usize,
        map: ValueMap,
    },
    /// In the order of the cycle.
    Bits(Vec<(Phase, usize)>),
}

impl Conversion {
    pub(crate) fn addresses(&self) -> Vec<usize> {
        match self {
            Self::Scaled { address, .. }
            | Self::Stage { address, .. }
            | Self::Text { address, .. } => vec![*address],
            Self::Bits(bits) => bits.iter().map(|(_, address)| *address).collect(),
        }
    }

    /// The reading for a value of the one address, or why there is none.
    #[inline]
    pub(super) fn read(&self, value: &Value) -> Result<Reading, String> {
        let Some(raw) = raw(value) else { return Ok(Reading::Bad) };
        match self {
            Self::Bits(_) => Ok(Reading::Bad),
            Self::Scaled { scale, offset, .. } => (raw.number())
                .map(|number| number * scale + offset)
                .filter(|scaled| scaled.is_finite())
                .map(Reading::Number)
                .ok_or_else(|| {
                    format!("the value {:?} is not a number. Check the address.", raw.text())
                }),
            Self::Stage { map, .. } => map.stage(raw).ok_or_else(|| {
                format!("the stage {:?} is unknown. Add it to the signal's `map`.", raw.text())
            }),
            Self::Text { map, .. } => Ok(map.text(raw)),
        }
    }
}

/// `None` for a bad value.
pub(super) fn raw(value: &Value) -> Option<Raw<'_>> {
    match value {
        Value::Number(number) => Some(Raw::Number(*number)),
        Value::Text(text) => Some(Raw::Text(text)),
        Value::Bad => None,
    }
}

pub(super) fn is_within(number: f64, [lowest, highest]: [f64; 2]) -> bool {
    let slack = |limit: f64| ROUNDING * limit.abs();
    (lowest - slack(lowest)..=highest + slack(highest)).contains(&number)
}
