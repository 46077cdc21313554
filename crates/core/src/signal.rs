//! The signals of a grinder, and the stages of its cycle.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A part of the grinding cycle. A cycle may skip or repeat any.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    Idle,
    Approach,
    Roughing,
    SemiFinishing,
    Finishing,
    SparkOut,
    Retract,
    Dressing,
}

impl Stage {
    pub const ALL: [Stage; 8] = [
        Self::Idle,
        Self::Approach,
        Self::Roughing,
        Self::SemiFinishing,
        Self::Finishing,
        Self::SparkOut,
        Self::Retract,
        Self::Dressing,
    ];

    /// The name used in payloads, recordings and configuration.
    pub fn name(self) -> &'static str {
        match self {
            Self::Idle => "idle",
            Self::Approach => "approach",
            Self::Roughing => "roughing",
            Self::SemiFinishing => "semi_finishing",
            Self::Finishing => "finishing",
            Self::SparkOut => "spark_out",
            Self::Retract => "retract",
            Self::Dressing => "dressing",
        }
    }

    /// Reads a stage as people spell it: any letter case and punctuation, with or without "-ing",
    /// as in "Semi-finish", "Sparking out" and "Rough grinding".
    pub fn from_name(text: &str) -> Option<Self> {
        if let Some(exact) = Self::ALL.into_iter().find(|stage| stage.name() == text) {
            return Some(exact);
        }
        let typed = stem(text);
        Self::ALL.into_iter().find(|stage| stem(stage.name()) == typed)
    }

    /// Whether the wheel is meant to be on the part.
    pub fn is_cutting(self) -> bool {
        matches!(self, Self::Roughing | Self::SemiFinishing | Self::Finishing | Self::SparkOut)
    }
}

fn stem(name: &str) -> String {
    let letters = name.chars().filter(|c| c.is_alphanumeric()).map(|c| c.to_ascii_lowercase());
    letters.collect::<String>().replace("ing", "").replace("grind", "")
}

fn unknown_stage<E: serde::de::Error>(text: &str, names: &[&str]) -> E {
    E::custom(format!("unknown stage `{text}`, expected one of `{}`", names.join("`, `")))
}

impl<'de> Deserialize<'de> for Stage {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        Self::from_name(&text).ok_or_else(|| unknown_stage(&text, &Self::ALL.map(Self::name)))
    }
}

/// What a stage signal may say. Many PLCs tell only that a cycle is running.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Phase {
    /// Its stages must come from the feed, the recipe or power.
    Running,
    Stage(Stage),
}

impl Phase {
    /// The names that configuration and recordings may use.
    pub fn names() -> Vec<&'static str> {
        Stage::ALL.map(Stage::name).into_iter().chain([Self::Running.name()]).collect()
    }

    pub fn name(self) -> &'static str {
        self.stage().map_or("running", Stage::name)
    }

    /// As [`Stage::from_name`], and also "Running" and "Cycle running".
    pub fn from_name(text: &str) -> Option<Self> {
        let runs = || stem(text).trim_start_matches("cycle") == stem(Self::Running.name());
        Stage::from_name(text).map(Self::Stage).or_else(|| runs().then_some(Self::Running))
    }

    /// The reading to push for [`Signal::Stage`].
    pub fn reading(self) -> Reading {
        self.stage().map_or_else(|| Reading::Text(self.name().into()), Reading::Stage)
    }

    /// A stage that is named beside [`Self::Running`], which stands for a whole cycle already.
    pub fn clash(phases: &[Self]) -> Option<Stage> {
        let mut stages = phases.iter().filter_map(|phase| phase.stage());
        let within = stages.find(|stage| !matches!(stage, Stage::Idle | Stage::Dressing));
        within.filter(|_| phases.contains(&Self::Running))
    }

    pub(crate) fn of(reading: &Reading) -> Option<Self> {
        match reading {
            Reading::Stage(stage) => Some(Self::Stage(*stage)),
            Reading::Text(name) if **name == *Self::Running.name() => Some(Self::Running),
            Reading::Text(name) => Self::from_name(name),
            _ => None,
        }
    }

    pub(crate) fn stage(self) -> Option<Stage> {
        match self {
            Self::Running => None,
            Self::Stage(stage) => Some(stage),
        }
    }
}

impl<'de> Deserialize<'de> for Phase {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        Self::from_name(&text).ok_or_else(|| unknown_stage(&text, &Self::names()))
    }
}

impl JsonSchema for Phase {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Phase".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({ "type": "string", "enum": Self::names() })
    }
}

/// What a stream of readings means. Only power is required.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Signal {
    /// Total spindle power in kW.
    Power,
    /// The stage of the cycle.
    Stage,
    /// Commanded infeed on the radius in mm/s, with any override already applied.
    Feed,
    /// The feed override in percent.
    Override,
    /// The infeed axis on the radius in mm, in either direction.
    Position,
    /// The wheel's speed in r/min.
    SpindleRpm,
    /// An accelerometer or other vibration pick-up, in any unit.
    Vibration,
    /// The running program, which chooses the recipe.
    Program,
    /// The part's serial number.
    PartId,
    /// Which plunge of the part is being ground, as a number from 1.
    Feature,
}

impl Signal {
    /// The name used in payloads and configuration.
    pub fn name(self) -> &'static str {
        match self {
            Self::Power => "power",
            Self::Stage => "stage",
            Self::Feed => "feed",
            Self::Override => "override",
            Self::Position => "position",
            Self::SpindleRpm => "spindle_rpm",
            Self::Vibration => "vibration",
            Self::Program => "program",
            Self::PartId => "part_id",
            Self::Feature => "feature",
        }
    }
}

/// One value of a signal, in the unit that [`Signal`] names.
#[derive(Clone, Debug, PartialEq)]
pub enum Reading {
    Number(f64),
    Stage(Stage),
    Text(Arc<str>),
    /// The value is unknown from here until the next good reading.
    Bad,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stages_are_read_as_people_spell_them() {
        for (text, stage) in [
            ("Spark-out", Some(Stage::SparkOut)),
            ("Sparking out", Some(Stage::SparkOut)),
            ("SEMI FINISH", Some(Stage::SemiFinishing)),
            ("Rough grinding", Some(Stage::Roughing)),
            ("dress", Some(Stage::Dressing)),
            ("grinding", None),
            ("", None),
        ] {
            assert_eq!(Stage::from_name(text), stage, "{text}");
        }
    }
}
