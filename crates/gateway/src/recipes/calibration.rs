//! Reads the user's gauge results and dynamometer readings.

use std::path::Path;

use grindgate_core::{Calibration, Gauged, Line, RecipeProblem};
use grindgate_recording::{Error, Table, TableRow};

/// The top of the highest power band that a recipe may have.
const MOST_KW: f64 = 500.0;

/// What is wrong with a file.
#[derive(Debug)]
pub(super) struct FileProblem {
    cause: String,
    fix: String,
}

impl FileProblem {
    fn new(path: &Path, cause: impl AsRef<str>, fix: &str) -> Self {
        Self { cause: format!("{}: {}", path.display(), cause.as_ref()), fix: fix.to_owned() }
    }

    pub(super) fn under(self, key: &str) -> RecipeProblem {
        RecipeProblem::new(key, self.cause, self.fix)
    }
}

impl From<Error> for FileProblem {
    fn from(error: Error) -> Self {
        Self { cause: error.located_cause(), fix: error.fix.clone() }
    }
}

/// A cell's value; `None` if it is empty, or its column is not in the file.
fn amount(path: &Path, row: TableRow, column: Option<usize>) -> Result<Option<f64>, FileProblem> {
    let Some(column) = column else { return Ok(None) };
    match row.number(column)? {
        Some(value) if !(0.0..=1e6).contains(&value) => {
            let cause = format!("line {}: {value} is out of range", row.line());
            Err(FileProblem::new(path, cause, "give a number from 0 to 1000000"))
        }
        value => Ok(value),
    }
}

/// The rows that are readings. A spreadsheet's summary row would pull the fit far off, and is known
/// by its label or, in any language, by closing the table with the sum of the `result` column.
fn readings(table: &Table, result: Option<usize>) -> Vec<TableRow<'_>> {
    const LABELS: [&str; 10] =
        ["total", "totals", "sum", "mean", "average", "avg", "median", "min", "max", "stdev"];
    let is_label = |text: String| LABELS.contains(&text.trim_end_matches([':', '.']));
    let mut rows: Vec<_> =
        table.rows().filter(|row| !is_label(row.text(0).to_lowercase())).collect();
    let value = |row: &TableRow| row.number(result?).ok().flatten();
    if let Some((last, above)) = rows.split_last()
        && let Some(last) = value(last)
        && above.iter().filter_map(value).count() >= 3
        && (above.iter().filter_map(value).sum::<f64>() - last).abs() < 0.005 * last
    {
        rows.pop();
    }
    rows
}

/// The calibrations of roughness and of roundness, for whichever of the two the file holds.
pub(super) fn gauge(path: &Path) -> Result<[Option<Calibration>; 2], FileProblem> {
    let table = Table::read(path)?;
    let (residual, tau) = (table.column("residual_um"), table.column("tau_s"));
    let roughness = table.column("roughness_um").or_else(|| table.column("ra_um"));
    let roundness = table.column("roundness_um");
    if residual.or(tau).and(roughness.or(roundness)).is_none() {
        let fix =
            "name a column `residual_um` or `tau_s`, and one `roughness_um` or `roundness_um`";
        return Err(FileProblem::new(path, "a column is missing", fix));
    }

    let fit = |name: &str, result: Option<usize>| {
        let mut parts = Vec::new();
        for row in readings(&table, result) {
            let (residual_um, tau_s) = (amount(path, row, residual)?, amount(path, row, tau)?);
            // A part with no fit has neither value, and a part may be gauged for one result only.
            if let Some(result_um) = amount(path, row, result)?
                && residual_um.or(tau_s).is_some()
            {
                parts.push(Gauged { residual_um, tau_s, result_um });
            }
        }
        let fix = "gauge more parts, from fresh wheel to dull, and give each its values";
        let fitted = (!parts.is_empty()).then(|| Calibration::fit(&parts)).transpose();
        fitted.map_err(|cause| FileProblem::new(path, format!("for {name}, {cause}"), fix))
    };
    match [fit("roughness", roughness)?, fit("roundness", roundness)?] {
        [None, None] => Err(FileProblem::new(path, "it has no results", "add a row for each part")),
        found => Ok(found),
    }
}

/// Normal force in N against grinding power in kW.
pub(super) fn dynamometer(path: &Path) -> Result<Line, FileProblem> {
    let table = Table::read(path)?;
    let (power, per_kw) = match table.column("power_w") {
        Some(column) => (column, 1000.0),
        None => (table.require("power_kw")?, 1.0),
    };
    let force = match table.column("normal_force_n").or_else(|| table.column("force_n")) {
        Some(column) => column,
        None => table.require("normal_n")?,
    };
    let mut points = Vec::new();
    for row in readings(&table, Some(force)) {
        let power_kw = amount(path, row, Some(power))?.map(|power| power / per_kw);
        if let Some(kw) = power_kw.filter(|kw| *kw > MOST_KW) {
            let cause = format!("line {}: {kw} kW is too much for a cut", row.line());
            return Err(FileProblem::new(path, cause, "name a column of watts `power_w`"));
        }
        points.extend(power_kw.zip(amount(path, row, Some(force))?));
    }
    let fix = "give the steady grinding power and normal force at three or more feeds";
    Line::fit(&points).map_err(|cause| FileProblem::new(path, cause, fix))
}
