//! What each model can do. No hardware has confirmed any of it.
//!
//! - The current family rests on DATAQ's example programs, and on third-party drivers for the rate
//!   limits. Those disagree on the DI-1100's and DI-1110's rate with several channels.
//! - The DI-155's protocol document only mentions the DI-145 and DI-149. The DI-145 is taken to
//!   share 240 samples a second among its channels.
//! - The legacy family has no vendor document. Its commands are from a reverse-engineered list, and
//!   its framing from a client for the DI-718B. `docs/driver-daq.md` links both.

use schemars::JsonSchema;
use serde::Deserialize;

/// The kind of logger. It decides which commands are sent, so it is never guessed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
pub(crate) enum Model {
    #[serde(rename = "di-1100", alias = "DI-1100")]
    Di1100,
    #[serde(rename = "di-1110", alias = "DI-1110")]
    Di1110,
    #[serde(rename = "di-1120", alias = "DI-1120")]
    Di1120,
    #[serde(rename = "di-2008", alias = "DI-2008")]
    Di2008,
    #[serde(rename = "di-2108", alias = "DI-2108")]
    Di2108,
    #[serde(rename = "di-4108", alias = "DI-4108")]
    Di4108,
    #[serde(rename = "di-4208", alias = "DI-4208")]
    Di4208,
    #[serde(rename = "di-145", alias = "DI-145")]
    Di145,
    #[serde(rename = "di-149", alias = "DI-149")]
    Di149,
    #[serde(rename = "di-155", alias = "DI-155")]
    Di155,
    #[serde(rename = "di-148u", alias = "DI-148U")]
    Di148u,
    #[serde(rename = "di-158u", alias = "DI-158U")]
    Di158u,
    #[serde(rename = "di-710", alias = "DI-710")]
    Di710,
    /// Any logger that prints a line of numbers for each scan. Nothing is sent to it.
    #[serde(rename = "text")]
    Text,
}

/// Three generations whose commands must never be mixed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Family {
    Current,
    SyncBit,
    Legacy,
}

/// How a model's scan rate is set.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Pacing {
    /// Scans a second = dividend / (srate * dec).
    Srate { dividend: f64, least: u32, most: u32, most_dec: u32 },
    /// Samples a second, shared by the channels, = dividend / divisor.
    Shared { dividend: f64, least: u32 },
    /// Samples a second, shared by the channels.
    Fixed(f64),
    /// Scans a second = 14400 / (channels + divisor).
    Di710,
}

/// One DATAQ model, scanning a given number of channels.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Dataq {
    pub(crate) family: Family,
    /// The digits by which it names itself.
    pub(crate) number: &'static str,
    pub(crate) channels: u8,
    /// Low bits of a word that hold digital inputs or nothing.
    pub(crate) spare_bits: u8,
    /// Each range's code, and its full scale in volts either way.
    pub(crate) ranges: &'static [(u16, f64)],
    pub(crate) pacing: Pacing,
}

const TEN_VOLTS: &[(u16, f64)] = &[(0, 10.0)];
const LOW_RANGES: &[(u16, f64)] = &[(0, 10.0), (1, 5.0), (2, 2.0), (3, 1.0), (4, 0.5), (5, 0.2)];
const HIGH_RANGES: &[(u16, f64)] =
    &[(0, 100.0), (1, 50.0), (2, 20.0), (3, 10.0), (4, 5.0), (5, 2.0)];
#[rustfmt::skip]
const DI_2008_RANGES: &[(u16, f64)] = &[
    (8, 50.0), (9, 25.0), (10, 10.0), (11, 5.0), (12, 2.5), (13, 1.0),
    (0, 0.5), (1, 0.25), (2, 0.1), (3, 0.05), (4, 0.025), (5, 0.01),
];
const DI_155_RANGES: &[(u16, f64)] =
    &[(0, 50.0), (1, 25.0), (2, 12.5), (3, 10.0), (4, 6.25), (5, 5.0), (6, 3.125), (7, 2.5)];

impl Model {
    /// `None` for a text logger. Only the pacing depends on the number of entries in a scan.
    pub(crate) fn dataq(self, entries: u32) -> Option<Dataq> {
        use Family::{Current, Legacy, SyncBit};
        let fast = |least, most_dec| Pacing::Srate { dividend: 60e6, least, most: 65535, most_dec };
        let decimating = fast(375 * entries, 512);
        let dividend = if entries == 1 { 8000.0 } else { 800.0 / f64::from(entries) };
        let slow = Pacing::Srate { dividend, least: 4, most: 2232, most_dec: 1 };
        let sync_bit = Pacing::Shared { dividend: 750e3, least: 75 };
        let legacy = Pacing::Shared { dividend: 14_745_600.0, least: 1024 };
        let (family, number, channels, spare_bits, ranges, pacing) = match self {
            Self::Di1100 => (Current, "1100", 4, 2, TEN_VOLTS, fast(1000 + 500 * entries, 1)),
            Self::Di1110 => (Current, "1110", 8, 0, TEN_VOLTS, fast(375 * entries, 1)),
            Self::Di1120 => (Current, "1120", 4, 0, HIGH_RANGES, decimating),
            Self::Di2008 => (Current, "2008", 8, 0, DI_2008_RANGES, slow),
            Self::Di2108 => (Current, "2108", 8, 0, TEN_VOLTS, decimating),
            Self::Di4108 => (Current, "4108", 8, 0, LOW_RANGES, decimating),
            Self::Di4208 => (Current, "4208", 8, 0, HIGH_RANGES, decimating),
            Self::Di145 => (SyncBit, "145", 4, 2, TEN_VOLTS, Pacing::Fixed(240.0)),
            Self::Di149 => (SyncBit, "149", 8, 2, TEN_VOLTS, sync_bit),
            Self::Di155 => (SyncBit, "155", 4, 0, DI_155_RANGES, sync_bit),
            Self::Di148u => (Legacy, "148", 8, 4, TEN_VOLTS, legacy),
            Self::Di158u => (Legacy, "158", 4, 2, TEN_VOLTS, legacy),
            Self::Di710 => (Legacy, "710", 16, 0, TEN_VOLTS, Pacing::Di710),
            Self::Text => return None,
        };
        Some(Dataq { family, number, channels, spare_bits, ranges, pacing })
    }
}

/// The numbers that set a scan rate, and what they give.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Pace {
    pub(crate) divisor: u32,
    pub(crate) dec: u32,
    pub(crate) scan_hz: f64,
}

impl Pacing {
    /// The nearest that the model comes to `scan_hz`.
    pub(crate) fn nearest(self, scan_hz: f64, entries: u32) -> Pace {
        let entries = f64::from(entries);
        let whole = |ideal: f64, least: u32, most: u32| (ideal.round() as u32).clamp(least, most);
        let (divisor, dec, scan_hz) = match self {
            Self::Srate { dividend, least, most, most_dec } => {
                let product = dividend / scan_hz;
                let dec = whole((product / f64::from(most)).ceil(), 1, most_dec);
                let srate = whole(product / f64::from(dec), least, most);
                (srate, dec, dividend / f64::from(srate * dec))
            }
            Self::Shared { dividend, least } => {
                let divisor = whole(dividend / (scan_hz * entries), least, 65535);
                (divisor, 1, dividend / (f64::from(divisor) * entries))
            }
            Self::Fixed(total_hz) => (0, 1, total_hz / entries),
            Self::Di710 => {
                let divisor = whole(14400.0 / scan_hz - entries, 0, 65535);
                (divisor, 1, 14400.0 / (entries + f64::from(divisor)))
            }
        };
        Pace { divisor, dec, scan_hz }
    }
}
