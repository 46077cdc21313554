"""The files in deploy/, against their schemas and each other. `packaging` builds and runs them."""

import json
import re
import socket
import sys
import tomllib
import urllib.error
import urllib.request
from pathlib import Path

import pytest
import yaml
from grinders import grinders
from harness import BINARY, ROOT, Gateway, Process, Subscriber, free_port, grindgate, run, wait_for
from paho.mqtt.client import topic_matches_sub

DEPLOY = ROOT / "deploy"
COMPOSE = DEPLOY / "compose/compose.yaml"
MANIFEST = DEPLOY / "kubernetes/cell.yaml"
UNIT = DEPLOY / "systemd/grindgate.service"
TOOLS = Path(sys.executable).parent


def assert_validates(validator, path, key, folder):
    """It must also refuse the file with `key` misspelt, or it would prove nothing."""
    result = run(*validator, path)
    assert result.returncode == 0, result.stdout + result.stderr
    (folder / path.name).write_text(path.read_text().replace(key, f"{key}x"))
    assert run(*validator, folder / path.name).returncode != 0


def test_the_compose_file_fits_its_schema(tmp_path):
    validator = [TOOLS / "check-jsonschema", "--builtin-schema", "vendor.compose-spec"]
    assert_validates(validator, COMPOSE, "read_only", tmp_path)


def test_compose_binds_only_loopback_and_mounts_only_folders():
    compose = yaml.safe_load(COMPOSE.read_text())
    for service in compose["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        for source, *_ in (volume.split(":") for volume in service["volumes"]):
            assert source in compose["volumes"] or (COMPOSE.parent / source).is_dir()


def test_the_dockerfile_needs_no_buildkit():
    """Docker 20.10's own builder refuses these, and sets no BUILDPLATFORM."""
    text = re.sub(r"(?m)^#.*", "", (DEPLOY / "Dockerfile").read_text())
    assert not re.search(r"RUN\s+--|--chmod|--link|<<", text)
    assert not re.search(r"BUILDPLATFORM(?!:-)", text)


def status_under_name(port, name):
    request = urllib.request.Request(f"http://127.0.0.1:{port}/metrics", headers={"Host": name})
    try:
        with urllib.request.urlopen(request, timeout=10) as reply:
            return reply.status
    except urllib.error.HTTPError as refusal:
        return refusal.code


@pytest.mark.parametrize("way", ["compose", "kubernetes"])
def test_a_container_answers_to_its_own_names_and_no_other(tmp_path, way):
    if way == "compose":
        text = (DEPLOY / "compose/grindgate.yaml").read_text()
        prometheus = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
        names = prometheus["scrape_configs"][0]["static_configs"][0]["targets"]
    else:
        config_map, service, _ = yaml.safe_load_all(MANIFEST.read_text())
        text = config_map["data"]["grindgate.yaml"]
        names = [service["metadata"]["name"] + end for end in ("", ".plant.svc.cluster.local")]
    # The test listens on loopback, where the guard is on even without a list.
    hosts, port = yaml.safe_load(text)["http"]["hosts"], free_port()
    config = {"http": {"listen": f"127.0.0.1:{port}", "hosts": hosts}, **grinders()}
    gateway = Gateway(tmp_path, config, {"POD_NAMESPACE": "plant"})
    gateway.port = port
    with gateway:
        gateway.wait_ready()
        for name in [*names, "localhost:9470", "10.42.0.7:9470"]:
            assert status_under_name(port, name) == 200, name
        assert status_under_name(port, "rebound.example:9470") == 403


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


def test_stream_sources_work_under_the_units_filter(tmp_path):
    confined = [sys.executable, str(Path(__file__).with_name("unit_filter.py")), str(UNIT)]
    refused = run(*confined, sys.executable, "-c", "import os; os.chroot('/')")
    assert "PermissionError" in refused.stderr, "the filter lets everything through"

    python = "import os, time\nos.nice(1)\nwhile True: print('{\"kw\": 3}'); time.sleep(0.02)"
    node = "setInterval(() => console.log(JSON.stringify({kw: 3})), 20)"
    with socket.create_server(("127.0.0.1", 0)) as server:
        sources = {
            "python": {"command": [sys.executable, "-c", python]},
            "node": {"command": ["node", "-e", node]},
            "tcp": {"connect": f"tcp://127.0.0.1:{server.getsockname()[1]}"},
        }
        config = {
            "sources": {name: {"driver": "stream", **how} for name, how in sources.items()},
            "machines": {
                name: {"signals": {"power": {"source": name, "address": "kw"}}} for name in sources
            },
        }
        gateway = Gateway(tmp_path, config)
        gateway.command[:0] = confined
        server.settimeout(60)
        with gateway, server.accept()[0] as connection:
            connection.sendall(b'{"kw": 3}\n')
            wait_for(
                lambda: all(gateway.metric("grindgate_samples_total", source=s) for s in sources),
                "samples from each source",
            )
            assert gateway.stop() == 0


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


def test_telegraf_waits_for_the_broker_and_fills_a_batch_from_what_mosquitto_sends_ahead():
    telegraf = tomllib.loads((DEPLOY / "telegraf/telegraf.conf").read_text())
    mosquittos_default_max_inflight_messages = 20
    assert telegraf["agent"]["metric_batch_size"] <= mosquittos_default_max_inflight_messages
    assert {c["startup_error_behavior"] for c in telegraf["inputs"]["mqtt_consumer"]} == {"retry"}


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
        # InfluxDB refuses a point with a reserved name, or with a field whose type has changed.
        left_out = {consumer["json_time_key"], *consumer["fieldexclude"]}
        kinds = {
            (key, float if type(value) is int else type(value))
            for record in records
            for key, value in record.items()
            if key not in left_out
        }
        names = [key for key, _ in kinds]
        assert len(names) == len(set(names))
        assert not [name for name in names if name == "time" or name.startswith("_")]
