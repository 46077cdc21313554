//! The configuration file's shape. These doc comments are what editors show from the schema.

use std::collections::BTreeMap;
use std::path::PathBuf;

use grindgate_core::{Phase, Recipe, Signal};
use grindgate_publisher::MqttConfig;
use grindgate_store::StoreConfig;
use grindgate_web::HttpConfig;
use schemars::JsonSchema;
use serde::de::{IgnoredAny, IntoDeserializer};
use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value};

/// The configuration of a grindgate gateway.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct File {
    /// The format of this file: 1.
    #[schemars(required, extend("const" = 1))]
    #[expect(dead_code, reason = "checked on its own, for every command that reads the file")]
    pub(super) version: Option<u32>,
    pub(super) gateway: Option<GatewayFile>,
    /// The page, the API and the metrics.
    #[serde(default)]
    pub(super) http: HttpConfig,
    /// The broker. Without it, cycles are stored and shown but not published.
    pub(super) mqtt: Option<MqttConfig>,
    /// How much history to keep.
    #[serde(default)]
    pub(super) storage: StoreConfig,
    /// The devices to read, by a name of your choice.
    #[serde(default)]
    pub(super) sources: BTreeMap<String, Map<String, Value>>,
    /// The grinders, by the id that topics and metrics carry.
    #[serde(default)]
    pub(super) machines: BTreeMap<String, MachineFile>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct GatewayFile {
    /// Names this gateway in topics and records. Unique among those that share a broker.
    pub(super) id: String,
    /// Holds the database and certificates. The default is `data`, beside this file.
    pub(super) data_dir: Option<PathBuf>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub(super) struct MachineFile {
    /// Where each signal comes from. Only `power` is required.
    #[serde(deserialize_with = "by_signal")]
    pub(super) signals: BTreeMap<Signal, SignalFile>,
    /// Chosen by the `program` signal, else `default`.
    pub(super) recipes: BTreeMap<String, Recipe>,
    /// Writes advice to the machine. Off unless `enabled` is true.
    pub(super) write_back: Option<WriteBackFile>,
}

/// Reads the keys as text first: a key read straight into an enum is missing from error paths.
fn by_signal<'de, D: Deserializer<'de>>(map: D) -> Result<BTreeMap<Signal, SignalFile>, D::Error> {
    #[derive(PartialEq, Eq, PartialOrd, Ord)]
    struct Key(Signal);
    impl<'de> Deserialize<'de> for Key {
        fn deserialize<D: Deserializer<'de>>(key: D) -> Result<Self, D::Error> {
            Signal::deserialize(String::deserialize(key)?.into_deserializer()).map(Key)
        }
    }
    let signals = BTreeMap::<Key, SignalFile>::deserialize(map)?;
    Ok(signals.into_iter().map(|(Key(signal), file)| (signal, file)).collect())
}

/// A machine, for a command that reads a recording and so needs nothing wired.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(super) struct MachineRecipes {
    pub(super) recipes: BTreeMap<String, Recipe>,
    #[serde(rename = "signals")]
    _signals: IgnoredAny,
    #[serde(rename = "write_back")]
    _write_back: IgnoredAny,
}

/// One signal: value = raw * scale + offset, in `unit`.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct SignalFile {
    /// A name from `sources`.
    pub(super) source: String,
    /// In the form that the source's driver takes.
    pub(super) address: Option<String>,
    pub(super) scale: Option<f64>,
    pub(super) offset: Option<f64>,
    /// Such as kW, W, mm/s or mm/min. The defaults are kW, mm/s, mm, % and r/min.
    pub(super) unit: Option<String>,
    /// For `feed` and `position`: the value is on the diameter, not the radius.
    pub(super) on_diameter: Option<bool>,
    /// For `stage` and `program`: raw values to stage or recipe names. `other` takes the rest.
    pub(super) map: Option<BTreeMap<String, String>>,
    /// For `stage`, in place of `address`: a PLC bit for each stage, or one for `running` and one
    /// for `dressing`. With none set, it is idle.
    pub(super) bits: Option<BTreeMap<Phase, String>>,
    /// How much later than the event the signal is stamped, where that is known.
    pub(super) delay_ms: Option<f64>,
    /// The lowest and the highest value to believe, in `unit`. Any other is bad, and is counted.
    pub(super) valid: Option<[f64; 2]>,
    /// For `power`: the time constant with which the meter smooths it. Left out, it is learned.
    pub(super) response_s: Option<f64>,
}

/// Where advice is written. Nothing but these addresses ever is.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct WriteBackFile {
    #[serde(default)]
    pub(super) enabled: bool,
    /// A name from `sources`.
    pub(super) source: String,
    /// Counts from 1 to 32767 twice a second, for the PLC's watchdog.
    pub(super) heartbeat: String,
    /// Takes the feed override in whole percent; 100 is neutral.
    pub(super) r#override: Option<String>,
    /// Takes the spark-out dwell; 0 means the programmed dwell.
    pub(super) dwell: Option<String>,
    /// Takes 1 while the wheel needs dressing, else 0.
    pub(super) dress_request: Option<String>,
    /// The lowest override ever written, whatever a recipe allows. The default is 50.
    pub(super) min_pct: Option<u16>,
    /// The highest override ever written, whatever a recipe allows. The default is 150.
    pub(super) max_pct: Option<u16>,
    /// The longest dwell ever written. The default is 10.
    pub(super) max_dwell_s: Option<f64>,
    /// The unit that `dwell` takes. The default is s; ms suits an integer register.
    #[serde(default)]
    pub(super) dwell_unit: DwellUnit,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum DwellUnit {
    #[default]
    S,
    Ms,
}
