"""The files in deploy/, against their schemas and each other. `packaging` builds and runs them."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import yaml
from grinders import grinders
from harness import BINARY, ROOT, Gateway, Process, Subscriber, free_port, grindgate, wait_for
from paho.mqtt.client import topic_matches_sub

DEPLOY = ROOT / "deploy"
COMPOSE = DEPLOY / "compose/compose.yaml"
MANIFEST = DEPLOY / "kubernetes/cell.yaml"
UNIT = DEPLOY / "systemd/grindgate.service"
TOOLS = Path(sys.executable).parent


def run(*command):
    return subprocess.run(command, capture_output=True, text=True, check=False)


def assert_validates(validator, path, key, folder):
    """It must also refuse the file with `key` misspelt, or it would prove nothing."""
    result = run(*validator, path)
    assert result.returncode == 0, result.stdout + result.stderr
    (folder / path.name).write_text(path.read_text().replace(key, f"{key}x"))
    assert run(*validator, folder / path.name).returncode != 0


def test_the_compose_file_fits_its_schema(tmp_path):
    validator = [TOOLS / "check-jsonschema", "--builtin-schema", "vendor.compose-spec"]
    assert_validates(validator, COMPOSE, "read_only", tmp_path)


def test_compose_binds_only_loopback_and_mounts_what_exists():
    compose = yaml.safe_load(COMPOSE.read_text())
    for service in compose["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        for source, *_ in (volume.split(":") for volume in service["volumes"]):
            assert source in compose["volumes"] or (COMPOSE.parent / source).exists()


def test_the_kubernetes_manifest_fits_its_schemas(tmp_path):
    validator = [TOOLS / "kubernetes-validate", "--strict"]
    assert_validates(validator, MANIFEST, "readOnlyRootFilesystem", tmp_path)


def test_the_manifests_configuration_is_valid(tmp_path):
    config_map = next(yaml.safe_load_all(MANIFEST.read_text()))
    (tmp_path / "grindgate.yaml").write_text(config_map["data"]["grindgate.yaml"])
    result = grindgate("check", "--config", tmp_path / "grindgate.yaml")
    assert result.returncode == 0, result.stdout + result.stderr


def test_systemd_accepts_the_unit_and_rates_it_as_hardened(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/usr/bin/grindgate", str(BINARY)))
    verified = run("systemd-analyze", "verify", unit)
    assert verified.returncode == 0 and UNIT.name not in verified.stderr, verified.stderr
    # The threshold is in tenths: 2.0 on a scale where an unconfined service scores 9.6.
    rated = run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)
    assert rated.returncode == 0, rated.stdout


def test_mosquitto_runs_on_the_shipped_settings(tmp_path):
    port = free_port()
    settings = (DEPLOY / "compose/mosquitto.conf").read_text()
    settings = settings.replace("listener 1883", f"listener {port} 127.0.0.1")
    settings = settings.replace("/mosquitto/data", str(tmp_path))
    (tmp_path / "mosquitto.conf").write_text(f"user root\n{settings}")
    command = ["/usr/sbin/mosquitto", "-c", tmp_path / "mosquitto.conf"]
    with Process(command, tmp_path / "mosquitto.log") as broker:
        wait_for(lambda: " running" in broker.output(), "Mosquitto")
        with Subscriber(port):
            assert broker.stop() == 0
    assert (tmp_path / "mosquitto.db").exists()


def test_telegrafs_topics_and_keys_are_those_that_the_gateway_sends(tmp_path, broker, subscriber):
    telegraf = tomllib.loads((DEPLOY / "telegraf/telegraf.conf").read_text())
    with Gateway(tmp_path, {"mqtt": {"url": broker.url}, **grinders(speed=40)}):
        wait_for(lambda: subscriber.payloads("/event") and subscriber.payloads("/cycle"), "records")
    for consumer in telegraf["inputs"]["mqtt_consumer"]:
        [topic] = consumer["topics"]
        records = [
            json.loads(m.payload) for m in subscriber.messages if topic_matches_sub(topic, m.topic)
        ]
        keys = [consumer["json_time_key"], *consumer["tag_keys"]]
        points = {tuple(record[key] for key in keys) for record in records}
        assert len(points) == len({record["id"] for record in records}) > 0
