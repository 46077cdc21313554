//! The sections of a recipe that describe work, wheel and spindle.

use std::f64::consts::PI;

use schemars::JsonSchema;
use serde::de::value::MapAccessDeserializer;
use serde::{Deserialize, Serialize, de};

/// Which side of the work is ground.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Plunge {
    External,
    Internal,
}

/// The sizes of work and wheel in plunge grinding.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Geometry {
    pub kind: Plunge,
    /// The diameter that is ground.
    pub work_mm: f64,
    /// The wheel's diameter.
    pub wheel_mm: f64,
    /// The width of contact.
    pub width_mm: f64,
}

impl Geometry {
    /// The wheel that would have the same contact length on flat work.
    pub(crate) fn equivalent_diameter_mm(&self) -> f64 {
        let wheel = match self.kind {
            Plunge::External => self.wheel_mm,
            Plunge::Internal => -self.wheel_mm,
        };
        self.wheel_mm * self.work_mm / (self.work_mm + wheel)
    }

    /// The area that is ground, which turns a feed on the radius into a removal rate.
    pub(crate) fn area_mm2(&self) -> f64 {
        PI * self.work_mm * self.width_mm
    }
}

/// The work material: a built-in name, or its properties.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum WorkMaterial {
    Named(String),
    Properties(MaterialProperties),
}

/// A material of the user's own: strength and elongation, or a measured stress.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct MaterialProperties {
    pub tensile_mpa: Option<f64>,
    /// Elongation at break, as a fraction: 0.15 for 15 %.
    pub elongation: Option<f64>,
    /// Tangential over normal force.
    pub force_ratio: Option<f64>,
    /// The equivalent grinding stress, measured. Brittle and hardened materials need it.
    pub stress_mpa: Option<f64>,
}

// An untagged derive would answer a misspelt property with "did not match any variant".
impl<'de> Deserialize<'de> for WorkMaterial {
    fn deserialize<D: de::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct NameOrMap;

        impl<'de> de::Visitor<'de> for NameOrMap {
            type Value = WorkMaterial;

            fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                f.write_str("a material's name, or its properties")
            }

            fn visit_str<E: de::Error>(self, name: &str) -> Result<WorkMaterial, E> {
                Ok(WorkMaterial::Named(name.to_owned()))
            }

            fn visit_map<A: de::MapAccess<'de>>(self, map: A) -> Result<WorkMaterial, A::Error> {
                Deserialize::deserialize(MapAccessDeserializer::new(map))
                    .map(WorkMaterial::Properties)
            }
        }

        deserializer.deserialize_any(NameOrMap)
    }
}

/// How force follows from power.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct ForceSettings {
    /// The spindle's viscous damping. Left out, the measured idle and drag stand for its loss.
    pub damping_n_m_s: Option<f64>,
    /// A table of `normal_n` against `power_kw` (grinding power), from a dynamometer.
    pub dynamometer_file: Option<String>,
}
