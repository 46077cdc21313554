//! The driver's settings, once they have passed their checks.

use std::time::Duration;

use grindgate_driver::Secret;
use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use crate::certificate::KeyFiles;
use crate::pki::Pki;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "OpcUaSecurity")]
pub(crate) enum Security {
    /// Neither signed nor encrypted.
    #[serde(alias = "None")]
    None,
    /// Signed, but readable on the network.
    #[serde(alias = "Sign")]
    Sign,
    /// Signed and encrypted.
    #[serde(alias = "SignAndEncrypt")]
    SignAndEncrypt,
}

/// Weakest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, JsonSchema)]
#[schemars(rename = "OpcUaPolicy")]
pub(crate) enum Policy {
    #[serde(rename = "aes128_sha256_rsaoaep", alias = "Aes128_Sha256_RsaOaep")]
    Aes128Sha256RsaOaep,
    #[serde(rename = "basic256sha256", alias = "Basic256Sha256")]
    Basic256Sha256,
    #[serde(rename = "aes256_sha256_rsapss", alias = "Aes256_Sha256_RsaPss")]
    Aes256Sha256RsaPss,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "OpcUaMode")]
pub(crate) enum Mode {
    /// The server samples and reports changes.
    #[default]
    Subscribe,
    /// The gateway reads every value at each interval.
    Poll,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "OpcUaTimestamps")]
pub(crate) enum Timestamps {
    /// When the control says that the value changed.
    #[default]
    Source,
    /// When the server saw it.
    Server,
    /// When it reached the gateway.
    Arrival,
}

#[derive(Clone, Debug)]
pub(crate) enum Login {
    Anonymous,
    Password { user: String, password: Secret },
    Certificate(KeyFiles),
}

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) url: Url,
    pub(crate) security: Security,
    pub(crate) policy: Option<Policy>,
    pub(crate) pki: Pki,
    pub(crate) check_host_name: Option<bool>,
    pub(crate) login: Login,
    pub(crate) mode: Mode,
    pub(crate) sampling: Duration,
    pub(crate) publishing: Duration,
    pub(crate) timeout: Duration,
    pub(crate) timestamps: Timestamps,
    /// The source has write addresses.
    pub(crate) carries_writes: bool,
}
