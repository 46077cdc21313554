//! Each DATAQ family's commands. Nothing else in the crate spells one.

use crate::model::{Family, Pacing};
use crate::plan::Scanner;

/// A packet is held back until it is full, so the time that takes is added to every sample's age.
/// DATAQ's examples say to raise the size with the rate, and give no rule. This one is unconfirmed.
const LONGEST_PACKET_S: f64 = 0.008;
/// `ps 0`. Each step doubles it. A scan of eight entries divides it, and so every larger one.
const SMALLEST_PACKET_BYTES: u32 = 16;
/// 512 bytes, which at the highest rate is 625 packets a second. The devices take up to `ps 7`, but
/// that is as large as their whole buffer is thought to be.
const LARGEST_PACKET_CODE: u32 = 5;

/// A command, as it goes on the wire and as it comes back.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Command {
    pub(crate) text: String,
    family: Family,
    /// Some firmware does not know it, so a missing echo is no fault.
    pub(crate) optional: bool,
}

impl Command {
    pub(crate) fn bytes(&self) -> Vec<u8> {
        match self.family {
            Family::Legacy => format!("\0{}", self.text).into_bytes(),
            Family::Current | Family::SyncBit => self.echo(),
        }
    }

    pub(crate) fn echo(&self) -> Vec<u8> {
        format!("{}{}", self.text, if self.ends_in_return() { "\r" } else { "" }).into_bytes()
    }

    pub(crate) fn ends_in_return(&self) -> bool {
        self.family != Family::Legacy
    }
}

impl Scanner {
    fn command(&self, text: impl Into<String>) -> Command {
        Command { text: text.into(), family: self.model.family, optional: false }
    }

    fn either(&self, modern: &str, legacy: &str) -> Command {
        self.command(if self.model.family == Family::Legacy { legacy } else { modern })
    }

    pub(crate) fn stop(&self) -> Command {
        self.either("stop", "T0")
    }

    pub(crate) fn start(&self) -> Command {
        self.either("start", "S1")
    }

    pub(crate) fn ask_model(&self) -> Command {
        self.either("info 1", "A1")
    }

    /// Whether the answer to [`Self::ask_model`] names this model. The older ones add a digit.
    pub(crate) fn is_named_by(&self, answer: &str) -> bool {
        answer.trim_start_matches(|c: char| !c.is_ascii_digit()).starts_with(self.model.number)
    }

    /// The largest packet that fills in time. Small ones at a high rate leave the device too many to
    /// send, and its buffer overflows.
    fn packet_code(&self) -> u32 {
        let bytes_per_s = self.pace.scan_hz * (size_of::<i16>() * self.entries.len()) as f64;
        let fills_in_time =
            |code: &u32| f64::from(SMALLEST_PACKET_BYTES << code) <= bytes_per_s * LONGEST_PACKET_S;
        (0..=LARGEST_PACKET_CODE).rfind(fills_in_time).unwrap_or(0)
    }

    /// Everything between naming the model and starting it.
    pub(crate) fn set_up(&self) -> Vec<Command> {
        let words = self.entries.iter().map(|e| e.range_code << 8 | u16::from(e.channel));
        let words: Vec<u16> = words.collect();
        let slist = words.iter().enumerate().map(|(at, word)| format!("slist {at} {word}"));
        let (divisor, dec) = (self.pace.divisor, self.pace.dec);
        let (mut needed, mut optional) = (Vec::<String>::new(), Vec::new());
        match self.model.family {
            Family::Current => {
                let packet = format!("ps {}", self.packet_code());
                needed.extend(["encode 0".into(), packet].into_iter().chain(slist));
                if dec > 1 {
                    // Averaging keeps a drive's ripple from folding into the signal.
                    let channels = self.entries.iter().map(|entry| entry.channel);
                    needed.extend(channels.map(|channel| format!("filter {channel} 1")));
                }
                needed.push(format!("srate {divisor}"));
                // Another program may have left these set.
                if dec > 1 { &mut needed } else { &mut optional }.push(format!("dec {dec}"));
                optional.push("deca 1".into());
            }
            Family::SyncBit => {
                needed.extend(["bin".into()].into_iter().chain(slist));
                if !matches!(self.model.pacing, Pacing::Fixed(_)) {
                    needed.push(format!("srate {divisor}"));
                }
            }
            Family::Legacy => {
                if self.model.pacing == Pacing::Di710 {
                    needed.push("X01".into());
                }
                needed.push(format!("M{divisor:04X}"));
                for (group, words) in words.chunks(4).enumerate() {
                    let hex: String = words.iter().map(|word| format!("{word:04X}")).collect();
                    needed.push(format!("L{:02X}{hex:0<16}", 4 * group));
                }
                needed.push(format!("C{:02X}", words.len()));
            }
        }
        let optional = optional.into_iter().map(|t| Command { optional: true, ..self.command(t) });
        needed.into_iter().map(|text| self.command(text)).chain(optional).collect()
    }
}
