//! Checks a machine's `write_back` section.

use super::DwellUnit;
use super::file::WriteBackFile;
use super::sources::Sources;
use crate::yaml::{Document, child};

/// What may be written to a machine. Addresses are indices into its source's write addresses.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct WriteBackPlan {
    pub(crate) source: String,
    pub(crate) heartbeat: usize,
    pub(crate) feed_override: Option<usize>,
    pub(crate) dwell: Option<usize>,
    pub(crate) dress_request: Option<usize>,
    /// Holds 100.
    pub(crate) limits_pct: [f64; 2],
    pub(crate) max_dwell_s: f64,
    pub(crate) dwell_unit: DwellUnit,
}

/// `None` unless it is enabled; until then the driver is not even told the addresses.
pub(super) fn plan(
    document: &mut Document,
    machine_path: &str,
    file: &WriteBackFile,
    sources: &mut Sources,
) -> Option<WriteBackPlan> {
    let path = child(machine_path, "write_back");
    let (min_pct, max_pct) = (file.min_pct.unwrap_or(50), file.max_pct.unwrap_or(150));
    let max_dwell_s = file.max_dwell_s.unwrap_or(10.0);
    let ranges = [
        ("min_pct", f64::from(min_pct), 1.0..=100.0),
        ("max_pct", f64::from(max_pct), 100.0..=500.0),
        ("max_dwell_s", max_dwell_s, 0.1..=600.0),
    ];
    for (key, value, range) in ranges.into_iter().filter(|(_, value, range)| !range.contains(value))
    {
        let fix = format!("Write {} to {}.", range.start(), range.end());
        document.problem(&child(&path, key), format!("{value} is out of range"), fix);
    }
    let mut source = sources.find(document, &path, &file.source);
    if !file.enabled {
        return None;
    }
    let mut claim = |key: &str, address: Option<&String>| {
        let key = child(&path, key);
        let index = source.write(key.clone(), address?);
        if index.is_none() {
            document.problem(&key, "something else writes this address", "Give each its own.");
        }
        index
    };
    Some(WriteBackPlan {
        source: file.source.clone(),
        feed_override: claim("override", file.r#override.as_ref()),
        dwell: claim("dwell", file.dwell.as_ref()),
        dress_request: claim("dress_request", file.dress_request.as_ref()),
        heartbeat: claim("heartbeat", Some(&file.heartbeat))?,
        limits_pct: [min_pct.into(), max_pct.into()],
        max_dwell_s,
        dwell_unit: file.dwell_unit,
    })
}
