//! What a recording's columns can mean, with the names and units that each goes by.

use crate::words::compact;

/// The meaning of a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Channel {
    Time,
    Power,
    Stage,
    Feed,
    Override,
    Position,
    SpindleRpm,
    Vibration,
    Program,
    PartId,
    Feature,
}

/// A unit's usual spelling, its factor to the channel's plain unit, and its other spellings as
/// [`compact`] leaves them.
struct Unit(&'static str, f64, &'static [&'static str]);

const TIME: &[Unit] = &[
    Unit("s", 1.0, &["s", "sec", "secs", "second", "seconds", "sek"]),
    Unit("ms", 1e-3, &["ms", "msec", "millis", "millisecond", "milliseconds", "millitm"]),
    Unit("us", 1e-6, &["us", "usec", "micros", "microsecond", "microseconds"]),
    Unit("ns", 1e-9, &["ns", "nsec", "nanos", "nanosec", "nanoseconds"]),
    Unit("min", 60.0, &["min", "minutes"]),
    Unit("h", 3600.0, &["h", "hr", "hours"]),
    Unit("d", 86_400.0, &["d", "days"]),
];
const POWER: &[Unit] = &[
    Unit("kW", 1.0, &["kw", "kilowatt", "kilowatts"]),
    Unit("W", 1e-3, &["w", "watt", "watts"]),
    Unit("hp", 0.745_699_872, &["hp"]),
];
const FEED: &[Unit] = &[
    Unit("mm/s", 1.0, &["mms", "mmsec", "mmps", "mmpers", "mms1"]),
    Unit("mm/min", 1.0 / 60.0, &["mmmin", "mmpermin", "mmmin1"]),
    Unit("um/s", 1e-3, &["ums", "umsec", "umpers", "ums1"]),
    Unit("um/min", 1e-3 / 60.0, &["ummin", "umpermin"]),
    Unit("m/s", 1e3, &["ms", "mpers"]),
    Unit("m/min", 1e3 / 60.0, &["mmin", "mpermin"]),
    Unit("in/s", 25.4, &["ins", "insec", "inchs", "ips"]),
    Unit("in/min", 25.4 / 60.0, &["inmin", "inchmin", "ipm"]),
];
const OVERRIDE: &[Unit] =
    &[Unit("%", 1.0, &["pct", "percent"]), Unit("ratio", 100.0, &["ratio", "factor"])];
const POSITION: &[Unit] = &[
    Unit("mm", 1.0, &["mm"]),
    Unit("um", 1e-3, &["um", "micron", "microns"]),
    Unit("m", 1e3, &["m"]),
    Unit("in", 25.4, &["in", "inch", "inches"]),
];
const SPEED: &[Unit] = &[
    Unit("rpm", 1.0, &["rpm", "rmin", "1min", "min1", "umin", "revmin"]),
    Unit("Hz", 60.0, &["hz", "rps", "1s", "revs"]),
    Unit("rad/s", 30.0 / std::f64::consts::PI, &["rads"]),
];

/// Units that sensors report in and that no factor turns into a channel's own.
pub(crate) const FOREIGN_UNITS: &[&str] = &[
    "v", "mv", "volt", "volts", "a", "ma", "amps", "nm", "n", "g", "ms2", "mms2", "mw", "kva",
    "kwh", "wh", "counts", "mmrev", "umrev", "mmu", "inrev", "ipr", "pct",
];

impl Channel {
    pub(crate) const ALL: [Channel; 11] = [
        Self::Time,
        Self::Power,
        Self::Stage,
        Self::Feed,
        Self::Override,
        Self::Position,
        Self::SpindleRpm,
        Self::Vibration,
        Self::Program,
        Self::PartId,
        Self::Feature,
    ];

    /// The signal's name in the configuration.
    pub fn name(self) -> &'static str {
        match self {
            Self::Time => "time",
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

    /// The channel with this [`name`](Self::name).
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|channel| channel.name() == name)
    }

    /// The column's name in the plain recording.
    pub fn header(self) -> &'static str {
        match self {
            Self::Time => "time_s",
            Self::Power => "power_kw",
            Self::Feed => "feed_mm_s",
            Self::Override => "override_pct",
            Self::Position => "position_mm",
            _ => self.name(),
        }
    }

    /// The units that it can be given in, the plain recording's first. Text has none, and
    /// vibration is kept in whatever unit it comes.
    pub fn units(self) -> Vec<&'static str> {
        self.unit_table().iter().map(|unit| unit.0).collect()
    }

    /// What a value in `unit` is multiplied by to give the plain recording's unit. Letter case and
    /// punctuation do not matter.
    pub fn unit_factor(self, unit: &str) -> Option<f64> {
        self.unit(&compact(unit)).map(|(_, factor)| factor)
    }

    /// The usual spelling and the factor of a compacted unit.
    pub(crate) fn unit(self, compacted: &str) -> Option<(&'static str, f64)> {
        let known = self.unit_table().iter().find(|unit| unit.2.contains(&compacted));
        known.map(|unit| (unit.0, unit.1))
    }

    fn unit_table(self) -> &'static [Unit] {
        match self {
            Self::Time => TIME,
            Self::Power => POWER,
            Self::Feed => FEED,
            Self::Override => OVERRIDE,
            Self::Position => POSITION,
            Self::SpindleRpm => SPEED,
            Self::Stage | Self::Vibration | Self::Program | Self::PartId | Self::Feature => &[],
        }
    }

    /// The compacted names that it goes by in a header, the surest first.
    pub(crate) fn aliases(self) -> impl Iterator<Item = &'static str> {
        let names = match self {
            Self::Time => {
                "time t elapsed elapsedtime relativetime reltime seconds timestamp datetime xvalue \
                 zeit zeitstempel temps tempo tiempo ts timestring sourcetimestamp"
            }
            Self::Power => {
                "power spindlepower wheelpower activepower motorpower p pwr leistung \
                 spindelleistung puissance potenza potencia"
            }
            Self::Stage => "stage cyclestage grindingstage phase cyclephase stufe",
            Self::Feed => "feed feedrate infeed infeedrate feedspeed vorschub avance",
            Self::Override => "override feedoverride feedrateoverride ovr",
            Self::Position => "position infeedposition slideposition axisposition pos",
            Self::SpindleRpm => "spindlerpm spindlespeed wheelrpm rpm drehzahl",
            Self::Vibration => "vibration vib acceleration accel schwingung",
            Self::Program => "program programme programm programname recipe",
            Self::PartId => "partid part serial serialnumber partno partnumber",
            Self::Feature => "feature featureno featurenumber",
        };
        names.split(' ')
    }

    /// The command-line flag that names its column.
    pub(crate) fn flag(self) -> String {
        format!("--{}", self.name().replace('_', "-"))
    }
}

/// Whether a compacted text is any unit that a header might state.
pub(crate) fn is_unit(compacted: &str) -> bool {
    FOREIGN_UNITS.contains(&compacted)
        || Channel::ALL.iter().any(|channel| channel.unit(compacted).is_some())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_listed_unit_has_a_factor_and_the_first_is_the_plain_one() {
        for channel in Channel::ALL {
            let factors: Vec<_> =
                channel.units().iter().map(|unit| channel.unit_factor(unit).unwrap()).collect();
            assert_eq!(factors.iter().rposition(|f| *f == 1.0), factors.first().map(|_| 0));
        }
    }

    #[test]
    fn units_are_read_in_any_spelling_but_only_for_their_own_channel() {
        assert_eq!(Channel::Feed.unit_factor("µm/s"), Some(1e-3));
        assert_eq!(Channel::Feed.unit_factor("MM / MIN"), Some(1.0 / 60.0));
        assert_eq!(Channel::Power.unit_factor("Watts"), Some(1e-3));
        assert_eq!(Channel::Power.unit_factor("mm"), None);
        assert_eq!(Channel::Power.unit_factor("mW"), None);
    }
}
