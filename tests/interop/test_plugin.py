"""A program outside the workspace, with a driver of its own, through every command that reads one."""

import csv
import json
import math
import random
import shutil
import socket
import subprocess
import threading
import time

import pytest
from harness import ROOT, Process, free_port, grindgate, run, wait_for

RATE_HZ = 100
IDLE_KW = 1.0
KW_PER_MM_S = 100.0
# Each stage's code, feed in mm/s and length in s. The wheel meets the part 0.5 s into roughing.
STAGES = [(0, 0.0, 1.5), (1, 0.02, 3.5), (2, 0.005, 2.0), (3, 0.0, 2.5), (4, 0.0, 0.5)]
AIR_S = 0.5
TAUS_S = [0.3, 0.45, 0.65]


@pytest.fixture(scope="module")
def plugin():
    command = [ROOT / "tests/plugin", "build", "--message-format=json-render-diagnostics"]
    messages = map(json.loads, subprocess.check_output(command, text=True).splitlines())
    return next(message["executable"] for message in messages if message.get("executable"))


@pytest.fixture
def cell(tmp_path):
    return shutil.copy(ROOT / "examples/plugin/cell.yaml", tmp_path)


def scans(taus_s):
    """The lines of one part for each tau, from the model's own equation, with seeded noise."""
    noise = random.Random(7)
    for tau_s in taus_s:
        cut_kw = 0.0
        for code, feed_mm_s, length_s in STAGES:
            for step in range(round(length_s * RATE_HZ)):
                yield IDLE_KW + cut_kw + noise.gauss(0, 0.005), code, feed_mm_s
                in_air = code == 1 and step < AIR_S * RATE_HZ
                goal_kw = 0.0 if in_air else KW_PER_MM_S * feed_mm_s
                cut_kw = goal_kw + (cut_kw - goal_kw) * math.exp(-1 / RATE_HZ / tau_s)


class Controller(threading.Thread):
    """Sends in real time, on a clock of its own: idle power, and the parts that it is given."""

    def __init__(self):
        super().__init__()
        self.port, self.parts, self.done = free_port(), iter(()), threading.Event()

    def run(self):
        start_s, sent = time.monotonic(), 0
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            while not self.done.wait(0.05):
                due = range(sent, sent := int((time.monotonic() - start_s) * RATE_HZ))
                rows = [(5000 + n / RATE_HZ, *next(self.parts, (IDLE_KW, 0, 0))) for n in due]
                lines = "".join("{:.2f} {:.4f} {} {}\n".format(*row) for row in rows)
                sender.sendto(lines.encode(), ("127.0.0.1", self.port))


@pytest.fixture
def controller(monkeypatch):
    sending = Controller()
    monkeypatch.setenv("UDP_PORT", str(sending.port))
    sending.start()
    yield sending
    sending.done.set()
    sending.join()


def test_check_knows_the_driver_and_places_its_complaints(plugin, cell, tmp_path):
    assert run(plugin, "check", "--config", cell).returncode == 0
    assert "unknown driver `udp`" in grindgate("check", "--config", cell).stderr

    text = (tmp_path / "cell.yaml").read_text().replace("address: 3", "address: three")
    (tmp_path / "cell.yaml").write_text(text)
    line = text[: text.index("three")].count("\n") + 1
    refused = run(plugin, "check", "--config", cell)
    assert refused.returncode == 2
    assert f":{line}: machines.bore-1.signals.feed.address: not a column." in refused.stderr


def test_the_schema_has_the_driver_beside_the_built_in_ones(plugin):
    def source(printed):
        return json.loads(printed.stdout)["properties"]["sources"]["additionalProperties"]

    ours, built_in = source(run(plugin, "schema")), source(grindgate("schema"))
    names = built_in["properties"]["driver"]["enum"]
    assert ours["properties"]["driver"]["enum"] == sorted([*names, "udp"])
    [settings] = [case["then"] for case in ours["allOf"] if case not in built_in["allOf"]]
    assert settings["required"] == ["listen"]


def test_record_saves_what_the_driver_reads(plugin, cell, controller, tmp_path):
    recorded = run(plugin, "record", "--config", cell, "--seconds", "1", tmp_path / "idle.csv")
    assert recorded.returncode == 0, recorded.stderr
    rows = list(csv.DictReader((tmp_path / "idle.csv").read_text().splitlines()))
    assert len(rows) >= RATE_HZ / 2
    assert {(float(row["power_kw"]), row["stage"]) for row in rows} == {(IDLE_KW, "idle")}


def test_run_fits_each_part_and_calls_for_dressing(
    plugin, cell, controller, broker, subscriber, tmp_path
):
    env = {"MQTT_URL": broker.url, "LISTEN": f"127.0.0.1:{free_port()}"}
    with Process([plugin, "run", "--config", cell], tmp_path / "plugin.log", env) as gateway:
        ready = [plugin, "health", "--ready", "--listen", env["LISTEN"]]
        wait_for(lambda: run(*ready).returncode == 0, "the source and the broker")
        controller.parts = scans(TAUS_S)
        wait_for(lambda: len(subscriber.payloads("/cycle")) >= len(TAUS_S), "the parts", 120)
        assert gateway.stop() == 0
    cycles = subscriber.payloads("/cycle")
    assert [cycle["tau_s"] for cycle in cycles] == pytest.approx(TAUS_S, rel=0.05)
    assert (cycles[0]["dress"], cycles[-1]["dress"]) == ("ok", "now")
