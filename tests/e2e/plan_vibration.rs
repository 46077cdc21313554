//! `grindgate plan vibration`.

use serde_json::Value;

use crate::support::{Ran, grindgate};

fn plan(args: &[&str]) -> Ran {
    grindgate(&[&["plan", "vibration"], args].concat())
}

/// Runs on a machine file with this text.
fn plan_for(yaml: &str, args: &[&str]) -> Ran {
    let dir = tempfile::tempdir().unwrap();
    let file = dir.path().join("machine.yaml");
    std::fs::write(&file, yaml).unwrap();
    plan(&[&[file.to_str().unwrap()], args].concat())
}

fn summary(ran: &Ran) -> Value {
    assert_eq!(ran.code, 0, "{ran:?}");
    serde_json::from_str(&ran.stdout).unwrap()
}

#[track_caller]
fn assert_near(value: &Value, expected: f64, tolerance: f64) {
    assert!((value.as_f64().unwrap() - expected).abs() <= tolerance, "{value} against {expected}");
}

#[test]
fn the_papers_machine_gives_the_figures_in_the_manual() {
    let summary = summary(&plan(&["--json", "--no-sweep"]));
    assert_near(&summary["peak_x_hz"], 170.2, 0.05);
    assert_near(&summary["peak_z_hz"], 153.8, 0.05);
    assert_near(&summary["limit"]["width_mm"], 1.35, 0.005);
    assert_near(&summary["dynamic_relief"], 1.0, 0.01);
    assert_eq!(summary["stable"], false);
    let growth = |run: &str| summary[run]["growth"].as_f64().unwrap();
    assert!(growth("plain") > 10.0 && growth("shaken") > growth("plain"));
}

#[test]
fn the_printed_machine_reads_back_to_the_same_results() {
    let printed = plan(&["--print-machine", "--passes", "2", "--width-mm", "1"]).stdout;
    let from_file = summary(&plan_for(&printed, &["--json", "--no-sweep"]));
    assert_eq!(
        from_file,
        summary(&plan(&["--json", "--no-sweep", "--passes", "2", "--width-mm", "1"]))
    );
    assert!(from_file["stable"] == true && from_file.get("chatter_hz").is_none());
}

#[test]
fn one_mode_from_a_tap_test_gives_the_analytic_limit() {
    let yaml = "modes: [{ frequency_hz: 300, damping_ratio: 0.04, stiffness_n_um: 20 }]\n\
                wheel: { contact_stiffness_n_um: null }\ncut: { passes: 2 }";
    let summary = summary(&plan_for(yaml, &["--json", "--no-sweep"]));
    assert_near(&summary["lowest_limit"]["stiffness_n_um"], 2.0 * 20.0 * 0.04 * 1.04, 1e-6);
    assert!(summary.get("peak_x_hz").is_none());
    assert!(plan_for(yaml, &["--no-sweep"]).stdout.contains("Do not judge a shaker"));
}

#[test]
fn every_table_is_written_as_csv_and_as_a_plot() {
    let dir = tempfile::tempdir().unwrap();
    let out = dir.path().join("new/plots");
    let sweep = ["--passes", "4", "--sweep-hz", "140,100", "--sweep-um", "9"];
    let ran = plan(&[&sweep[..], &["--out", out.to_str().unwrap()]].concat());
    assert!(ran.code == 0 && ran.stdout.contains("this cut is unstable"), "{ran:?}");
    let read = |name: String| std::fs::read_to_string(out.join(name)).unwrap();
    for (table, rows) in
        [("response", 1200), ("lobes", 1500), ("passes", 8), ("trace", 24_000), ("sweep", 2)]
    {
        let text = read(format!("{table}.csv"));
        let records = csv::Reader::from_reader(text.as_bytes()).into_records();
        assert_eq!(records.map(Result::unwrap).count(), rows, "{table}");
        let svg = read(format!("{table}.svg"));
        assert!(svg.contains("<polyline") && svg.ends_with("</svg>\n") && !svg.contains("NaN"));
    }
    assert_eq!(plan(&[&sweep[..], &["--csv", "sweep"]].concat()).stdout, read("sweep.csv".into()));
    let summary: Value = serde_json::from_str(&read("summary.json".into())).unwrap();
    assert_eq!(summary["sweep"][1]["vibration_um"], summary["shaken"]["vibration_um"]);
}

#[test]
fn bad_input_exits_with_2_and_names_the_key() {
    for (ran, expected) in [
        (plan_for("cut: { width_mm: 5 }\nspindle: { mass_kg: -6 }", &[]), "machine.yaml:2"),
        (plan_for("wheel: { diamter_mm: 100 }", &[]), "diameter_mm"),
        (plan_for("cut: { pass_s: 900 }", &[]), "fewer or shorter passes"),
        (plan(&["--shaker-hz", "NaN"]), "shaker.frequency_hz"),
        (plan(&["--sweep-um", "1e9"]), "in the sweep"),
        (plan(&["no-such-machine.yaml"]), "no-such-machine.yaml"),
    ] {
        assert!(ran.code == 2 && ran.stdout.is_empty() && ran.stderr.contains(expected), "{ran:?}");
    }
}

#[test]
fn too_few_passes_to_compare_end_with_start_give_no_growth() {
    let growth = |passes| {
        let summary = summary(&plan(&["--json", "--no-sweep", "--passes", passes]));
        summary["plain"].get("growth").cloned()
    };
    assert!(growth("2").is_none() && growth("4").unwrap().is_number());
}
