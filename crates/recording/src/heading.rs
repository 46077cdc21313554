//! A column's name, taken apart into what it measures and its unit.

use crate::Channel;
use crate::channel::{FOREIGN_UNITS, is_unit};
use crate::words::{compact, narrow, words};

/// A column's entry in the header.
#[derive(Clone, Debug, Default)]
pub(crate) struct Heading {
    /// As the file spells it; empty where the file has no header.
    pub(crate) name: String,
    /// The words before any brackets.
    stem: Vec<String>,
    /// What stands in brackets or in a row of units. It need not be a unit.
    label: Option<String>,
    /// Other names that the file has for it.
    pub(crate) aliases: Vec<String>,
    /// The time between its samples, where the file's header states it.
    pub(crate) interval_s: Option<f64>,
    /// Its column of time, where the format itself says which that is.
    pub(crate) timed_by: Option<usize>,
}

impl Heading {
    pub(crate) fn new(name: &str) -> Self {
        let narrowed: String = name.trim().chars().map(narrow).collect();
        let bracketed = [('[', ']'), ('(', ')'), ('{', '}'), ('<', '>')]
            .into_iter()
            .find_map(|(open, close)| narrowed.strip_suffix(close)?.rsplit_once(open));
        let (stem, label) = bracketed.unwrap_or((&narrowed, ""));
        let mut heading =
            Self { name: name.trim().to_owned(), stem: words(stem), ..Self::default() };
        heading.set_unit(label);
        heading
    }

    /// A column that is called `name`, and means what its `short` name says, as the last key of a
    /// path does. It answers to both.
    pub(crate) fn qualified(name: &str, short: &str) -> Self {
        Self { name: name.trim().to_owned(), aliases: vec![short.to_owned()], ..Self::new(short) }
    }

    pub(crate) fn with_unit(mut self, unit: &str) -> Self {
        self.set_unit(unit);
        self
    }

    /// Takes a unit that the file states apart from the name, unless the name has one in brackets.
    pub(crate) fn set_unit(&mut self, unit: &str) {
        let unit = unit.trim().trim_matches(['[', ']', '(', ')']);
        if !compact(unit).is_empty() && !self.label.as_ref().is_some_and(|l| is_unit(&compact(l))) {
            self.label = Some(unit.to_owned());
        }
    }

    pub(crate) fn stem(&self) -> String {
        self.stem.concat()
    }

    pub(crate) fn words(&self) -> &[String] {
        &self.stem
    }

    /// The factor to seconds, if the header states a unit of time.
    pub(crate) fn time_factor(&self) -> Option<f64> {
        Channel::Time.unit_factor(&self.unit(Channel::Time)?)
    }

    /// Whether it is a column that has a unit in each row.
    pub(crate) fn holds_units(&self) -> bool {
        ["unit", "units", "uom", "engunits", "einheit"].contains(&&*self.stem())
    }

    pub(crate) fn label(&self) -> Option<&str> {
        self.label.as_deref()
    }

    /// How surely the name means this channel: 0 is the surest.
    pub(crate) fn rank(&self, channel: Channel) -> Option<usize> {
        self.alias(channel).map(|(rank, _)| rank)
    }

    pub(crate) fn channel(&self) -> Option<Channel> {
        Channel::ALL.into_iter().find(|channel| self.rank(*channel).is_some())
    }

    /// Whether one of the name's words is the channel's, as in `Spindle 2 power`.
    pub(crate) fn mentions(&self, channel: Channel) -> bool {
        self.stem.iter().any(|word| word == channel.name())
    }

    /// Whether the name's last word is the channel's, as in `Wheel spindle power`.
    pub(crate) fn ends_with(&self, channel: Channel) -> bool {
        self.stem.last().is_some_and(|word| word == channel.name())
    }

    /// The rank of the alias that the name starts with, and the compacted unit that follows it.
    fn alias(&self, channel: Channel) -> Option<(usize, String)> {
        let stem = self.stem();
        channel.aliases().enumerate().find_map(|(rank, alias)| {
            let rest = stem.strip_prefix(alias)?;
            // Without a break after it, a short alias would claim words: `pa`, `th`, `posm`.
            let whole_words = (1..=self.stem.len()).any(|n| self.stem[..n].concat() == alias);
            let fits = |unit: &&str| match channel {
                Channel::Vibration => is_unit(unit),
                _ if channel.units().is_empty() => false,
                _ if channel.unit(unit).is_some() => whole_words || alias.len() > 3,
                // `feed_pct` is an override and `t_a` a temperature, not a feed and a time.
                _ => whole_words && alias.len() > 3 && FOREIGN_UNITS.contains(unit),
            };
            let unit = [Some(rest), rest.strip_prefix("in")].into_iter().flatten().find(fits);
            let foreign_label = self.label().is_some_and(|l| channel.unit_factor(l).is_none());
            let unsure = alias.len() == 1 && (foreign_label || !self.states_unit_or_time(channel));
            unit.or((rest.is_empty() && !unsure).then_some("")).map(|unit| (rank, unit.to_owned()))
        })
    }

    /// A lone `t` is time by custom, but a lone `p` could be a pressure.
    fn states_unit_or_time(&self, channel: Channel) -> bool {
        channel == Channel::Time || self.label.is_some()
    }

    fn unit_in_name(&self, channel: Channel) -> Option<String> {
        self.alias(channel).map(|(_, unit)| unit).filter(|unit| !unit.is_empty())
    }

    /// Whether the name and the label state different units, as `power_kw` over a `W`.
    pub(crate) fn contradicts_itself(&self, channel: Channel) -> bool {
        let factor = |unit: Option<&str>| channel.unit_factor(unit?);
        let factors = factor(self.label()).zip(factor(self.unit_in_name(channel).as_deref()));
        factors.is_some_and(|(labelled, named)| labelled != named)
    }

    /// The unit that the header states for this channel, known or not.
    pub(crate) fn unit(&self, channel: Channel) -> Option<String> {
        let labelled = self.label().filter(|label| is_unit(&compact(label))).map(str::to_owned);
        let stated = [labelled, self.unit_in_name(channel)];
        let known = stated.iter().flatten().find(|unit| channel.unit_factor(unit).is_some());
        if let Some(unit) = known.or(stated.iter().flatten().next()) {
            return Some(unit.clone());
        }
        // The longest ending wins, so that `x_mm_s` is in mm/s and not in seconds.
        let endings = (self.stem.len().saturating_sub(3)..self.stem.len())
            .map(|start| self.stem[start..].concat());
        endings.into_iter().find(|ending| is_unit(ending))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(name: &str) -> Option<(Channel, Option<f64>)> {
        let heading = Heading::new(name);
        let channel = heading.channel()?;
        Some((channel, heading.unit(channel).and_then(|unit| channel.unit_factor(&unit))))
    }

    #[test]
    fn a_unit_is_found_however_the_header_attaches_it() {
        for name in ["Power [W]", "POWER (w)", "power_w", "Power/W", "Leistung in W", "powerW"] {
            assert_eq!(read(name), Some((Channel::Power, Some(1e-3))), "{name}");
        }
        assert_eq!(read("Feed Mm S"), Some((Channel::Feed, Some(1.0))));
        assert_eq!(read("Feed rate (µm/s)"), Some((Channel::Feed, Some(1e-3))));
        assert_eq!(read("Feed in/min"), Some((Channel::Feed, Some(25.4 / 60.0))));
        assert_eq!(read("Feed in mm/min"), Some((Channel::Feed, Some(1.0 / 60.0))));
        assert_eq!(read("t [ms]"), Some((Channel::Time, Some(1e-3))));
    }

    #[test]
    fn names_that_only_look_like_a_channel_are_left_alone() {
        for name in ["p", "p [bar]", "T [°C]", "th", "power_factor", "partial", "stage_temp"] {
            assert_eq!(read(name), None, "{name}");
        }
    }
}
