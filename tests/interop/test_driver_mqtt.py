"""The `mqtt` driver against Mosquitto, aedes, paho and pysparkplug. TLS is in test_mqtt.py."""

import json
import math
import struct
import subprocess
import time

import pysparkplug as psp
import pytest
from brokers import Aedes
from harness import BINARY, Gateway, Mosquitto, Subscriber, wait_for
from live import every_cycle_is_published_across_a_restart_and_a_freeze
from live_mqtt import Broker, Sender


@pytest.mark.parametrize(
    ("victim", "form"),
    [
        (Sender, "plain"),
        (Sender, "json"),
        (Broker, "json"),
        (Broker, "kepware"),
        (Sender, "sparkplug"),
        (Broker, "sparkplug"),
    ],
)
def test_every_cycle_is_published_across_a_restart_and_a_freeze(tmp_path, victim, form):
    every_cycle_is_published_across_a_restart_and_a_freeze(victim(tmp_path, form), tmp_path)


def test_aliases_outlast_a_restart_of_the_gateway_and_a_birth_ends_the_warning(tmp_path):
    sender = Sender(tmp_path, "sparkplug")
    with sender, Gateway(tmp_path, sender.configuration()) as gateway:

        def wait_until(power_is_up, warnings):
            wait_for(
                lambda: (
                    gateway.metric("grindgate_signal_up", signal="power") == power_is_up
                    and gateway.metric("grindgate_source_warnings") == warnings
                ),
                f"power to be {power_is_up}, with {warnings} warnings",
            )

        wait_until(power_is_up=1, warnings=0)
        births = tmp_path / "data/sparkplug-births-peer.json"
        wait_for(lambda: births.exists() and "Grinder/kw" in births.read_text(), "the births")
        gateway.kill()
        gateway.start()
        wait_until(power_is_up=1, warnings=1)
        sender.ask_for_rebirth()
        wait_until(power_is_up=1, warnings=0)


NODE = "spBv1.0/plant/DDATA/cell"
# A machine's power address, and what `check --connect` must say of it.
FINDINGS = {
    "plain": ("cell/kw", "ok"),
    "json": ("cell/drive#/spindle/kw", "ok"),
    "raw": ("cell/raw#f32:little_endian", "ok"),
    "metric": (f"{NODE}/bore#Spindle/kW", "ok"),
    "topic": ("cell/KW", "FAILED", "nothing has arrived on `cell/KW`"),
    "retained": ("cell/old", "FAILED", "only a retained value"),
    "pointer": ("cell/drive#/spindel/kw", "FAILED", "Did you mean `spindle`?"),
    "object": ("cell/drive#/spindle", "FAILED", "an object, not a value"),
    "text": ("cell/drive#/state", "FAILED", '"RUN" is not a number'),
    "type": ("cell/raw#f64", "FAILED", "there are 4 bytes"),
    "order": ("cell/raw#f32", "warning"),
    "device": (f"{NODE}/bor#Spindle/kW", "FAILED", "Did you mean `bore`?"),
    "name": (f"{NODE}/bore#Spindle/kw", "FAILED", "Did you mean `Spindle/kW`?"),
}


def publish_once(client, step):
    kw, time_ms = 3 + math.sin(step / 10), round(time.time() * 1000)
    client.publish("cell/kw", kw)
    client.publish("cell/drive", json.dumps({"spindle": {"kw": kw}, "state": "RUN"}))
    client.publish("cell/raw", struct.pack("<f", kw))
    metric = psp.Metric(time_ms, "Spindle/kW", psp.DataType.FLOAT, value=kw)
    client.publish(f"{NODE}/bore", psp.DData(time_ms, step % 256, (metric,)).encode())


@pytest.mark.parametrize("kind", [Mosquitto, Aedes])
def test_check_names_a_wrong_topic_pointer_metric_type_or_byte_order(tmp_path, kind):
    with kind(tmp_path / "broker") as broker, Subscriber(broker.port, "none") as sender:
        sender.client.publish("cell/old", 3.5, qos=1, retain=True).wait_for_publish()
        machines = {
            name: {"signals": {"power": {"source": "bus", "address": address}}}
            for name, (address, *_) in FINDINGS.items()
        }
        sources = {"bus": {"driver": "mqtt", "url": broker.url}}
        file = Gateway(tmp_path, {"sources": sources, "machines": machines}).config_file
        command = [BINARY, "check", "--connect", "--config", file]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as check:
            step = 0
            while check.poll() is None:
                publish_once(sender.client, step := step + 1)
                time.sleep(0.02)
            printed = check.stdout.read()
    assert check.returncode == 1
    lines = printed.splitlines()
    for name, (_, verdict, *words) in FINDINGS.items():
        at = next(at for at, line in enumerate(lines) if line.split()[1:2] == [f"{name}.power"])
        assert lines[at].split()[0] == verdict, printed
        assert all(word in lines[at + 1] for word in words), printed
    assert "`cell/raw#f32` makes more sense with its bytes in the other order. Add `:l" in printed
    assert not (tmp_path / "data").exists()
