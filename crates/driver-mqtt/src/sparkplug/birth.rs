//! What a birth says of a node's or a device's metrics, and what data may then leave out.

use std::collections::BTreeMap;

use grindgate_mqtt::sparkplug::Metric;
use serde::{Deserialize, Serialize};

use super::metric;

/// A member's name repeats its template's, so names are bounded lest they multiply a payload's size.
const LONGEST_NAME_BYTES: usize = 1024;

/// By `group/node/device`, where a node's own has no device.
pub(crate) type Births = BTreeMap<String, Birth>;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Birth {
    /// By name.
    pub(super) datatypes: BTreeMap<String, Option<u32>>,
    pub(super) aliases: BTreeMap<u64, String>,
}

impl Birth {
    pub(super) fn of(metrics: &[Metric]) -> Self {
        let mut birth = Self::default();
        for metric in metrics {
            let Some(name) = &metric.name else { continue };
            birth.aliases.extend(metric.alias.map(|alias| (alias, name.clone())));
            with_members(name, metric, &mut |name, metric| {
                birth.datatypes.insert(name.into(), metric.datatype);
            });
        }
        birth
    }

    pub(super) fn datatype(&self, name: &str) -> Option<u32> {
        self.datatypes.get(name).copied().flatten()
    }

    /// Whether a node that gave this birth can have sent that metric.
    pub(super) fn explains(&self, metric: &Metric) -> bool {
        let aliased = metric.alias.map(|alias| self.aliases.get(&alias).map(String::as_str));
        let name = match (aliased, given_name(metric)) {
            (Some(Some(aliased)), Some(name)) if aliased != name => return false,
            (Some(Some(name)), _) | (_, Some(name)) => name,
            (_, None) => return false,
        };
        self.datatypes.get(name).is_some_and(|datatype| metric::fits(metric, *datatype))
    }
}

/// Some encoders write an empty name beside an alias.
pub(super) fn given_name(metric: &Metric) -> Option<&str> {
    metric.name.as_deref().filter(|name| !name.is_empty())
}

/// Visits a metric, and each member of a template as `name/member`.
pub(super) fn with_members(name: &str, metric: &Metric, visit: &mut impl FnMut(&str, &Metric)) {
    if name.len() > LONGEST_NAME_BYTES {
        return;
    }
    visit(name, metric);
    for member in metric.template.iter().flat_map(|template| &template.metrics) {
        with_members(&format!("{name}/{}", member.name()), member, visit);
    }
}
