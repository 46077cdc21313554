//! `check`, and the configuration file's mistakes.

use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::live::{free_port, start_broker};
use crate::support::{BINARY, Ran, grindgate, run};

const EXAMPLE: &str = include_str!("../../config/grindgate.yaml");
const MOCK: &str = include_str!("../../config/mock.yaml");

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

fn on_file(args: &[&str], content: impl AsRef<[u8]>, env: &[(&str, &str)]) -> (Ran, TempDir) {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("cell.yaml"), content).unwrap();
    std::fs::write(folder.path().join("broker.txt"), "mqtt://127.0.0.1:1884\r\n").unwrap();
    let mut command = Command::new(BINARY);
    command
        .current_dir(&folder)
        .args(args)
        .args(["--config", "cell.yaml"])
        .envs(env.iter().copied());
    (run(&mut command), folder)
}

fn check(content: impl AsRef<[u8]>) -> Ran {
    on_file(&["check"], content, &[]).0
}

/// The example with each `from` replaced.
fn edited(edits: &[(&str, &str)]) -> String {
    edits.iter().fold(EXAMPLE.into(), |text: String, (from, to)| {
        assert!(text.contains(from), "{from}");
        text.replacen(from, to, 1)
    })
}

fn yaml_files(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files = entries.flat_map(|path| if path.is_dir() { yaml_files(&path) } else { vec![path] });
    files.filter(|path| path.extension().is_some_and(|end| end == "yaml")).collect()
}

#[test]
fn every_example_configuration_is_valid() {
    let mut files = yaml_files(&repository().join("config"));
    let deployed = yaml_files(&repository().join("deploy")).into_iter();
    files.extend(
        deployed
            .filter(|path| path.file_name().unwrap().to_string_lossy().starts_with("grindgate")),
    );
    assert!(files.len() >= 8, "{files:?}");
    for file in files {
        let mut command = Command::new(BINARY);
        let text = std::fs::read_to_string(&file).unwrap();
        let names = text.split("${").skip(1).filter_map(|rest| Some(rest.split_once('}')?.0));
        command.envs(names.filter(|name| !name.contains(':')).map(|name| (name, "example")));
        let ran = run(command.args(["check", "--config"]).arg(&file));
        assert_eq!(ran.code, 0, "{}", ran.stderr);
    }
}

#[test]
fn the_schema_file_is_what_the_binary_prints() {
    let saved = std::fs::read_to_string(repository().join("config/grindgate.schema.json")).unwrap();
    assert!(
        grindgate(&["schema"]).stdout == saved,
        "run `grindgate schema > config/grindgate.schema.json`"
    );
}

#[test]
fn every_mistake_is_listed_once_with_its_line_key_and_fix_and_nothing_starts() {
    let mistakes = [
        (
            "topic_prefix: grindgate",
            "topic_prefx: grindgate",
            "mqtt.topic_prefx",
            "Did you mean `topic_prefix`?",
        ),
        ("sampling_ms: 50", "sampling_ms: fast", "sources.cnc.sampling_ms", "Write a"),
        ("model: di-2108", "modle: di-2108", "sources.cabinet.modle", "Did you mean `model`?"),
        ("unit: kW", "unit: furlong", "machines.bore-1.signals.power.unit", "kW"),
        (
            "feed: { source: cnc",
            "feed: { source: cnd",
            "machines.bore-1.signals.feed.source",
            "Did you mean `cnc`?",
        ),
        (
            "\"nsu=urn:plant:cnc;s=Stage\"",
            "\"nsu=urn:plant:cnc;q=Stage\"",
            "machines.bore-1.signals.stage.address",
            "s=",
        ),
        ("1: roughing", "1: ruffing", "machines.bore-1.signals.stage.map.1", "roughing"),
        (
            "feed_mm_s: 0.020",
            "feed_mm_s: -0.020",
            "machines.bore-1.recipes.default.stages[1].feed_mm_s",
            "",
        ),
        (
            "residual_limit_um: 1.5",
            "residual_limit_um: 1,5",
            "machines.bore-1.recipes.default.residual_limit_um",
            "decimal point",
        ),
    ];
    let text = edited(&mistakes.map(|(from, to, ..)| (from, to)));
    for command in ["check", "run"] {
        let (ran, folder) = on_file(&[command], &text, &[]);
        assert_eq!(
            (ran.code, ran.stderr.lines().count()),
            (2, 1 + mistakes.len()),
            "{}",
            ran.stderr
        );
        for ((_, wrong, key, fix), said) in mistakes.iter().zip(ran.stderr.lines().skip(1)) {
            let line = 1 + text.lines().position(|line| line.contains(wrong)).unwrap();
            assert!(
                said.starts_with(&format!("cell.yaml:{line}: {key}: ")) && said.contains(fix),
                "{said}"
            );
        }
        assert!(!folder.path().join("data").exists());
    }
}

#[test]
fn each_kind_of_mistake_is_named() {
    let bomb = (1..12).fold("x-0: &a0 [x, x, x, x]\n".to_owned(), |text, i| {
        format!("{text}x-{i}: &a{i} [{}]\n", vec![format!("*a{}", i - 1); 9].join(", "))
    });
    let sim = "sources:\n  sim: { driver: mock }\n";
    let plc = "\nsources:\n  plc: { driver: modbus, endpoint: \"tcp://127.0.0.1:1\" }\n";
    let cases = [
        (String::new(), "Add `version: 1`"),
        ("time_s,power_kw\n0,1\n".into(), "holds no keys"),
        (bomb, "too many values"),
        (format!("? {}\n: [{}]\n", "k".repeat(100_000), "[], ".repeat(1000)), "too many values"),
        (
            format!("# {}\na: \"{}\"\n", "-".repeat(50_000), "${file:cell.yaml}".repeat(200)),
            "more than 4 MiB in all",
        ),
        (
            format!("{MOCK}    write_back: {{ source: grinder, heartbeat: h, min_pct: \"${{UNSET:-0}}\" }}\n"),
            "Write 1 to 100.",
        ),
        (
            edited(&[("source: cabinet", "source: cabinat"), ("unit: kW", "unit: furlong")]),
            "not a unit of power",
        ),
        (
            "machines: { m: { signals: { stage: { source: s, bits: { roughing: a, finishing: a } } } } }".into(),
            "the bit of `roughing` too",
        ),
        (
            "machines: { m: { signals: { stage: { source: s, bits: { running: a, finishing: b } } } } }".into(),
            "`running` stands for a whole cycle, `finishing` too",
        ),
        (
            format!(
                "{}    write_back: {{ enabled: true, source: plc, heartbeat: \"holding:0\" }}\n",
                MOCK.replacen("\nsources:\n", plc, 1)
            ),
            "may steer no other source",
        ),
        (format!("a: {}", "[".repeat(100)), "cell.yaml:1:"),
        (format!("{EXAMPLE}---\nversion: 1\n"), "second document"),
        (edited(&[("version: 1", "version: 2")]), "does not read version 2"),
        (edited(&[("  model", "\tmodel")]), "not tabs"),
        (edited(&[("rate_hz: 1000", "rate_hz: 1000\n    rate_hz: 10")]), "given again on line"),
        (edited(&[("rate_hz: 1000", "rate_hz: .nan")]), "sources.cabinet.rate_hz"),
        (edited(&[("id: cell-7", "id: cell/7")]), "cannot be used as an id"),
        (edited(&[("id: cell-7", "id: “cell-7”")]), "curly quotes"),
        (edited(&[("driver: daq", "driver: dac")]), "Did you mean `daq`?"),
        (edited(&[("security: none", "")]), "sources.cnc.security"),
        (edited(&[("power: {", "vibration: {")]), "signals.power: this key is missing"),
        (edited(&[("power: {", "powr: {")]), "Did you mean `power`?"),
        (edited(&[("scale: 0.75", "scale: 0,75")]), "decimal point"),
        (edited(&[("scale: 0.75", "map: {}")]), "does not apply to power"),
        (
            edited(&[("security: none", "security: sign\n    username: me\n    password: #s3cret")]),
            "`#` starts a comment",
        ),
        (edited(&[("scale: 0.75", "valid: [30, 0]")]), "valid: 30 is not below 0"),
        (edited(&[("scale: 0.75", "response_s: 400")]), "Write 0 to 10, in seconds."),
        (edited(&[("unit: mm/min", "response_s: 0.4")]), "does not apply to feed"),
        (edited(&[("feed: { source", "feature: { source")]), "`unit` does not apply to feature"),
        (edited(&[("sampling_ms: 50", "counter: Scans")]), "sources.cnc.counter: "),
        (edited(&[("sampling_ms: 50", "counter_ms: 500")]), "there is no `counter`"),
        (MOCK.replace("driver: mock", "driver: mock, counter: power"), "has no PLC"),
        (edited(&[("id: cell-7", "id: ${GRINDGATE_UNSET}")]), "GRINDGATE_UNSET is not set"),
        (edited(&[("id: cell-7", "id: ${file:absent}")]), "cannot read absent"),
        (
            edited(&[("sources:\n", sim), ("cabinet, address: \"0\"", "sim, address: power")]),
            "keeps its own time",
        ),
        (
            format!(
                "{MOCK}    write_back: {{ enabled: true, source: grinder, override: override }}\n"
            ),
            "Add `heartbeat`",
        ),
    ];
    for (text, said) in cases {
        let ran = check(&text);
        assert!(ran.code == 2 && ran.stderr.contains(said), "wanted {said:?}: {ran:?}");
    }
}

#[test]
fn settings_that_can_have_no_effect_are_pointed_out() {
    let ran = check(
        "version: 1
gateway: { id: g }
sources: { sim: { driver: mock }, spare: { driver: mock } }
machines:
  m:
    signals: { power: { source: sim, address: power } }
    recipes: { ring: {} }
    write_back: { enabled: true, source: sim, heartbeat: heartbeat, override: override }
",
    );
    for said in ["uses the source `spare`", "no `program` signal", "no `stage` signal"] {
        assert!(ran.code == 0 && ran.stdout.contains(said), "wanted {said:?}: {ran:?}");
    }
}

#[test]
fn a_write_address_that_would_fail_in_the_middle_of_a_cut_is_pointed_out() {
    let with = |addresses: &str| {
        check(format!(
            "version: 1
gateway: {{ id: g }}
sources: {{ plc: {{ driver: modbus, endpoint: \"tcp://127.0.0.1:1\" }} }}
machines:
  m:
    signals: {{ power: {{ source: plc, address: \"input:0\" }} }}
    write_back: {{ enabled: true, source: plc, max_pct: 200, {addresses} }}
"
        ))
    };
    let narrow = with("heartbeat: 'coil:0', override: 'holding:1:i16:scale=0.006103515625'");
    for said in ["its heartbeat: the address holds 32767 as 1", "its override: 200 does not fit"] {
        assert!(narrow.code == 0 && narrow.stdout.contains(said), "wanted {said:?}: {narrow:?}");
    }
    let coarse = with("heartbeat: 'holding:0', dwell: 'holding:1:u16:scale=0.1'");
    assert!(coarse.code == 0 && !coarse.stdout.contains("can fail"), "{coarse:?}");
}

#[test]
fn files_are_read_as_editors_save_them() {
    let windows = format!("# Schleifmaschine f\u{fc}r Ringe\n{EXAMPLE}").replace('\n', "\r\n");
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let merged = edited(&[
        ("sources:", "x-daq: &daq { model: di-2108 }\nsources:"),
        ("model: di-2108\n", "<<: *daq\n"),
    ]);
    let files = [
        format!("\u{feff}{windows}").into_bytes(),
        utf16(&format!("\u{feff}{windows}")),
        utf16(&windows),
        windows.chars().map(|c| c as u8).collect(),
        merged.into_bytes(),
        edited(&[
            ("address: \"0\"", "address: 0"),
            ("id: cell-7", "id: 007"),
            ("1000", "\"1000\""),
        ])
        .into_bytes(),
    ];
    for file in files {
        let ran = check(file);
        assert_eq!(ran.code, 0, "{}", ran.stderr);
    }
}

#[test]
fn variables_are_substituted_after_parsing_and_not_in_comments() {
    let text = edited(&[
        (
            "url: mqtt://127.0.0.1:1883",
            "url: ${file:broker.txt} # or ${UNSET}\n  username: ${USER_NAME}\n  password: ${PASSWORD}",
        ),
        ("rate_hz: 1000", "rate_hz: ${RATE_HZ:-1000}"),
    ]);
    for password in ["a: b # c \"d' {e} [f] ${G}\n- h", "0123", "true", "null"] {
        let ran = on_file(&["check"], &text, &[("USER_NAME", "42"), ("PASSWORD", password)]).0;
        assert_eq!(ran.code, 0, "{}", ran.stderr);
    }
}

#[test]
fn a_secret_in_the_wrong_place_is_not_shown() {
    let places =
        ["rate_hz: 1000", "url: mqtt://127.0.0.1:1883", "unit: kW", "security: none", "id: cell-7"];
    for place in places {
        let key = place.split_once(':').unwrap().0;
        let text = edited(&[(place, &format!("{key}: \"${{SECRET}}\""))]);
        let ran = on_file(&["check"], text, &[("SECRET", "hunter2 \"x\"")]).0;
        assert!(ran.code == 2 && !ran.stderr.contains("hunter2"), "{ran:?}");
    }
}

#[test]
fn connecting_judges_each_signal_and_fails_on_a_missing_device() {
    let connect = ["check", "--connect", "--seconds", "1"];
    let port = free_port();
    let url = format!("mqtt://127.0.0.1:{port}");
    let broker = [("MQTT_URL", url.as_str())];
    let no_broker = on_file(&connect, MOCK, &broker).0;
    assert!(no_broker.code == 1 && no_broker.stdout.contains("broker: FAILED"), "{no_broker:?}");

    start_broker(port);
    let (sound, folder) = on_file(&connect, MOCK, &broker);
    assert!(sound.code == 0 && sound.stdout.contains("ok      bore-1.power"), "{sound:?}");
    assert!(!folder.path().join("data").exists());

    let in_watts =
        on_file(&connect, MOCK.replace("address: power", "address: power, scale: 1000"), &broker).0;
    assert!(in_watts.code == 0 && in_watts.stdout.contains("add `unit: W`"), "{in_watts:?}");

    let absent = "version: 1\ngateway: { id: g }\n\
        sources: { daq: { driver: daq, port: unplugged, model: di-2108, rate_hz: 1000 } }\n\
        machines: { m: { signals: { power: { source: daq, address: 0 } } } }\n";
    let failed = on_file(&connect, absent, &[]).0;
    assert!(failed.code == 1 && failed.stdout.contains("unplugged"), "{failed:?}");
}

#[test]
fn analysis_needs_no_wiring_and_no_secrets_but_still_notices_a_misspelt_key() {
    let folder = TempDir::new().unwrap();
    let recording = folder.path().join("idle.csv");
    std::fs::write(&recording, "time_s,power_kw\n0,1\n0.01,1\n0.02,1\n").unwrap();
    let analyze = ["analyze", recording.to_str().unwrap()];
    let text = "version: 1\nmqtt: { password: \"${GRINDGATE_UNSET}\" }\n\
        machines: { m: { signals: { stage: { map: { 0: idle } } }, recipes: { default: {} } } }\n";
    let ran = on_file(&analyze, text, &[]).0;
    assert_eq!(ran.code, 0, "{ran:?}");
    let ran = on_file(&analyze, text.replace("recipes", "recipe"), &[]).0;
    assert!(ran.code == 2 && ran.stderr.contains("Did you mean `recipes`?"), "{ran:?}");
}
