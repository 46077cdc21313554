//! A force plan as text, JSON or CSV.

use std::io::{Result, Write};

use grindgate_physics::force::{Cut, MATERIALS, Prediction};
use grindgate_study::figure;
use grindgate_study::force::{Plan, Quantity};
use serde_json::{Map, Value};

use crate::table::Align::{Left, Right};
use crate::table::{Layout, write_table};

/// One flat object for each depth. A plain key is for the dull wheel.
fn records(plan: &Plan) -> impl Iterator<Item = Map<String, Value>> {
    plan.cuts.iter().map(|(cut, prediction)| {
        let mut record = Map::new();
        record.extend(plan.work.built_in.map(|known| ("material".into(), known.name.into())));
        record.insert("kind".into(), cut.operation.name().into());
        record.insert("stress_source".into(), plan.work.stress_source.into());
        let calibration = plan.calibration.as_ref();
        record.extend(calibration.map(|found| ("calibration_parts".into(), found.parts.into())));
        let mut add = |prefix: &str, quantities: &[Quantity]| {
            for (key, _, value) in quantities {
                record.extend(value.map(|value| (format!("{prefix}{key}"), value.into())));
            }
        };
        add("", &Plan::geometry(cut, prediction));
        add("", &plan.quantities(cut, prediction.dull));
        add("dressed_", &plan.quantities(cut, prediction.dressed));
        let inputs = [
            ("stress_mpa", Some(prediction.stress_mpa)),
            ("sharpest_stress_mpa", calibration.map(|found| found.sharp_mpa)),
            ("equivalent_diameter_mm", Some(prediction.equivalent_mm)),
            ("wheel_m_s", Some(cut.wheel_m_s())),
            ("stiffness_n_um", prediction.dull.normal_n.and(Some(plan.stiffness_n_um))),
        ];
        add("", &inputs.map(|(key, value)| (key, "", value)));
        record
    })
}

pub(super) fn json(out: &mut impl Write, plan: &Plan) -> Result<()> {
    records(plan).try_for_each(|record| writeln!(out, "{}", Value::Object(record)))
}

/// No cell holds a user's text, so none needs quoting.
pub(super) fn csv(out: &mut impl Write, plan: &Plan) -> Result<()> {
    for (index, record) in records(plan).enumerate() {
        if index == 0 {
            writeln!(out, "{}", record.keys().cloned().collect::<Vec<_>>().join(","))?;
        }
        let cell = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        writeln!(out, "{}", record.values().map(cell).collect::<Vec<_>>().join(","))?;
    }
    Ok(())
}

/// So many depths stand side by side.
const COLUMNS: usize = 4;

pub(super) fn text(out: &mut impl Write, plan: &Plan) -> Result<()> {
    let Some((cut, prediction)) = plan.cuts.first() else { return Ok(()) };
    let name = plan.work.built_in.map(|known| format!("{} ({})", known.name, known.description));
    writeln!(
        out,
        "{}, {} grinding, {} mm wide, {} mm wheel at {:.1} m/s",
        name.as_deref().unwrap_or("Your material"),
        cut.operation.name(),
        cut.width_mm,
        cut.wheel_mm,
        cut.wheel_m_s()
    )?;
    writeln!(out, "Each range runs from a freshly dressed wheel to a dull one.")?;
    let layout = Layout::fixed([(Left, 22)].into_iter().chain([(Right, 16); COLUMNS]));
    for cuts in plan.cuts.chunks(COLUMNS) {
        writeln!(out)?;
        let columns: Vec<_> =
            cuts.iter().map(|(cut, prediction)| column(plan, cut, prediction)).collect();
        for (row, (heading, _)) in columns[0].iter().enumerate() {
            let cells = columns.iter().map(|cells| cells[row].1.as_str());
            writeln!(
                out,
                "{}",
                layout.line(&[*heading].into_iter().chain(cells).collect::<Vec<_>>())
            )?;
        }
    }
    writeln!(out)?;
    notes(out, plan, prediction.stress_mpa)
}

fn column(plan: &Plan, cut: &Cut, prediction: &Prediction) -> Vec<(&'static str, String)> {
    let fixed =
        Plan::geometry(cut, prediction).map(|(_, heading, value)| Some((heading, figure(value?))));
    let [dressed, dull] =
        [prediction.dressed, prediction.dull].map(|load| plan.quantities(cut, load));
    let ranges = dressed.into_iter().zip(dull).map(|((_, heading, dressed), (_, _, dull))| {
        Some((heading, format!("{} to {}", figure(dressed?), figure(dull?))))
    });
    fixed.into_iter().chain(ranges).flatten().collect()
}

fn notes(out: &mut impl Write, plan: &Plan, stress_mpa: f64) -> Result<()> {
    let stress = format!("{stress_mpa:.*}", if stress_mpa < 1.0 { 3 } else { 2 });
    if let Some(calibration) = &plan.calibration {
        writeln!(
            out,
            "The stress is {stress} MPa at the dullest of {} parts, and {:.0} % of that at the sharpest.\n\
             For a recipe:  material: {{ stress_mpa: {stress} }}",
            calibration.parts,
            100.0 * calibration.sharp_mpa / calibration.dull_mpa,
        )?;
    } else if plan.work.stress_source == "formula" {
        writeln!(
            out,
            "The stress of {stress} MPa is from a formula that ran 1.4 to 2 times above measurement,\n\
             and does not hold for hardened steel. `--calibrate RECORDING` measures it."
        )?;
    } else {
        writeln!(out, "The stress of {stress} MPa is a measured one.")?;
    }
    if plan.work.material.force_ratio.is_none() {
        writeln!(out, "Give `--force-ratio` for the normal force and the deflection.")?;
    }
    plan.assumed.iter().try_for_each(|assumed| writeln!(out, "Assumed: {assumed}."))
}

pub(super) fn materials(out: &mut impl Write) -> Result<()> {
    let heading = ["Name", "Tensile, MPa", "Elongation", "Force ratio", "Measured stress, MPa", ""];
    let mut rows = vec![heading.map(String::from)];
    for known in MATERIALS {
        let material = known.material;
        let [tensile, elongation, ratio] =
            [material.tensile_mpa, material.elongation, material.force_ratio]
                .map(Option::unwrap_or_default);
        rows.push([
            known.name.into(),
            tensile.to_string(),
            format!("{elongation:.2}"),
            format!("{ratio:.2}"),
            format!("{:.2}", known.measured_stress_mpa),
            known.description.into(),
        ]);
    }
    write_table(out, &[Left, Right, Right, Right, Right, Left], &rows)
}
