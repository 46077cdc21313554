//! Finds the metrics that are wanted in one device's messages, or in a node's own.

use grindgate_mqtt::sparkplug::Metric;

use super::birth::{Birth, given_name, with_members};
use super::metric;
use crate::report::{Report, suggest};

pub(super) const REBIRTH: &str = "Have your Sparkplug host ask for a rebirth, or restart the node.";

#[derive(Default)]
pub(super) struct Device {
    /// Each address and its metric's name.
    pub(super) wanted: Vec<(usize, String)>,
    pub(super) birth: Option<Birth>,
    /// The birth is known to be that of the node's present session.
    pub(super) is_confirmed: bool,
    /// On this connection.
    pub(super) is_heard: bool,
    /// An unconfirmed birth has given a name to an alias.
    pub(super) is_guessing: bool,
}

impl Device {
    pub(super) fn reconnect(&mut self, birth: Option<Birth>) {
        *self = Self { wanted: std::mem::take(&mut self.wanted), birth, ..Self::default() };
    }

    pub(super) fn bear(&mut self, metrics: &[Metric]) {
        (self.birth, self.is_confirmed, self.is_guessing) = (Some(Birth::of(metrics)), true, false);
    }

    pub(super) fn forget(&mut self) {
        (self.birth, self.is_confirmed, self.is_guessing) = (None, false, false);
    }

    pub(super) fn explain(&self, report: &mut Report, why: &str) {
        self.wanted.iter().for_each(|(address, _)| report.explain(*address, || why.into()));
    }

    pub(super) fn read_birth(&mut self, metrics: &[Metric], report: &mut Report) {
        self.bear(metrics);
        self.read_values(metrics, report);
        self.explain_absent(metrics, report);
    }

    /// Tells whether the data fits the birth. If it does not, nothing is read.
    pub(super) fn read_data(&mut self, metrics: &[Metric], report: &mut Report) -> bool {
        if let (Some(birth), false) = (&self.birth, self.is_confirmed) {
            if !metrics.iter().all(|metric| birth.explains(metric)) {
                return false;
            }
            self.is_guessing |= metrics.iter().any(|metric| given_name(metric).is_none());
        }
        self.read_values(metrics, report);
        if !self.is_heard {
            self.explain_absent(metrics, report);
        }
        true
    }

    fn read_values(&self, metrics: &[Metric], report: &mut Report) {
        for outer in metrics.iter().filter(|metric| !metric.is_historical()) {
            let aliased = || Some(self.birth.as_ref()?.aliases.get(&outer.alias?)?.as_str());
            let Some(name) = given_name(outer).or_else(aliased) else { continue };
            with_members(name, outer, &mut |name, metric| {
                for (address, _) in self.wanted.iter().filter(|(_, wanted)| wanted == name) {
                    let datatype = metric.datatype.filter(|datatype| *datatype != 0);
                    let datatype = datatype.or_else(|| self.birth.as_ref()?.datatype(name));
                    let stamp_s = seconds(metric.timestamp).or(seconds(outer.timestamp));
                    report.push(*address, stamp_s, metric::value(metric, datatype));
                }
            });
        }
    }

    /// Says why the addresses that this message leaves out have no value.
    fn explain_absent(&self, metrics: &[Metric], report: &mut Report) {
        for (address, name) in &self.wanted {
            report.explain(*address, || match &self.birth {
                Some(birth) if !birth.datatypes.contains_key(name) => {
                    let names = birth.datatypes.keys().map(String::as_str);
                    format!("the birth has no metric `{name}`. {}", suggest(name, names))
                }
                Some(_) => format!("it has not changed since the gateway connected. {REBIRTH}"),
                None if metrics.iter().any(|metric| given_name(metric).is_none()) => {
                    format!("the node sends aliases, and its birth has not been heard. {REBIRTH}")
                }
                None => format!(
                    "the node's data has had no metric `{name}`. {} A steady value comes only in a \
                     birth. {REBIRTH}",
                    suggest(name, metrics.iter().filter_map(given_name))
                ),
            });
        }
    }
}

/// Nodes with no clock write 0.
pub(super) fn seconds(timestamp_ms: Option<u64>) -> Option<f64> {
    timestamp_ms.filter(|ms| *ms > 0).map(|ms| ms as f64 / 1e3)
}
