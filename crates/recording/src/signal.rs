//! Where the monitor's signals meet a recording's channels.

use grindgate_core::Signal;

use crate::Channel;

/// Why a signal cannot be given in a unit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum UnitMiss {
    /// The signal is measured, but in one of these units.
    NotAmong(Vec<&'static str>),
    /// The signal is a name or a count, and has no unit.
    Unitless,
}

impl Channel {
    /// The signal that the channel carries. Time is none.
    pub fn signal(self) -> Option<Signal> {
        Some(match self {
            Self::Time => return None,
            Self::Power => Signal::Power,
            Self::Stage => Signal::Stage,
            Self::Feed => Signal::Feed,
            Self::Override => Signal::Override,
            Self::Position => Signal::Position,
            Self::SpindleRpm => Signal::SpindleRpm,
            Self::Vibration => Signal::Vibration,
            Self::Program => Signal::Program,
            Self::PartId => Signal::PartId,
            Self::Feature => Signal::Feature,
        })
    }

    /// The channel that carries a signal. Each signal has one.
    pub fn of(signal: Signal) -> Self {
        let found = Self::ALL.into_iter().find(|channel| channel.signal() == Some(signal));
        found.expect("a test walks every signal that core has, and finds each a channel")
    }
}

/// What a signal's value in `unit` is multiplied by to give the unit that the monitor takes.
/// Vibration is kept in whatever unit it comes, so any unit gives 1 there, and only there.
pub fn unit_factor(signal: Signal, unit: &str) -> Result<f64, UnitMiss> {
    match Channel::of(signal) {
        Channel::Vibration => Ok(1.0),
        channel if channel.units().is_empty() => Err(UnitMiss::Unitless),
        channel => channel.unit_factor(unit).ok_or_else(|| UnitMiss::NotAmong(channel.units())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `Signal` is open to additions, so the compiler cannot tell of a new one. Its schema can.
    #[test]
    fn every_signal_has_a_channel_of_its_own_name() {
        let schema = schemars::schema_for!(Signal);
        let variants = schema.get("oneOf").unwrap().as_array().unwrap();
        assert_eq!(variants.len(), Channel::ALL.len() - 1);
        for variant in variants {
            let signal: Signal = serde_json::from_value(variant["const"].clone()).unwrap();
            assert_eq!(Channel::of(signal).name(), signal.name());
        }
    }

    #[test]
    fn only_vibration_takes_a_unit_that_is_not_known() {
        assert_eq!(unit_factor(Signal::Power, "W"), Ok(1e-3));
        assert_eq!(unit_factor(Signal::Vibration, "furlongs"), Ok(1.0));
        assert_eq!(unit_factor(Signal::Power, "V"), Err(UnitMiss::NotAmong(vec!["kW", "W", "hp"])));
        assert_eq!(unit_factor(Signal::Feature, "mm"), Err(UnitMiss::Unitless));
    }
}
