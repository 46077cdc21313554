//! The settings of a mock source.

use std::borrow::Cow;

use grindgate_driver::{BuildContext, ConfigProblem, Driver, DriverConfig};
use grindgate_physics::grinder::{Grinder, GrinderSpec};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, de};

use crate::address::{READABLE, WRITABLE, resolve};
use crate::driver::Mock;

/// A simulated grinder.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[schemars(rename = "MockConfig")]
#[non_exhaustive]
pub struct Config {
    /// Samples in a simulated second.
    pub rate_hz: f64,
    pub speed: Speed,
    /// Real time between deliveries, like a device's packet interval. Advice waits for the next.
    pub batch_ms: u32,
    /// Replaces `grinder.seed`.
    pub seed: Option<u64>,
    /// Whether what is written acts on the grinder. If not, it is only read back.
    pub obey: bool,
    /// Stop after this many parts.
    pub parts: Option<u64>,
    pub grinder: GrinderSpec,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            rate_hz: 1000.0,
            speed: Speed(1.0),
            batch_ms: 25,
            seed: None,
            obey: true,
            parts: None,
            grinder: GrinderSpec::default(),
        }
    }
}

/// Simulated seconds in a real one. `max`, for no pacing, is infinite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Speed(pub f64);

impl<'de> Deserialize<'de> for Speed {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = serde_json::Value::deserialize(deserializer)?;
        let speed = match value.as_str() {
            Some("max") => Some(f64::INFINITY),
            // A value from the environment is text.
            Some(text) => text.parse().ok(),
            None => value.as_f64(),
        };
        let refusal = || de::Error::custom(format!("expected a number or `max`, not {value}"));
        speed.map(Self).ok_or_else(refusal)
    }
}

impl JsonSchema for Speed {
    fn schema_name() -> Cow<'static, str> {
        "MockSpeed".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "Simulated seconds in a real one, or `max` for no pacing.",
            "anyOf": [{ "type": "number", "minimum": SLOWEST }, { "const": "max" }],
        })
    }
}

const SLOWEST: f64 = 0.001;

impl DriverConfig for Config {
    const NAME: &'static str = "mock";

    fn build(self, context: &BuildContext<'_>) -> Result<Box<dyn Driver>, Vec<ConfigProblem>> {
        let mut problems = Vec::new();
        let reads = resolve(context.addresses, &READABLE, "read", &mut problems);
        let writes = resolve(context.write_addresses, &WRITABLE, "write", &mut problems);
        let Self { rate_hz, speed: Speed(speed), batch_ms, seed, obey, parts, mut grinder } = self;
        if !(1.0..=100_000.0).contains(&rate_hz) {
            let cause = format!("a rate of {rate_hz} Hz is out of range");
            problems.push(ConfigProblem::key("rate_hz", cause, "Give 1 to 100000."));
        }
        if !(SLOWEST..).contains(&speed) {
            let cause = format!("a speed of {speed} is out of range");
            let fix = format!("Give {SLOWEST} or more (1 is real time), or `max`.");
            problems.push(ConfigProblem::key("speed", cause, fix));
        }
        if !(1..=250).contains(&batch_ms) {
            let cause = format!("an interval of {batch_ms} ms is out of range");
            problems.push(ConfigProblem::key("batch_ms", cause, "Give 1 to 250."));
        }
        if parts == Some(0) {
            let fix = "Give 1 or more, or leave it out to grind for ever.";
            problems.push(ConfigProblem::key("parts", "there would be no part", fix));
        }
        grinder.seed = seed.unwrap_or(grinder.seed);
        match Grinder::new(grinder) {
            Ok(grinder) if problems.is_empty() => {
                let (batch_s, sampled) = (f64::from(batch_ms) / 1000.0, 0);
                Ok(Box::new(Mock {
                    grinder,
                    reads,
                    writes,
                    rate_hz,
                    speed,
                    batch_s,
                    obey,
                    parts,
                    sampled,
                }))
            }
            Ok(_) => Err(problems),
            Err(invalid) => {
                problems.extend(invalid.0.into_iter().map(|problem| {
                    let key = format!("grinder.{}", problem.key);
                    ConfigProblem::key(&key, problem.cause, problem.fix)
                }));
                Err(problems)
            }
        }
    }
}
