//! Warnings about something that has happened, and that nothing will ever say is over.

use std::collections::BTreeMap;

/// Long enough to be seen, and to stand without a break for a fault that comes with each part.
const SHOWN_FOR_S: f64 = 600.0;

/// When each last happened, by the key of its warning.
#[derive(Default)]
pub(crate) struct Incidents(BTreeMap<&'static str, f64>);

impl Incidents {
    pub(crate) fn note(&mut self, key: &'static str, now_s: f64) {
        self.0.insert(key, now_s);
    }

    /// Takes out those whose warnings have been shown for long enough.
    pub(crate) fn lapsed(&mut self, now_s: f64) -> impl Iterator<Item = &'static str> {
        self.0.extract_if(.., move |_, at_s| now_s - *at_s > SHOWN_FOR_S).map(|(key, _)| key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_lapses_once_ten_minutes_after_it_last_happened() {
        let mut incidents = Incidents::default();
        incidents.note("overflow", 0.0);
        incidents.note("unreported", 0.0);
        incidents.note("overflow", 500.0);
        let lapsed = [599.0, 601.0, 1099.0, 1101.0, 9999.0]
            .map(|now_s| incidents.lapsed(now_s).collect::<String>());
        assert_eq!(lapsed, ["", "unreported", "", "overflow", ""]);
    }
}
