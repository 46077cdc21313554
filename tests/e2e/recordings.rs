//! `analyze` and `compare`, on recordings of the simulated grinder.

use std::process::{Command, Stdio};

use grindgate_physics::grinder::{
    ChatterSpec, Grinder, GrinderSample, GrinderSpec, Mishap, MishapKind,
};
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{BINARY, Ran, run};

mod exports;
mod shop;

const RECIPE: &str = "
version: 1
machines:
  bore-1:
    signals:
      stage:
        source: cnc
        address: i=7
        map: { 0: idle, 2: roughing, 3: semi_finishing, 4: finishing, 5: spark_out, 7: dressing }
    recipes:
      ring-6205:
        stages:
          - { stage: roughing, feed_mm_s: 0.040, stock_mm: 0.315 }
          - { stage: semi_finishing, feed_mm_s: 0.020, stock_mm: 0.040 }
          - { stage: finishing, feed_mm_s: 0.005, stock_mm: 0.010 }
          - { stage: spark_out, dwell_s: 1.8 }
        dress: { tau_limit_s: 0.92 }
";

/// A folder that commands run in.
struct Desk(TempDir);

impl Desk {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn save(&self, name: &str, text: &str) {
        std::fs::write(self.0.path().join(name), text).unwrap();
    }

    fn text(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    /// Records parts at 50 Hz with stages as `stage` spells them, and gives each part's true tau.
    fn record(
        &self,
        name: &str,
        spec: GrinderSpec,
        parts: u64,
        stage: fn(&GrinderSample) -> String,
    ) -> Vec<f64> {
        let mut grinder = Grinder::new(spec).unwrap();
        let row = |s: GrinderSample| {
            format!("{:.2},{:.4},{},{}\n", s.time_s, s.power_kw, stage(&s), s.feed_mm_s)
        };
        let rows: String = grinder.samples(50.0, parts).map(row).collect();
        self.save(name, &format!("time_s,power_kw,stage,feed_mm_s\n{rows}"));
        grinder.truths().iter().map(|truth| truth.tau_s).collect()
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(BINARY);
        command.args(line.split(' ')).current_dir(self.0.path());
        command
    }

    fn run(&self, line: &str) -> Ran {
        run(&mut self.command(line))
    }

    fn json(&self, line: &str) -> Vec<Value> {
        let ran = self.run(&format!("{line} --json"));
        assert_eq!(ran.code, 0, "{}", ran.stderr);
        ran.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    #[track_caller]
    fn assert_refused(&self, line: &str, words: &[&str]) -> Ran {
        let ran = self.run(line);
        assert!(ran.code == 2 && words.iter().all(|word| ran.stderr.contains(word)), "{ran:?}");
        ran
    }
}

fn named(sample: &GrinderSample) -> String {
    sample.stage.name().into()
}

#[track_caller]
fn assert_taus(records: &[Value], truths: &[f64], tolerance: f64) {
    assert_eq!(records.len(), truths.len());
    for (record, truth) in records.iter().zip(truths) {
        assert!(
            (record["tau_s"].as_f64().unwrap() / truth - 1.0).abs() < tolerance,
            "{truth} {record}"
        );
    }
}

#[test]
fn json_has_a_record_for_each_part_and_events_only_when_asked() {
    let desk = Desk::new();
    let truths = desk.record("a.csv", GrinderSpec::default(), 4, named);
    let records = desk.json("analyze a.csv");
    assert_taus(&records, &truths, 0.05);
    assert!(
        records.iter().all(|record| record["start_s"].is_number() && record.get("time").is_none())
    );
    assert!(desk.json("analyze a.csv --events").iter().any(|line| line["kind"] == "dressing"));
    for method in ["semi-finishing", "basic"] {
        assert_ne!(
            desk.json(&format!("analyze a.csv --method {method}"))[0]["tau_s"],
            records[0]["tau_s"]
        );
    }
}

#[test]
fn the_table_shows_parts_dressings_and_events_in_order_and_sums_them_up() {
    let desk = Desk::new();
    let mishaps = vec![Mishap { part: 5, kind: MishapKind::NoPart }];
    let mut spec = GrinderSpec::default();
    spec.mishaps = mishaps;
    desk.record("a.csv", spec, 5, named);
    desk.save("cell.yaml", RECIPE);
    let table = desk.run("analyze a.csv --config cell.yaml").stdout;
    let mut rest = table.as_str();
    for words in
        ["at 50 Hz", "tau", "NOW", "ressed", "no contact", "4 complete, 1 no contact", "1 dressing"]
    {
        rest =
            rest.split_once(words).unwrap_or_else(|| panic!("no `{words}` in place in\n{table}")).1;
    }
}

#[test]
fn numbered_stages_take_their_names_from_the_machine_or_from_a_flag() {
    let desk = Desk::new();
    let truths =
        desk.record("a.csv", GrinderSpec::default(), 2, |s| format!("{}.0", s.stage as u8));
    desk.save("cell.yaml", RECIPE);
    desk.assert_refused("analyze a.csv", &["line 2", "stage 0", "--stage-map"]);
    assert_taus(&desk.json("analyze a.csv --config cell.yaml"), &truths, 0.05);
    let map = "other=idle,2=Roughing,3=semi-finishing,4=finish,5=sparkout";
    assert_taus(&desk.json(&format!("analyze a.csv --stage-map {map}")), &truths, 0.05);
    let two_bits = "analyze a.csv --stage-map 0=idle,7=dressing,other=running";
    assert_taus(&desk.json(two_bits), &truths, 0.1);
    desk.assert_refused(&format!("{two_bits},2=roughing"), &["whole cycle, `roughing` too"]);
}

#[test]
fn a_lone_recipe_serves_power_alone_and_an_unknown_one_is_refused() {
    let desk = Desk::new();
    let truths = desk.record("a.csv", GrinderSpec::default(), 2, |_| "unknown".into());
    desk.save("cell.yaml", RECIPE);
    let records = desk.json("analyze a.csv --config cell.yaml --power-only");
    assert_taus(&records, &truths, 0.1);
    assert!(records.iter().all(|r| r["recipe"] == "ring-6205" && r["ks_kw_s_per_mm"].is_number()));
    desk.assert_refused("analyze a.csv --config cell.yaml --recipe ring", &["`ring-6205`"]);
}

#[test]
fn the_cycles_before_a_bad_line_are_printed_before_its_error() {
    let desk = Desk::new();
    desk.record("a.csv", GrinderSpec::default(), 3, named);
    desk.save("a.csv", &desk.text("a.csv").replace("\n40.00,", "\n40.00,oops"));
    let ran = desk.assert_refused("analyze a.csv --json", &["a.csv, line 200", "oops"]);
    assert_eq!(ran.stdout.lines().count(), 2);
}

#[test]
fn a_recording_without_a_cycle_says_what_to_check() {
    let desk = Desk::new();
    desk.record("idle.csv", GrinderSpec::default(), 1, |_| "idle".into());
    desk.save("flat.csv", &format!("power_kw\n{}", "3.5\n".repeat(500)));
    for (line, hint) in [("idle.csv", "--power-only"), ("flat.csv --rate-hz 50", "always 3.5 kW")] {
        let ran = desk.run(&format!("analyze {line}"));
        assert!(
            ran.code == 0 && ran.stdout.starts_with("No cycle") && ran.stderr.contains(hint),
            "{ran:?}"
        );
    }
    desk.assert_refused("compare idle.csv idle.csv", &["idle.csv", "no complete cycle"]);
}

#[test]
fn a_report_is_written_but_never_over_a_recording() {
    let desk = Desk::new();
    desk.record("a.csv", GrinderSpec::default(), 2, named);
    let recording = desk.text("a.csv");
    for command in ["analyze a.csv", "compare a.csv a.csv"] {
        desk.assert_refused(&format!("{command} --report a.csv"), &["not a report"]);
        desk.assert_refused(&format!("{command} --report no/r.html"), &["folder"]);
        assert_eq!(desk.run(&format!("{command} --report r.html")).code, 0);
        assert_eq!(desk.text("r.html").contains("Dynamic relief"), command.starts_with("compare"));
    }
    assert_eq!(desk.text("a.csv"), recording);
}

#[test]
fn a_reader_that_goes_away_is_no_error() {
    let desk = Desk::new();
    desk.record("a.csv", GrinderSpec::default(), 1, named);
    for line in
        ["analyze a.csv", "analyze a.csv --json", "analyze a.csv --csv", "compare a.csv a.csv"]
    {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let ran = run(desk.command(line).stdout(Stdio::from(writer)));
        assert_eq!((ran.code, ran.stderr.as_str()), (0, ""), "{line}");
    }
}

#[test]
fn compare_finds_a_halved_force_and_nothing_else() {
    let desk = Desk::new();
    let plain = GrinderSpec::default();
    let mut spec = plain.clone();
    spec.seed = 9;
    spec.ks_per_tau = plain.ks_per_tau / 2.0;
    desk.record("b.csv", spec, 15, named);
    desk.record("a.csv", plain, 15, named);
    let result = &desk.json("compare a.csv b.csv")[0];
    let [low, high] =
        ["dynamic_relief_low", "dynamic_relief_high"].map(|key| result[key].as_f64().unwrap());
    assert!(0.48 < low && low < high && high < 0.52, "{result}");
    assert_eq!(result["ks_kw_s_per_mm"]["verdict"], "lower");
    assert_eq!(result["energy_kj"]["verdict"], "lower");
    assert_eq!(result["tau_s"]["verdict"], "no_clear_change");
    assert_eq!(result["tau_s"]["matched_by_wheel_age"], true);
    let same = desk.run("compare a.csv a.csv").stdout;
    assert!(same.contains("Nothing differs") && !same.contains("too narrow"), "{same}");

    desk.record("few.csv", GrinderSpec::default(), 3, named);
    let few = desk.run("compare a.csv few.csv").stdout;
    assert!(few.contains("only 3 parts") && few.contains("may be too narrow"), "{few}");
}

#[test]
fn a_slip_in_sign_scale_or_rate_is_noted_although_the_stages_give_cycles() {
    let desk = Desk::new();
    desk.record("a.csv", GrinderSpec::default(), 1, named);
    for (flag, words) in [
        ("--power-scale=-1", "never above 0"),
        ("--power-scale=1e30", "goes above 5000 kW"),
        ("--rate-hz=2", "2.000 Hz is too slow"),
    ] {
        let ran = desk.run(&format!("analyze a.csv {flag}"));
        assert!(ran.code == 0 && ran.stderr.contains(words), "{ran:?}");
    }
    assert!(!desk.run("analyze a.csv").stderr.contains("note:"));
}

#[test]
fn compare_finds_that_the_chatter_has_gone() {
    let desk = Desk::new();
    for (name, chatter) in [("a.csv", Some(ChatterSpec::default())), ("b.csv", None)] {
        let mut spec = GrinderSpec::default();
        spec.vibration.chatter = chatter;
        let row =
            |s: GrinderSample| format!("{:.4},{},{:.4}\n", s.power_kw, named(&s), s.vibration);
        let rows: String = Grinder::new(spec).unwrap().samples(1000.0, 5).map(row).collect();
        desk.save(name, &format!("power_kw,stage,Vibration [g]\n{rows}"));
    }
    let result = &desk.json("compare a.csv b.csv --rate-hz 1000")[0];
    assert_eq!(result["vibration_rms"]["verdict"], "lower", "{result}");
    assert_eq!(result["chatter_pct"]["difference"], -100.0);
    assert_eq!(result["chatter_pct"]["verdict"], "lower");
    assert_eq!(result["dynamic_relief_basis"], "peak_kw");
}

#[test]
fn two_programs_that_share_a_recipe_are_noted() {
    let desk = Desk::new();
    desk.record("a.csv", GrinderSpec::default(), 2, |s| format!("{},P{}", named(s), s.part.min(2)));
    desk.save("a.csv", &desk.text("a.csv").replacen("stage", "stage,program", 1));
    desk.save("c.yaml", "version: 1\nmachines: { m: { recipes: { P1: {}, P2: {} } } }");
    for (flags, recipes, shared) in [
        ("", ["default", "default"], true),
        (" --config c.yaml", ["P1", "P2"], false),
        (" --config c.yaml --recipe P2", ["P2", "P2"], true),
    ] {
        let line = format!("analyze a.csv{flags}");
        let records = desk.json(&line);
        assert_eq!([&records[0]["recipe"], &records[1]["recipe"]], recipes);
        assert_eq!(
            desk.run(&line).stderr.contains("`P1` and `P2` both count as"),
            shared,
            "{flags}"
        );
    }
}

#[test]
fn the_machine_s_program_map_valid_range_and_response_apply_to_a_recording() {
    let desk = Desk::new();
    desk.record("a.csv", GrinderSpec::default(), 2, |s| {
        format!("{},{}", named(s), ["o17", "shaft"][s.part.clamp(1, 2) as usize - 1])
    });
    let text = desk.text("a.csv").replacen("stage", "stage,program", 1);
    let (before, after) = text.split_once("\n10.00,").unwrap();
    desk.save("a.csv", &format!("{before}\n10.00,77,{}", after.split_once(',').unwrap().1));
    let config = "version: 1
machines:
  m:
    signals:
      power: { source: plc, address: a, unit: W, valid: [0, 30000], response_s: 0.05 }
      program: { source: plc, address: b, map: { O17: ring, other: default } }
    recipes: { ring: {}, shaft: {}, default: {} }";
    desk.save("c.yaml", config);
    let records = desk.json("analyze a.csv --config c.yaml");
    assert_eq!([&records[0]["recipe"], &records[1]["recipe"]], ["ring", "shaft"]);
    let noted = desk.run("analyze a.csv --config c.yaml").stderr;
    assert!(
        noted.contains("power samples outside `valid`, 0 to 30, and read as unknown: 1"),
        "{noted}"
    );
}

#[test]
fn a_feature_column_is_read() {
    let desk = Desk::new();
    desk.record("a.csv", GrinderSpec::default(), 2, |s| {
        format!("{},{}", named(s), s.part.clamp(1, 2))
    });
    desk.save("a.csv", &desk.text("a.csv").replacen("stage", "stage,Feature", 1));
    assert!(desk.run("analyze a.csv").stdout.contains("feature from `Feature`"));
}
