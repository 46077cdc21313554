//! The gateway's configuration for a running simulation.

use std::fmt::Write;
use std::path::Path;

use grindgate_physics::grinder::GrinderSpec;

use crate::cell::{KW_PER_VOLT, STAGE_CODES};

pub(crate) const NAMESPACE: &str = "urn:grindgate:simulator";

pub(crate) fn write(
    spec: &GrinderSpec,
    endpoint: &str,
    ports: [&Path; 2],
    obey: bool,
) -> Result<String, std::fmt::Error> {
    let [port, second_port] = ports.map(Path::display);
    let node = |name: &str| format!("\"nsu={NAMESPACE};s={name}\"");
    let map = STAGE_CODES.map(|(code, stage)| format!("{code}: {}", stage.name())).join(", ");
    let mut text = format!(
        r#"# For the simulated grinder that printed this. Its serial ports change when it starts again.
version: 1
gateway: {{ id: simulator, data_dir: data }}
# mqtt: {{ url: "mqtt://127.0.0.1:1883" }}
sources:
  cnc: {{ driver: opcua, endpoint: "{endpoint}", security: none, sampling_ms: 20 }}
  # A port has one reader. To record while the gateway runs, set DAQ_PORT={second_port}
  cabinet: {{ driver: daq, port: "${{DAQ_PORT:-{port}}}", model: di-2108, rate_hz: 1000 }}
machines:
  bore-1:
    signals:
      power: {{ source: cabinet, address: "0", scale: {KW_PER_VOLT}, unit: kW }}
      feed: {{ source: cnc, address: {feed}, unit: mm/min }}
      override: {{ source: cnc, address: {feed_override} }}
      part_id: {{ source: cnc, address: {part_id} }}
      stage:
        source: cnc
        address: {stage}
        map: {{ {map} }}
    write_back:
      enabled: {obey}
      source: cnc
      override: {write_override}
      dwell: {write_dwell}
      dress_request: {write_dress}
      heartbeat: {heartbeat}
    recipes:
      default:
"#,
        feed = node("Feed"),
        feed_override = node("Override"),
        part_id = node("PartId"),
        stage = node("Stage"),
        write_override = node("Advice.Override"),
        write_dwell = node("Advice.Dwell"),
        write_dress = node("Advice.DressRequest"),
        heartbeat = node("Advice.Heartbeat"),
    );
    recipe(spec, &mut text)?;
    Ok(text)
}

/// The grinder's own program, with limits that its wear will reach.
fn recipe(spec: &GrinderSpec, text: &mut String) -> std::fmt::Result {
    writeln!(text, "        work_rpm: {}", spec.work_rpm)?;
    writeln!(text, "        stages:")?;
    for stage in &spec.stages {
        write!(text, "          - {{ stage: {}", stage.stage.name())?;
        let settings = [
            ("feed_mm_s", stage.feed_mm_s),
            ("stock_mm", stage.stock_mm),
            ("dwell_s", stage.dwell_s),
        ];
        for (key, value) in settings {
            value.map(|value| write!(text, ", {key}: {value}")).transpose()?;
        }
        writeln!(text, " }}")?;
    }
    if let [.., sharper_s, dull_s] = spec.tau_s[..] {
        writeln!(text, "        dress: {{ tau_limit_s: {:.3} }}", sharper_s.midpoint(dull_s))?;
    }
    // Around what the dullest wheel draws at the programmed feed.
    let ks = spec.ks_kw_s_per_mm.last().copied().or(spec.tau_s.last().map(|s| s * spec.ks_per_tau));
    let cutting = spec.stages.iter().filter(|stage| stage.stage.is_cutting());
    let feed_mm_s = cutting.filter_map(|stage| stage.feed_mm_s).fold(0.0, f64::max);
    let dull_kw = ks.unwrap_or(0.0) * feed_mm_s;
    if dull_kw >= 0.01 {
        let band = format!("[{:.3}, {:.3}]", 0.8 * dull_kw, dull_kw);
        writeln!(
            text,
            "        feed_override: {{ power_band_kw: {band}, min_pct: 50, max_pct: 150 }}"
        )?;
    }
    writeln!(text, "        residual_limit_um: 1.5")
}
