//! `record`.

use serde_json::Value;
use tempfile::TempDir;

use crate::live::Gateway;
use crate::support::grindgate;

const GRINDER: &str = "sources:
  sim: { driver: mock, rate_hz: 200, speed: max, parts: 3 }
machines:
  bore-1:
    signals:
      power: { source: sim, address: power }
      stage: { source: sim, address: stage }
      feed: { source: sim, address: feed }
      part_id: { source: sim, address: part_id }
      vibration: { source: sim, address: vibration }
    recipes: { default: { work_rpm: 250, dress: { tau_limit_s: 0.92 } } }
";

#[test]
fn a_recording_gives_the_live_runs_cycles_and_is_never_overwritten_unasked() {
    let gateway = Gateway::start(GRINDER);
    gateway.wait_for_metric("grindgate_cycles_total", 3.0);
    let live: Value =
        serde_json::from_str(&gateway.get("/api/v1/machines/bore-1/cycles").1).unwrap();

    let (folder, config) = (TempDir::new().unwrap(), gateway.config_file());
    let out = folder.path().join("shift.csv");
    let (config, out) = (config.to_str().unwrap(), out.to_str().unwrap());
    assert_eq!(grindgate(&["record", "--config", config, out]).code, 0);
    let again = grindgate(&["record", "--config", config, out]);
    assert!(again.code == 2 && again.stderr.contains("--force"), "{again:?}");

    let analysed = grindgate(&["analyze", out, "--json", "--config", config]).stdout;
    assert_eq!(analysed.lines().count(), 3, "{analysed}");
    for (line, live) in analysed.lines().zip(live["items"].as_array().unwrap().iter().rev()) {
        let record: Value = serde_json::from_str(line).unwrap();
        for field in ["cycle", "outcome", "fit", "dress", "part_id"] {
            assert!(
                record[field] == live[field] && !live[field].is_null(),
                "{field}: {record} {live}"
            );
        }
        for field in ["tau_s", "ks_kw_s_per_mm", "energy_kj", "duration_s"] {
            let ratio = record[field].as_f64().unwrap() / live[field].as_f64().unwrap();
            assert!((ratio - 1.0).abs() < 0.002, "{field}: {record} {live}");
        }
    }
}
