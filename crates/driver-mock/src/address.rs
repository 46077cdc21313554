//! What the simulated grinder offers to read and to write.

use grindgate_driver::{ConfigProblem, Value, closest};
use grindgate_physics::grinder::{Grinder, GrinderSample};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Readable {
    Power,
    Stage,
    /// As commanded, on the radius, with the override applied.
    Feed,
    Override,
    /// Slide travel from the start of the first cutting stage.
    Position,
    Vibration,
    /// Counts from 1, and changes half way through the idle time.
    PartId,
    Feature,
}

pub(crate) const READABLE: [(&str, Readable); 8] = [
    ("power", Readable::Power),
    ("stage", Readable::Stage),
    ("feed", Readable::Feed),
    ("override", Readable::Override),
    ("position", Readable::Position),
    ("vibration", Readable::Vibration),
    ("part_id", Readable::PartId),
    ("feature", Readable::Feature),
];

impl Readable {
    pub(crate) fn value(self, sample: &GrinderSample) -> Value {
        match self {
            Self::Power => Value::Number(sample.power_kw),
            Self::Stage => Value::Text(sample.stage.name().into()),
            Self::Feed => Value::Number(sample.feed_mm_s),
            Self::Override => Value::Number(sample.override_pct),
            Self::Position => Value::Number(sample.position_mm),
            Self::Vibration => Value::Number(sample.vibration),
            Self::PartId => Value::Text(sample.part.to_string().into()),
            Self::Feature => Value::Number(sample.feature.into()),
        }
    }

    /// Whether every sample is reported.
    pub(crate) fn is_sampled(self) -> bool {
        matches!(self, Self::Power | Self::Position | Self::Vibration)
    }

    /// Whether `now` says nothing new. Signals that move in steps are reported on change.
    pub(crate) fn repeats(self, before: &GrinderSample, now: &GrinderSample) -> bool {
        match self {
            Self::Power | Self::Position | Self::Vibration => false,
            Self::Stage => before.stage == now.stage,
            Self::Feed => before.feed_mm_s == now.feed_mm_s,
            Self::Override => before.override_pct == now.override_pct,
            Self::PartId => before.part == now.part,
            Self::Feature => before.feature == now.feature,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Writable {
    Override,
    Dwell,
    DressRequest,
    Heartbeat,
}

pub(crate) const WRITABLE: [(&str, Writable); 4] = [
    ("override", Writable::Override),
    ("dwell", Writable::Dwell),
    ("dress_request", Writable::DressRequest),
    ("heartbeat", Writable::Heartbeat),
];

impl Writable {
    pub(crate) fn check(self, value: f64) -> Result<f64, String> {
        let highest = match self {
            Self::Override => 500.0,
            Self::Dwell => 86_400.0,
            Self::DressRequest => 1.0,
            Self::Heartbeat => 32_767.0,
        };
        if (0.0..=highest).contains(&value) {
            Ok(value)
        } else {
            Err(format!("the simulated grinder takes 0 to {highest} here, not {value}"))
        }
    }

    pub(crate) fn apply(self, value: f64, grinder: &mut Grinder) {
        match self {
            Self::Override => grinder.set_override(value),
            Self::Dwell => grinder.set_dwell((value > 0.0).then_some(value)),
            Self::DressRequest if value > 0.0 => grinder.request_dress(),
            Self::DressRequest | Self::Heartbeat => {}
        }
    }
}

/// Looks each address up, and adds a problem for each that is unknown. `verb` is what is done to it.
pub(crate) fn resolve<T: Copy>(
    addresses: &[String],
    known: &[(&str, T)],
    verb: &str,
    problems: &mut Vec<ConfigProblem>,
) -> Vec<T> {
    let names = || known.iter().map(|(name, _)| *name);
    let find = |address: &String| {
        let found = known.iter().find(|(name, _)| name == address);
        if found.is_none() {
            let guess = closest(address, names()).map(|near| format!("Did you mean `{near}`? "));
            let list = names().collect::<Vec<_>>().join(", ");
            problems.push(ConfigProblem::address(
                address,
                format!("the simulated grinder has no address `{address}` to {verb}"),
                format!("{}Use one of: {list}.", guess.unwrap_or_default()),
            ));
        }
        found.map(|(_, item)| *item)
    };
    addresses.iter().filter_map(find).collect()
}
