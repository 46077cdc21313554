//! The study's tables as CSV.

use std::io::{Result, Write};

use grindgate_study::vibration::Study;
use serde::Serialize;
use serde_json::{Value, json};

#[derive(clap::ValueEnum, Clone, Copy, PartialEq)]
pub(super) enum Table {
    /// The frequency response at the wheel
    Response,
    /// The chatter limit against speed
    Lobes,
    /// Each pass, with and without the shaker
    Passes,
    /// Force and motion against time
    Trace,
    /// Each setting of the shaker
    Sweep,
}

/// A row with a column of its own in front.
fn led(key: &str, value: impl Into<Value>, row: &impl Serialize) -> Value {
    let rest = match json!(row) {
        Value::Object(rest) => rest,
        _ => serde_json::Map::new(),
    };
    Value::Object([(key.to_owned(), value.into())].into_iter().chain(rest).collect())
}

impl Table {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Response => "response",
            Self::Lobes => "lobes",
            Self::Passes => "passes",
            Self::Trace => "trace",
            Self::Sweep => "sweep",
        }
    }

    /// Flat objects of numbers and booleans, all with the same keys.
    fn rows(self, study: &Study) -> Box<dyn Iterator<Item = Value> + '_> {
        let runs = [(false, &study.plain), (true, &study.shaken)].into_iter();
        let response = &study.response;
        match self {
            Self::Response => {
                Box::new(response.frequency_hz.iter().enumerate().map(|(index, hz)| {
                    let mut row = json!({ "frequency_hz": hz });
                    if let Some(x) = &response.x {
                        row["x_um_n"] = x.compliance_um_n[index].into();
                    }
                    row["z_um_n"] = response.z.compliance_um_n[index].into();
                    row
                }))
            }
            Self::Lobes => Box::new(
                (study.stability.lobes().into_iter())
                    .map(|(speed, limit)| led("passes_per_min", speed, &limit)),
            ),
            Self::Passes => {
                Box::new(runs.flat_map(|(on, run)| {
                    run.passes.iter().map(move |pass| led("shaker", on, pass))
                }))
            }
            Self::Trace => Box::new(runs.flat_map(|(on, run)| {
                run.trace.iter().map(move |moment| led("shaker", on, moment))
            })),
            Self::Sweep => Box::new(study.sweep.iter().map(|trial| json!(trial))),
        }
    }

    pub(super) fn write(self, out: &mut impl Write, study: &Study) -> Result<()> {
        for (index, row) in self.rows(study).enumerate() {
            let Value::Object(row) = row else { continue };
            if index == 0 {
                writeln!(out, "{}", row.keys().cloned().collect::<Vec<_>>().join(","))?;
            }
            // Seven digits are more than the model is good for.
            let cell = |value: &Value| match value.as_f64() {
                Some(number) => (number as f32).to_string(),
                None => value.as_bool().map(|flag| flag.to_string()).unwrap_or_default(),
            };
            writeln!(out, "{}", row.values().map(cell).collect::<Vec<_>>().join(","))?;
        }
        Ok(())
    }
}
