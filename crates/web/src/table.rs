//! Cycle records as a CSV table that is safe to open in a spreadsheet.

use std::borrow::Cow;
use std::io::{self, Write};
use std::sync::LazyLock;

use grindgate_core::CycleRecord;
use grindgate_recording::spreadsheet_safe;
use serde_json::Value;

/// The first release's columns, which keep their places for whoever reads a table by position.
const FIRST_COLUMNS: &str = "\
    schema id gateway machine recipe cycle part_id time time_ms start_s outcome fit fit_reason \
    duration_s tau_s tau_low_s tau_high_s ks_kw_s_per_mm idle_kw drag_kw peak_kw rmse_kw \
    energy_kj grinding_energy_kj contact_s removed_um residual_um stock_um roughing_feed_mm_s \
    roughing_override_pct spark_out_rate_mm_s air_s irregular_s clean_s swing_kw \
    max_deviation_kw final_deviation_kw approach_s roughing_s semi_finishing_s finishing_s \
    spark_out_s retract_s approach_mean_kw roughing_mean_kw semi_finishing_mean_kw \
    finishing_mean_kw spark_out_mean_kw retract_mean_kw parts_since_dress dress dress_reason \
    parts_until_dress tau_limit_s residual_limit_um feed_override_pct spark_out_needed_s \
    spark_out_spare_s tangential_n normal_n removal_rate_mm3_s specific_energy_j_mm3 \
    malkin_limit_j_mm3 roughness_um roughness_low_um roughness_high_um roundness_um \
    roundness_low_um roundness_high_um vibration_rms vibration_hz vibration_source \
    vibration_growth vibration_growth_since_dress vibration_band_hz chatter chatter_hz \
    chatter_amplitude";

/// Every key that a record can have, since the first record need not have them all.
static COLUMNS: LazyLock<Vec<String>> = LazyLock::new(|| {
    let schema = schemars::schema_for!(CycleRecord);
    let keys = schema.get("properties").and_then(Value::as_object);
    let mut columns: Vec<_> = keys.into_iter().flat_map(|keys| keys.keys().cloned()).collect();
    columns
        .sort_by_key(|key| FIRST_COLUMNS.split(' ').position(|k| k == key).unwrap_or(usize::MAX));
    columns
});

/// Writes a row for each record, and a column for each key. An unknown value is an empty cell.
pub struct CycleTable<W: Write>(csv::Writer<W>);

impl<W: Write> CycleTable<W> {
    pub fn new(out: W) -> Self {
        Self(csv::Writer::from_writer(out))
    }

    pub fn write_header(&mut self) -> io::Result<()> {
        Ok(self.0.write_record(&*COLUMNS)?)
    }

    pub fn write(&mut self, record: &CycleRecord) -> io::Result<()> {
        let fields = serde_json::to_value(record)?;
        for key in &*COLUMNS {
            let cell = match &fields[key] {
                Value::Null => Cow::Borrowed(""),
                Value::String(text) => spreadsheet_safe(text),
                other => other.to_string().into(),
            };
            self.0.write_field(&*cell)?;
        }
        Ok(self.0.write_record(None::<&[u8]>)?)
    }

    /// Flushes, and gives back what was written to.
    pub fn finish(self) -> io::Result<W> {
        self.0.into_inner().map_err(csv::IntoInnerError::into_error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn later_fields_follow_the_first_releases_columns() {
        let first: Vec<_> = FIRST_COLUMNS.split(' ').collect();
        let (old, new) = COLUMNS.split_at(first.len());
        assert_eq!(old, first);
        for key in ["part", "feature", "dress_basis", "wear_pct", "cut_kw"] {
            assert!(new.iter().any(|column| column == key), "{key}");
        }
    }
}
