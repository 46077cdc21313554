//! `run`, from samples to a subscriber, through stops, outages and reloads.

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::live::{Gateway, Subscriber, free_port, start_broker, wait_for};
use crate::support::grindgate;

/// The mock's time constants for the three parts between dressings.
const TRUE_TAU_S: [f64; 3] = [0.627, 0.876, 0.963];

/// An entry of `machines` that reads the mock called `source`.
fn machine(id: &str, source: &str, recipe: &str) -> String {
    let signal = |name| format!("{name}: {{ source: {source}, address: {name} }}");
    let signals = ["power", "stage", "feed"].map(signal).join(", ");
    format!(
        "  {id}:\n    signals: {{ {signals} }}\n    recipes: {{ default: {{ work_rpm: 250, {recipe} }} }}\n"
    )
}

fn one_grinder(broker_port: u16, mock: &str, tau_limit_s: f64) -> String {
    format!(
        "mqtt: {{ url: \"mqtt://127.0.0.1:{broker_port}\" }}\n\
         sources:\n  sim: {{ driver: mock, rate_hz: 100, {mock} }}\nmachines:\n{}",
        machine("bore-1", "sim", &format!("dress: {{ tau_limit_s: {tau_limit_s} }}"))
    )
}

fn broker() -> (u16, Subscriber) {
    let port = free_port();
    start_broker(port);
    (port, Subscriber::start(port))
}

fn column(records: &[Value], field: &str) -> Value {
    records.iter().map(|record| record[field].clone()).collect()
}

#[test]
fn every_cycle_reaches_a_subscriber_with_its_tau_and_dress_advice() {
    let (port, subscriber) = broker();
    let mut gateway = Gateway::start(&one_grinder(port, "speed: max, parts: 6", 0.92));
    let cycles = subscriber.wait_for("bore-1/cycle", 6);
    assert_eq!(column(&cycles, "cycle"), serde_json::json!([1, 2, 3, 4, 5, 6]));
    for (record, true_s) in cycles.iter().zip(TRUE_TAU_S.iter().cycle()) {
        assert!((record["tau_s"].as_f64().unwrap() / true_s - 1.0).abs() < 0.05, "{record}");
        assert_eq!(record["dress"] == "now", *true_s > 0.92, "{record}");
        assert!(record["time_ms"].is_i64() && record.get("start_s").is_none(), "{record}");
    }
    assert_eq!(gateway.wait_for_metric("grindgate_cycles_total", 6.0), 6.0);
    wait_for("readiness", || (gateway.get("/readyz").0 == 200).then_some(()));
    assert_eq!(grindgate(&["health", "--listen", &gateway.address()]).code, 0);

    assert_eq!(gateway.terminate(), Some(0));
    wait_for("offline", || {
        subscriber.on("status").pop().filter(|status| status["online"] == false)
    });
}

#[test]
fn cycles_made_with_no_broker_outlast_a_restart_and_the_count_goes_on() {
    let (absent, (port, subscriber)) = (free_port(), broker());
    let mut gateway = Gateway::start(&one_grinder(absent, "speed: max, parts: 2", 0.92));
    gateway.wait_for_metric("grindgate_cycles_total", 2.0);
    let (status, why) = gateway.get("/readyz");
    assert!(status == 503 && why.contains("broker"), "{status} {why}");
    assert_eq!(gateway.terminate(), Some(0));

    gateway.configure(&one_grinder(port, "speed: max, parts: 1", 0.92));
    gateway.restart();
    assert_eq!(
        column(&subscriber.wait_for("bore-1/cycle", 3), "cycle"),
        serde_json::json!([1, 2, 3])
    );
}

#[test]
fn missing_devices_stop_neither_the_gateway_nor_its_other_machines() {
    let gateway = Gateway::start(&format!(
        "sources:
  sim: {{ driver: mock, rate_hz: 100, speed: max, parts: 2 }}
  cabinet: {{ driver: daq, port: unplugged, model: di-2108, rate_hz: 1000 }}
  cnc: {{ driver: opcua, endpoint: \"opc.tcp://127.0.0.1:{}\", security: none }}
machines:
{}{}  dark:
    signals:
      power: {{ source: cabinet, address: 0 }}
      stage: {{ source: cnc, address: \"nsu=urn:plant;s=Stage\" }}
",
        free_port(),
        machine("left", "sim", ""),
        machine("right", "sim", ""),
    ));
    assert_eq!(gateway.wait_for_metric("grindgate_cycles_total", 4.0), 4.0);
    let why = wait_for("the cause", || {
        Some(gateway.get("/readyz")).filter(|r| r.1.contains("unplugged"))
    });
    assert!(why.0 == 503 && why.1.contains("source cnc"), "{why:?}");
    assert_eq!(gateway.get("/healthz").0, 200);
    assert_eq!(gateway.metric("grindgate_power_watts{machine=\"dark\""), None);
    assert_eq!(grindgate(&["health", "--ready", "--listen", &gateway.address()]).code, 1);
}

#[test]
fn a_reload_changes_a_limit_without_losing_a_cycle_or_the_wheels_state() {
    let (port, subscriber) = broker();
    let gateway = Gateway::start(&one_grinder(port, "speed: 20", 5.0));
    subscriber.wait_for("bore-1/cycle", 1);

    gateway.configure(&one_grinder(port, "sped: 20", 0.92));
    gateway.signal(Signal::SIGHUP);
    gateway.wait_for_log("Did you mean `speed`?");

    gateway.configure(&one_grinder(port, "speed: 20", 0.92));
    gateway.signal(Signal::SIGHUP);
    let cycles = wait_for("the new limit to be reached", || {
        Some(subscriber.on("bore-1/cycle")).filter(|all| all.iter().any(|c| c["dress"] == "now"))
    });
    for (index, record) in cycles.iter().enumerate() {
        assert_eq!(record["cycle"], index + 1, "{record}");
        assert_eq!(record["outcome"], "complete", "{record}");
        assert_eq!(record["parts_since_dress"], index % 3 + 1, "{record}");
    }
}

#[test]
fn a_reload_keeps_the_outbox_and_moves_to_another_broker_and_other_machines() {
    let (absent, (port, subscriber)) = (free_port(), broker());
    let gateway = Gateway::start(&one_grinder(absent, "speed: max, parts: 2", 0.92));
    gateway.wait_for_metric("grindgate_cycles_total", 2.0);

    gateway.configure(&one_grinder(port, "speed: max, parts: 2", 0.92).replace("bore-1", "bore-2"));
    gateway.signal(Signal::SIGHUP);
    for topic in ["bore-1/cycle", "bore-2/cycle"] {
        assert_eq!(column(&subscriber.wait_for(topic, 2), "cycle"), serde_json::json!([1, 2]));
    }
}

#[test]
fn samples_that_the_analysis_cannot_place_are_counted_as_dropped() {
    let folder = tempfile::TempDir::new().unwrap();
    let file = folder.path().join("shift.csv");
    std::fs::write(&file, "time_s,power_kw\n0,1\n0.1,1\n0.1,2\n0.2,1\n0.3,1\n").unwrap();
    let gateway = Gateway::start(&format!(
        "sources: {{ tape: {{ driver: replay, file: {file:?}, speed: max }} }}\n\
         machines: {{ m: {{ signals: {{ power: {{ source: tape, address: power_kw }} }} }} }}\n"
    ));
    assert_eq!(gateway.wait_for_metric("grindgate_samples_dropped_total", 1.0), 1.0);
}

#[test]
fn a_reload_that_needs_a_restart_says_so() {
    let gateway = Gateway::start(&one_grinder(free_port(), "speed: 1", 0.92));
    let text = std::fs::read_to_string(gateway.config_file()).unwrap();
    std::fs::write(gateway.config_file(), text.replace("cell-7", "cell-8")).unwrap();
    gateway.signal(Signal::SIGHUP);
    gateway.wait_for_log("only a restart can change `gateway`");
}

#[test]
fn a_reload_from_a_file_that_never_answers_holds_up_neither_cycles_nor_the_stop() {
    let mut gateway = Gateway::start(&one_grinder(free_port(), "speed: 20", 0.92));
    let file = gateway.config_file();
    std::fs::remove_file(&file).unwrap();
    nix::unistd::mkfifo(&file, nix::sys::stat::Mode::S_IRWXU).unwrap();
    gateway.signal(Signal::SIGHUP);
    // This returns once the gateway has opened the pipe, and leaves it waiting for text.
    let _unwritten = std::fs::File::create(&file).unwrap();

    let so_far = gateway.metric("grindgate_cycles_total").unwrap_or(0.0);
    gateway.wait_for_metric("grindgate_cycles_total", so_far + 1.0);
    assert_eq!(gateway.terminate(), Some(0));
    assert!(!gateway.log().contains("reloaded"));
}

#[test]
fn a_second_gateway_on_the_same_data_directory_is_refused() {
    let gateway = Gateway::start(&one_grinder(free_port(), "speed: 1", 0.92));
    let second = grindgate(&["run", "--config", gateway.config_file().to_str().unwrap()]);
    assert!(second.code != 0 && second.stderr.contains("data"), "{second:?}");
}

/// The roughing time of the last of three parts, on a mock that obeys whatever is written to it.
fn roughing_s_with_write_back(enabled: bool) -> (f64, Vec<Value>) {
    let (port, subscriber) = broker();
    let mut gateway = Gateway::start(&format!(
        "mqtt: {{ url: \"mqtt://127.0.0.1:{port}\" }}
sources:
  sim: {{ driver: mock, rate_hz: 100, speed: 8 }}
machines:
{}    write_back: {{ enabled: {enabled}, source: sim, override: override, heartbeat: heartbeat, max_pct: 120 }}
",
        machine("bore-1", "sim", "feed_override: { power_band_kw: [3.0, 3.2], max_pct: 200 }, stages: [{ stage: roughing, feed_mm_s: 0.04, stock_mm: 0.315 }]")
    ));
    let roughing_s = subscriber.wait_for("bore-1/cycle", 3)[2]["roughing_s"].as_f64().unwrap();
    assert_eq!(gateway.terminate(), Some(0));
    wait_for("offline", || {
        subscriber.on("status").pop().filter(|status| status["online"] == false)
    });
    let events = subscriber.on("bore-1/event").into_iter().filter(|e| e["kind"] == "write_back");
    (roughing_s, events.collect())
}

#[test]
fn write_back_speeds_the_machine_up_within_its_clamp_and_logs_its_modes() {
    let (roughing_s, events) = roughing_s_with_write_back(true);
    assert!((7.875 / 1.2 - 0.03..7.6).contains(&roughing_s), "{roughing_s}");
    let messages: Vec<_> = events.iter().map(|event| event["message"].as_str().unwrap()).collect();
    assert!(
        messages.len() == 2 && messages[0].contains("active") && messages[1].contains("off"),
        "{messages:?}"
    );
}

#[test]
fn nothing_is_written_unless_write_back_is_enabled() {
    let (roughing_s, events) = roughing_s_with_write_back(false);
    assert!((roughing_s - 7.875).abs() < 0.03 && events.is_empty(), "{roughing_s} {events:?}");
}
