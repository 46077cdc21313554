//! `grindgate plan force`.

use std::f64::consts::PI;
use std::path::Path;

use grindgate_physics::grinder::{Grinder, GrinderSpec};
use serde_json::Value;

use crate::support::{Ran, grindgate};

const SURFACE: &str = "--width-mm 40 --wheel-mm 510";
const BORE: &str =
    "--kind internal --work-mm 68.5 --work-rpm 250 --width-mm 7 --wheel-mm 60 --wheel-m-s 38";

/// `flags` are split at spaces, and the file comes last.
fn plan(flags: &str, file: Option<&Path>) -> Ran {
    let words = ["plan", "force"].into_iter().chain(flags.split(' '));
    grindgate(&words.chain(file.and_then(Path::to_str)).collect::<Vec<_>>())
}

fn records(ran: &Ran) -> Vec<Value> {
    assert_eq!(ran.code, 0, "{ran:?}");
    ran.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[track_caller]
fn assert_within(value: &Value, expected: f64, percent: f64) {
    let off = value.as_f64().unwrap() / expected - 1.0;
    assert!(off.abs() <= percent / 100.0, "{value} against {expected}");
}

#[test]
fn a_name_its_properties_and_a_file_all_give_the_papers_forces() {
    let dir = tempfile::tempdir().unwrap();
    let file = dir.path().join("steel.yaml");
    std::fs::write(&file, "tensile_mpa: 800\nelongation: 0.15\nforce_ratio: 0.56\n").unwrap();
    for (material, file) in [
        ("--material s55c", None),
        ("--tensile-mpa 800 --elongation 0.15 --force-ratio 0.56", None),
        ("--material", Some(file.as_path())),
    ] {
        let ran = plan(&format!("--json --depth-um 10 {SURFACE} {material}"), file);
        let record = &records(&ran)[0];
        assert_within(&record["tangential_n"], 289.5, 0.5);
        assert_within(&record["normal_n"], 518.7, 1.5);
        assert_within(&record["dressed_tangential_n"], 93.9, 0.5);
        assert_within(&record["deflection_um"], 5.187, 1.5);
        assert_within(&record["grain_depth_um"], 0.374, 0.5);
        assert!(ran.stderr.contains("assumed: a wheel speed of 26.7 m/s"));
    }
}

#[test]
fn a_list_of_depths_gives_a_row_or_a_column_each() {
    let sweep = format!("--material FC250 --depth-um 1,2,5,10,40 {SURFACE}");
    let rows = records(&plan(&format!("{sweep} --json"), None));
    assert_within(&rows[4]["tangential_n"], 2.0 * 178.3, 0.5);
    let csv = plan(&format!("{sweep} --csv"), None).stdout;
    assert_eq!(csv.lines().count(), 6);
    assert!(csv.starts_with("material,kind,stress_source,depth_um,"));
    assert!(plan(&sweep, None).stdout.contains("57.72 to 178.0"));
}

#[test]
fn a_recipe_fills_in_the_material_and_the_cut() {
    let dir = tempfile::tempdir().unwrap();
    let file = dir.path().join("gateway.yaml");
    let config = "version: 1\nmachines: { bore: { recipes: { ring: { material: S55C, work_rpm: 250, \
        wheel_rpm: 12095.8, geometry: { kind: internal, work_mm: 68.5, wheel_mm: 60, width_mm: 7 }, \
        stages: [{ stage: roughing, feed_mm_s: 0.04, stock_mm: 0.3 }] } } } }";
    std::fs::write(&file, config).unwrap();
    let by_recipe = records(&plan("--json --config", Some(&file)));
    let by_flags = records(&plan(&format!("--json --material S55C --feed-mm-s 0.04 {BORE}"), None));
    assert_within(&by_recipe[0]["depth_um"], 9.6, 1e-6);
    assert_within(&by_recipe[0]["power_kw"], by_flags[0]["power_kw"].as_f64().unwrap(), 0.01);
}

#[test]
fn calibration_recovers_the_stress_of_a_simulated_line_with_or_without_its_feed() {
    let dir = tempfile::tempdir().unwrap();
    let file = dir.path().join("shift.csv");
    let mut grinder = Grinder::new(GrinderSpec::default()).unwrap();
    let rows = grinder
        .samples(100.0, 3)
        .map(|s| format!("{:.2},{:.4},{},{}\n", s.time_s, s.power_kw, s.stage.name(), s.feed_mm_s));
    let rows: String = rows.collect();
    std::fs::write(&file, format!("time_s,power_kw,stage,feed_mm_s\n{rows}")).unwrap();
    // The third part's power, over the speed and 92.5 % of the area of contact.
    let power_kw = 32.0 * 0.963 * 0.04;
    let stress_mpa = power_kw * 1e3 / 38.0 / (0.925 * 7.0 * (0.0096f64 * 60.0 * 68.5 / 8.5).sqrt());
    for (flags, percent) in [("", 2.0), (" --power-only --feed-mm-s 0.04", 5.0)] {
        let record = &records(&plan(&format!("--json {BORE}{flags} --calibrate"), Some(&file)))[0];
        assert_within(&record["stress_mpa"], stress_mpa, percent);
        assert_within(&record["sharpest_stress_mpa"], stress_mpa * 0.627 / 0.963, percent);
        assert_within(&record["removal_mm3_s"], PI * 68.5 * 0.04 * 7.0, 0.1);
        assert!(record["calibration_parts"] == 3 && record.get("normal_n").is_none());
    }
    let ran = plan(&format!("{BORE} --power-only --calibrate"), Some(&file));
    assert!(ran.code == 2 && ran.stderr.contains("--feed-mm-s"), "{ran:?}");
}

#[test]
fn bad_input_exits_with_2_and_names_the_fix() {
    let cut = format!("--depth-um 10 {SURFACE}");
    for (flags, expected) in [
        (format!("--tensile-mpa 250 --elongation 0.01 {cut}"), "the formula does not hold"),
        (format!("--tensile-mpa 400 --elongation 22 {cut}"), "0.22 for 22 %"),
        (format!("--tensile-mpa 250 --elongation 1 {cut}"), "0.01 for 1 %"),
        (format!("--material S55C --wheel-m-s 1000 {cut}"), "would run at 1000 m/s"),
        (format!("--material FC250 --tensile-mpa 300 {cut}"), "--calibrate"),
        (format!("--material S45C {cut}"), "SUS304, SS400, S55C, NAK55, FC250"),
        (cut.clone(), "the material is missing"),
        (format!("--material S55C {SURFACE}"), "--depth-um"),
        (format!("--material S55C --depth-um NaN {SURFACE}"), "above 0"),
        (format!("--material S55C --feed-mm-s 0.04 {SURFACE}"), "--kind external"),
        (format!("--material S55C --kind external {cut}"), "`--work-mm`, `--work-rpm`"),
        (format!("--material S55C --kind internal --work-mm 80 --work-rpm 9 {cut}"), "not fit"),
        (format!("--calibrate shift.csv {cut}"), "--wheel-m-s"),
    ] {
        let ran = plan(&flags, None);
        assert!(ran.code == 2 && ran.stdout.is_empty() && ran.stderr.contains(expected), "{ran:?}");
    }
}
