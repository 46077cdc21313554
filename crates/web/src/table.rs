//! Cycle records as a CSV table that is safe to open in a spreadsheet.

use std::borrow::Cow;
use std::io::{self, Write};
use std::sync::LazyLock;

use grindgate_core::CycleRecord;
use grindgate_recording::spreadsheet_safe;
use serde_json::Value;

/// Every key that a record can have, since the first record need not have them all.
static COLUMNS: LazyLock<Vec<String>> = LazyLock::new(|| {
    let schema = schemars::schema_for!(CycleRecord);
    let keys = schema.get("properties").and_then(Value::as_object);
    keys.into_iter().flat_map(|keys| keys.keys().cloned()).collect()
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
