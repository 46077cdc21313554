//! Other programs' exports, through `analyze` and `inspect`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::{BINARY, Ran, grindgate, run};

const TRUE_TAUS_S: [f64; 2] = [0.627, 0.876];

fn export(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/exports").join(name)
}

/// Each file, with the flags that a user would give.
fn exports() -> BTreeMap<String, Vec<String>> {
    let listed: BTreeMap<_, _> =
        serde_json::from_slice(&std::fs::read(export("flags.json")).unwrap()).unwrap();
    assert_eq!(listed.len(), 22);
    listed
}

fn run_on(command: &str, name: &str, flags: &[String]) -> Ran {
    let path = export(name);
    let flags = flags.iter().map(String::as_str);
    grindgate(
        &[command, path.to_str().unwrap(), "--json"].into_iter().chain(flags).collect::<Vec<_>>(),
    )
}

fn records(ran: &Ran) -> Vec<Value> {
    assert_eq!(ran.code, 0, "{ran:?}");
    ran.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[track_caller]
fn assert_alike(name: &str, records: &[Value], clean: &[Value]) {
    assert_eq!(records.len(), clean.len(), "{name}");
    for (record, clean) in records.iter().zip(clean) {
        assert_eq!(
            (&record["outcome"], &record["fit"]),
            (&clean["outcome"], &clean["fit"]),
            "{name}"
        );
        let ratio = |key: &str, to: f64| record[key].as_f64().unwrap() / to;
        let is_near = |key: &str| (ratio(key, clean[key].as_f64().unwrap()) - 1.0).abs() < 0.05;
        assert!(is_near("peak_kw") && is_near("energy_kj"), "{name}: {record}");
        // A file with more samples than the clean one, or with the feed, may show its bounds better.
        let knows_more = ["tia_trace", "two_rates"].iter().any(|which| name.contains(which));
        assert!(is_near("tau_s"), "{name}: {record}");
        assert!(knows_more || (is_near("start_s") && is_near("duration_s")), "{name}: {record}");
    }
}

fn clean() -> Vec<Value> {
    records(&run_on("analyze", "clean_power.csv", &[]))
}

#[test]
fn every_export_gives_the_clean_file_s_result_with_its_flags() {
    let clean = clean();
    let taus_s: Vec<_> = clean.iter().map(|record| record["tau_s"].as_f64().unwrap()).collect();
    assert!(
        taus_s.len() == 2
            && taus_s.iter().zip(TRUE_TAUS_S).all(|(s, truth)| (s / truth - 1.0).abs() < 0.1)
    );
    for (name, flags) in exports() {
        assert_alike(&name, &records(&run_on("analyze", &name, &flags)), &clean);
    }
}

#[test]
fn with_no_flag_an_export_is_read_right_or_refused() {
    let clean = clean();
    for name in exports().keys() {
        let ran = run_on("analyze", name, &[]);
        match ran.code {
            0 => assert_alike(name, &records(&ran), &clean),
            code => assert!(code == 2 && ran.stderr.contains("grindgate inspect"), "{ran:?}"),
        }
    }
}

#[test]
fn the_line_that_inspect_prints_gives_the_clean_result_in_a_shell() {
    let clean = clean();
    for name in exports().keys() {
        let inspected = &records(&run_on("inspect", name, &[]))[0];
        if name == "dst_autumn_local.csv" {
            assert!(inspected["problem"].as_str().unwrap().contains("--time-zone"), "{inspected}");
            continue;
        }
        let line =
            inspected["command"].as_str().unwrap().replacen("grindgate", "\"$0\"", 1) + " --json";
        let ran = run(std::process::Command::new("sh").args(["-c", &line, BINARY]));
        assert_alike(&line, &records(&ran), &clean);
    }
}

#[test]
fn inspect_shows_each_column_with_its_own_rate() {
    let inspected = &records(&run_on("inspect", "twincat_scope_two_rates.csv", &[]))[0];
    let power = &inspected["columns"][3];
    assert_eq!(
        (&power["name"], &power["unit"], &power["signal"]),
        (&"WheelPower".into(), &"kW".into(), &"power".into())
    );
    assert_eq!(power["samples"], 1775);
    let number = |value: &Value| value.as_f64().unwrap();
    assert!(3.5 < number(&power["min"]) && number(&power["max"]) < 5.0, "{power}");
    assert_eq!(
        [&inspected["columns"][1], power].map(|column| number(&column["rate_hz"]).round()),
        [100.0, 50.0]
    );
}

#[test]
fn inspect_leaves_open_what_it_cannot_know() {
    let folder = tempfile::tempdir().unwrap();
    let inspect = |header: &str| {
        let rows: String = (0..99)
            .map(|n| format!("{},{},{},{}\n", f64::from(n) / 50.0, n % 11, n % 13, n / 50))
            .collect();
        std::fs::write(folder.path().join("a.csv"), format!("{header}\n{rows}")).unwrap();
        grindgate(&["inspect", folder.path().join("a.csv").to_str().unwrap()]).stdout
    };
    let two = inspect("time,ch1,ch2,step");
    assert!(two.contains("It may be `ch1`, `ch2`.") && two.ends_with("--power COLUMN\n"), "{two}");
    let numbered = inspect("time,power,ch2,stage");
    assert!(
        numbered.contains("what its 0, 1 mean") && numbered.ends_with("--stage none\n"),
        "{numbered}"
    );
}
