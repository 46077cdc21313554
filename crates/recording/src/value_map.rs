//! A signal's `map`, which the live gateway and the offline run both read values through.

use grindgate_core::{Phase, Reading};

/// Text from a machine is cut to this length, so that records stay small.
const MAX_TEXT_CHARS: usize = 200;

/// A value as a source or a file gives it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Raw<'a> {
    Number(f64),
    Text(&'a str),
}

impl Raw<'_> {
    /// The finite number that it is or spells. `true` is 1 and `false` is 0.
    #[inline]
    pub fn number(self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(number),
            Self::Text(text) => match text.trim() {
                text if text.eq_ignore_ascii_case("true") => Some(1.0),
                text if text.eq_ignore_ascii_case("false") => Some(0.0),
                text => text.parse().ok(),
            },
        }
        .filter(|number| number.is_finite())
    }

    /// As text, without its padding and of bounded length.
    pub fn text(self) -> String {
        match self {
            Self::Number(number) => number.to_string(),
            Self::Text(text) => text.trim().chars().take(MAX_TEXT_CHARS).collect(),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
struct Entry {
    key: String,
    number: Option<f64>,
    reading: Reading,
}

/// What raw values stand for. Numbers match by value, so `2`, `2.0` and `"02"` are one key. Text
/// matches as it is spelled, and failing that in any letter case. The key `other` takes the rest.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ValueMap {
    entries: Vec<Entry>,
    other: Option<Reading>,
}

fn folded(text: &str) -> impl Iterator<Item = char> {
    // By way of upper case, so that `ß` meets `SS`.
    text.chars().flat_map(char::to_uppercase).flat_map(char::to_lowercase)
}

impl ValueMap {
    /// Adds an entry. It replaces one whose key is spelled alike, or is the same number.
    pub fn insert(&mut self, raw: &str, reading: Reading) {
        let (key, number) = (raw.trim().to_owned(), Raw::Text(raw).number());
        if key == "other" {
            self.other = Some(reading);
            return;
        }
        self.entries.retain(|old| old.key != key && (number.is_none() || old.number != number));
        self.entries.push(Entry { key, number, reading });
    }

    fn listed(&self, raw: Raw<'_>) -> Option<Reading> {
        let mut entries = self.entries.iter();
        let entry = match (raw.number(), raw) {
            (None, Raw::Text(text)) => (entries.clone().find(|entry| entry.key == text.trim()))
                .or_else(|| entries.find(|entry| folded(&entry.key).eq(folded(text.trim())))),
            (number, _) => entries.find(|entry| number.is_some() && entry.number == number),
        };
        entry.map(|entry| entry.reading.clone())
    }

    /// Whether the value has an entry of its own.
    pub fn lists(&self, raw: Raw<'_>) -> bool {
        self.listed(raw).is_some()
    }

    /// A stage: by the map, then by its own name, then as `other`. It is never guessed.
    pub fn stage(&self, raw: Raw<'_>) -> Option<Reading> {
        let named = || match raw {
            Raw::Text(name) => Phase::from_name(name).map(Phase::reading),
            Raw::Number(_) => None,
        };
        self.listed(raw).or_else(named).or_else(|| self.other.clone())
    }

    /// A program or a serial number: by the map, then as `other`, then as it is.
    pub fn text(&self, raw: Raw<'_>) -> Reading {
        let mapped = self.listed(raw).or_else(|| self.other.clone());
        mapped.unwrap_or_else(|| Reading::Text(raw.text().into()))
    }
}

#[cfg(test)]
mod tests {
    use grindgate_core::Stage;

    use super::*;

    fn map(entries: &[(&str, Stage)]) -> ValueMap {
        let mut map = ValueMap::default();
        entries.iter().for_each(|(raw, stage)| map.insert(raw, Reading::Stage(*stage)));
        map
    }

    #[test]
    fn numbers_match_by_value_and_text_in_any_case_of_any_script() {
        let map = map(&[
            ("1", Stage::Roughing),
            ("Außen", Stage::Finishing),
            ("Правка", Stage::Dressing),
        ]);
        for (raw, stage) in [
            (Raw::Number(1.0), Some(Stage::Roughing)),
            (Raw::Text(" 01.0"), Some(Stage::Roughing)),
            (Raw::Text("TRUE"), Some(Stage::Roughing)),
            (Raw::Text("AUSSEN"), Some(Stage::Finishing)),
            (Raw::Text("ПРАВКА "), Some(Stage::Dressing)),
            (Raw::Text("Spark-out"), Some(Stage::SparkOut)),
            (Raw::Number(7.0), None),
            (Raw::Number(f64::NAN), None),
        ] {
            assert_eq!(map.stage(raw), stage.map(Reading::Stage), "{raw:?}");
        }
    }

    #[test]
    fn the_exact_spelling_wins_and_a_later_entry_replaces_an_earlier() {
        let entries = [
            ("a", Stage::Idle),
            ("A", Stage::Retract),
            ("2", Stage::Idle),
            ("2.0", Stage::Approach),
        ];
        assert_eq!(map(&entries).stage(Raw::Text("A")), Some(Reading::Stage(Stage::Retract)));
        assert_eq!(map(&entries).stage(Raw::Number(2.0)), Some(Reading::Stage(Stage::Approach)));
    }

    #[test]
    fn other_takes_what_is_neither_listed_nor_the_name_of_a_stage() {
        let map = map(&[("other", Stage::Idle)]);
        assert_eq!(map.stage(Raw::Number(7.0)), Some(Reading::Stage(Stage::Idle)));
        assert_eq!(map.stage(Raw::Text("dress")), Some(Reading::Stage(Stage::Dressing)));
    }

    #[test]
    fn a_program_that_is_not_listed_keeps_its_own_name() {
        let mut map = ValueMap::default();
        map.insert("17", Reading::Text("ring".into()));
        assert_eq!(map.text(Raw::Text("017")), Reading::Text("ring".into()));
        assert_eq!(map.text(Raw::Number(18.0)), Reading::Text("18".into()));
    }
}
