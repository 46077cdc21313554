//! `grindgate plan cycle`.

use std::fmt::Write;
use std::path::Path;

use grindgate_physics::grinder::{Grinder, GrinderSpec};
use serde_json::Value;

use crate::support::{Ran, grindgate};

const GIVEN: &str = "--tau-s 0.963 --ks 30.816";
const TODAY: &str =
    "--today roughing:0.04:0.315,semi_finishing:0.02:0.04,finishing:0.005:0.01,spark_out:1.8";

/// The bearing line on the diameter, with an approach; `STAGES` stands for its list of stages.
const CONFIG: &str = "version: 1
machines:
  bore:
    recipes:
      default:
        on_diameter: true
        dress: { tau_limit_s: 1.2 }
        feed_override: { power_band_kw: [1.4, 1.8] }
        residual_limit_um: 2
STAGES";
const STAGES: &str = "stages:
  - { stage: approach, feed_mm_s: 2, stock_mm: 1 }
  - { stage: roughing, feed_mm_s: 0.08, stock_mm: 0.63 }
  - { stage: semi_finishing, feed_mm_s: 0.04, stock_mm: 0.08 }
  - { stage: finishing, feed_mm_s: 0.01, stock_mm: 0.02 }
  - { stage: spark_out, dwell_s: 1.8 }
";

fn plan(files: &[&str], flags: &str) -> Ran {
    grindgate(&[&["plan", "cycle"], files, &flags.split_whitespace().collect::<Vec<_>>()].concat())
}

fn plan_json(files: &[&str], flags: &str) -> Value {
    let ran = plan(files, &format!("--json {flags}"));
    assert_eq!(ran.code, 0, "{ran:?}");
    serde_json::from_str(&ran.stdout).unwrap()
}

fn write(folder: &Path, name: &str, text: &str) -> String {
    std::fs::write(folder.join(name), text).unwrap();
    folder.join(name).to_str().unwrap().to_owned()
}

fn config(folder: &Path, stages: &str) -> String {
    let indented: String = stages.lines().map(|line| format!("        {line}\n")).collect();
    write(folder, "grindgate.yaml", &CONFIG.replace("STAGES", &indented))
}

fn recording(folder: &Path) -> String {
    let mut text = String::from("time_s,power_kw,stage,feed_mm_s\n");
    for s in Grinder::new(GrinderSpec::default()).unwrap().samples(100.0, 6) {
        let stage = s.stage.name();
        writeln!(text, "{:.2},{:.4},{stage},{}", s.time_s, s.power_kw, s.feed_mm_s).unwrap();
    }
    write(folder, "shift.csv", &text)
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn a_plan_from_a_recording_keeps_its_limits_and_its_saving_on_the_simulated_grinder() {
    let folder = tempfile::tempdir().unwrap();
    let limits = "--max-power-kw 1.5 --max-residual-um 1.2 --max-feed finishing=0.008";
    let plan = plan_json(&[&recording(folder.path())], limits);
    assert!((number(&plan["today"]["time_s"]) - 13.675).abs() < 0.06, "{plan}");

    let stages = serde_json::from_value(plan["planned"]["stages"].clone()).unwrap();
    let mut spec = GrinderSpec::default();
    spec.stages = stages;
    let mut grinder = Grinder::new(spec).unwrap();
    grinder.samples(10.0, 3).for_each(drop);
    let dullest = &grinder.truths()[2];
    assert!((1.47..=1.51).contains(&dullest.peak_kw), "{dullest:?}");
    assert!((1.08..=1.24).contains(&dullest.residual_um), "{dullest:?}");
    let saved_s = 13.675 - dullest.duration_s;
    assert!(saved_s > 1.5 && (saved_s - number(&plan["saved_s"])).abs() < 0.06, "{plan}");
}

#[test]
fn it_plans_for_the_dress_limit_on_the_diameter_and_its_yaml_can_be_pasted_back() {
    let folder = tempfile::tempdir().unwrap();
    let files = [&recording(folder.path()), "--config", &config(folder.path(), STAGES)];
    let plan = plan_json(&files, "");
    assert_eq!(plan["tau_s"], 1.2);
    // 1.8 kW over a Ks of 38.4, doubled.
    assert!((number(&plan["planned"]["stages"][0]["feed_mm_s"]) - 0.0938).abs() < 0.002, "{plan}");

    let yaml = plan["yaml"].as_str().unwrap();
    assert!(yaml.starts_with("stages:\n  - { stage: approach, feed_mm_s: 2, stock_mm: 1 }\n"));
    config(folder.path(), yaml);
    assert_eq!(plan_json(&files, "")["today"], plan["planned"]);
}

#[test]
fn a_limit_on_the_rise_of_tau_sets_the_dullest_wheel_too() {
    let folder = tempfile::tempdir().unwrap();
    let config = config(folder.path(), STAGES);
    let text = std::fs::read_to_string(&config).unwrap();
    std::fs::write(&config, text.replace("tau_limit_s: 1.2", "tau_rise_pct: 100")).unwrap();
    let plan = plan_json(&[&recording(folder.path()), "--config", &config], "");
    assert!((number(&plan["tau_s"]) - 2.0 * 0.627).abs() < 0.06, "{plan}");
}

#[test]
fn a_retract_between_two_cuts_keeps_its_place_in_the_yaml() {
    let folder = tempfile::tempdir().unwrap();
    let relief = "  - { stage: retract, dwell_s: 0.2 }\n";
    let stages = STAGES.replace("  - { stage: fin", &format!("{relief}  - {{ stage: fin")) + relief;
    let plan = plan_json(&["--config", &config(folder.path(), &stages)], GIVEN);
    let order = |yaml: &str| -> Vec<String> {
        yaml.lines().map(|line| line.split(',').next().unwrap().to_owned()).collect()
    };
    assert_eq!(order(plan["yaml"].as_str().unwrap()), order(&stages));
}

#[test]
fn the_text_says_what_is_saved_or_why_nothing_is() {
    for (limits, words) in [
        ("--max-power-kw 1.5", "This saves 1.3"),
        ("", "This saves no time"),
        ("--max-power-kw 1.0", "Today's recipe breaks a limit"),
    ] {
        let ran = plan(&[], &format!("{GIVEN} {TODAY} {limits}"));
        assert!(
            ran.stdout.contains(words) && ran.stdout.contains("0.315 mm at 0.04 mm/s"),
            "{ran:?}"
        );
    }
}

#[test]
fn what_is_missing_or_wrong_is_named_with_exit_code_2() {
    for (flags, words) in [
        ("--tau-s 0.9".to_owned(), "RECORDING"),
        (GIVEN.to_owned(), "today's recipe is not known"),
        (format!("--tau-s NaN --ks 30 {TODAY}"), "expected a number"),
        (format!("{GIVEN} --today roughing:0.04"), "STAGE:FEED_MM_S:STOCK_MM"),
        (
            format!("{GIVEN} --today roughing:0.04:0.3 --max-feed finishing=1"),
            "no feed in `finishing`",
        ),
        (format!("{GIVEN} {TODAY} --min-stock finishing=0.02"), "has only 0.01 mm"),
        (format!("{GIVEN} {TODAY} --max-power-kw 0.0001"), "no usable recipe"),
        ("missing.csv".to_owned(), "missing.csv"),
    ] {
        let ran = plan(&[], &flags);
        assert!(ran.code == 2 && ran.stderr.contains(words), "{ran:?}");
    }
}
