"""The gateway against pymodbus, over TCP and over a pair of ptys."""

import csv
import json
import os
import select
import signal
import struct
import sys
import threading
import tty
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from harness import Gateway, Process, free_port, grindgate, wait_for
from peers.modbus_grinder import TAU_S

PEER = Path(__file__).parent / "peers/modbus_grinder.py"
LIVE_SIGNALS = {
    "power": {"address": "holding:100:f32"},
    "feed": {"address": "holding:102:f32"},
    "stage": {
        "address": "holding:104",
        "map": {"0": "idle", "1": "roughing", "3": "finishing", "4": "spark_out"},
    },
}
# The grinder roughs at 1.2 kW with a time constant of 0.7 s: too hard, and due for dressing.
RECIPE = {
    "stages": [
        {"stage": "roughing", "feed_mm_s": 0.04, "stock_mm": 0.24},
        {"stage": "finishing", "feed_mm_s": 0.01, "stock_mm": 0.02},
        {"stage": "spark_out", "dwell_s": 3},
    ],
    "dress": {"tau_limit_s": 0.5},
    "feed_override": {"power_band_kw": [0.8, 0.9]},
    "residual_limit_um": 1.5,
}
WRITE_BACK = {
    "enabled": True,
    "source": "plc",
    "override": "holding:200:u16:scale=0.1",
    "dwell": "holding:202:f32",
    "heartbeat": "holding:204:i16",
    "dress_request": "coil:3",
    "min_pct": 60,
}


@contextmanager
def null_modem():
    """Two ptys joined back to back."""
    (near, near_end), (far, far_end) = os.openpty(), os.openpty()
    tty.setraw(near_end)
    tty.setraw(far_end)
    done = threading.Event()

    def carry():
        while not done.is_set():
            for ready in select.select([near, far], [], [], 0.1)[0]:
                os.write(far if ready == near else near, os.read(ready, 4096))

    wire = threading.Thread(target=carry, daemon=True)
    wire.start()
    try:
        yield os.ttyname(near_end), os.ttyname(far_end)
    finally:
        done.set()
        wire.join(10)
        for descriptor in (near, near_end, far, far_end):
            os.close(descriptor)


class Device(Process):
    def __init__(self, folder, scheme, port, source):
        super().__init__([sys.executable, PEER, scheme, port], folder / "pymodbus.log")
        # The long time-out is for a busy build machine.
        self.source = {"driver": "modbus", "timeout_ms": 2000, **source}
        self.starts = 0

    def start(self):
        super().start()
        self.starts += 1
        wait_for(lambda: self.output().split("\n").count("ready") == self.starts, "pymodbus")
        return self

    def writes(self):
        whole_lines = self.output().split("\n")[:-1]
        return [json.loads(line) for line in whole_lines if line.startswith("{")]

    def written(self, address):
        return [write["values"] for write in self.writes() if write["at"] == address]

    def overrides_pct(self):
        return [words[0] / 10 for words in self.written(200)]

    def dwells_s(self):
        return [struct.unpack(">f", struct.pack(">2H", *words))[0] for words in self.written(202)]


@pytest.fixture
def device(request, tmp_path):
    scheme = request.param
    with ExitStack() as stack:
        if scheme == "rtu":
            near, port = stack.enter_context(null_modem())
            source = {"endpoint": f"rtu://{near}", "baud": 115200, "parity": "none"}
        else:
            port = free_port()
            source = {"endpoint": f"{scheme}://127.0.0.1:{port}"}
        yield stack.enter_context(Device(tmp_path, scheme, port, source))


def over(*schemes):
    return pytest.mark.parametrize("device", schemes, indirect=True)


def configuration(device, signals, broker=None, **machine):
    signals = {name: {"source": "plc", **signal} for name, signal in signals.items()}
    config = {
        "sources": {"plc": device.source},
        "machines": {"bore-1": {"signals": signals, "recipes": {"default": RECIPE}, **machine}},
    }
    return {**config, "mqtt": {"url": broker.url}} if broker else config


@over("tcp", "rtu", "rtu+tcp")
def test_every_table_and_type_is_recorded_as_pymodbus_encoded_it(device, tmp_path):
    device.source["unit"] = 2
    signals = {
        "power": {"address": "holding:0:f32"},
        "feed": {"address": "holding:4:i32:scale=1e-6"},
        "part_id": {"address": "holding:6:text4"},
        "spindle_rpm": {"address": "holding:10:u32:low_first"},
        "position": {"address": "input:0:f64"},
        "override": {"address": "input:4:i16", "scale": 0.1},
        "stage": {"bits": {"roughing": "coil:1", "finishing": "discrete:2"}},
    }
    config_file = Gateway(tmp_path, configuration(device, signals)).config_file
    done = grindgate("record", "--config", config_file, "--seconds", 2, tmp_path / "out.csv")
    assert done.returncode == 0, done.stderr

    held = {}
    with (tmp_path / "out.csv").open() as recording:
        for row in csv.DictReader(recording):
            held.update({column: cell for column, cell in row.items() if cell})
    assert (held.pop("stage"), held.pop("part_id")) == ("finishing", "6204-2RS")
    assert float(held.pop("time_s")) >= 2
    assert {column: float(cell) for column, cell in held.items()} == pytest.approx(
        {
            "power_kw": 7.5,
            "feed_mm_s": -0.123456,
            "spindle_rpm": 123456,
            "position_mm": -12.625,
            "override_pct": 87.5,
        }
    )


@over("tcp", "rtu")
def test_check_passes_sound_addresses_and_names_an_unknown_register(device, tmp_path):
    gateway = Gateway(tmp_path, configuration(device, LIVE_SIGNALS, write_back=WRITE_BACK))
    sound = grindgate("check", "--connect", "--config", gateway.config_file)
    assert sound.returncode == 0, sound.stdout + sound.stderr

    gateway.configure(configuration(device, {**LIVE_SIGNALS, "feed": {"address": "holding:110"}}))
    faulty = grindgate("check", "--connect", "--config", gateway.config_file)
    assert faulty.returncode != 0
    assert "holding:110: the device answers with exception 2" in faulty.stdout + faulty.stderr
    assert device.writes() == []


def good_cycles(subscriber):
    return [cycle for cycle in subscriber.payloads("/cycle") if cycle["fit"] == "good"]


@over("tcp", "rtu")
def test_cycles_are_fitted_before_and_after_the_device_restarts(
    device, broker, subscriber, tmp_path
):
    not_enabled = {**WRITE_BACK, "enabled": False}
    config = configuration(device, LIVE_SIGNALS, broker, write_back=not_enabled)
    with Gateway(tmp_path, config) as gateway:
        wait_for(lambda: good_cycles(subscriber), "a cycle", 90)
        device.kill()
        wait_for(lambda: gateway.metric("grindgate_source_up") == 0, "the source to be down")
        before = len(good_cycles(subscriber))
        device.start()
        wait_for(lambda: len(good_cycles(subscriber)) > before, "a cycle after the restart", 90)
        assert gateway.stop() == 0
    for cycle in good_cycles(subscriber):
        assert cycle["tau_s"] == pytest.approx(TAU_S, rel=0.05)
    assert device.writes() == []


@over("tcp")
def test_a_lost_answer_and_a_code_for_no_value_cost_no_fit(device, broker, subscriber, tmp_path):
    device.source["timeout_ms"] = 500
    device.send(signal.SIGUSR2)
    signals = {**LIVE_SIGNALS, "power": {"address": "holding:105", "unit": "W"}}
    with Gateway(tmp_path, configuration(device, signals, broker)) as gateway:
        cycle = wait_for(lambda: good_cycles(subscriber), "a cycle", 90)[0]
        # One reading of each of the three signals, and the codes.
        assert gateway.metric("grindgate_samples_dropped_total") > 3
    assert cycle["tau_s"] == pytest.approx(TAU_S, rel=0.05)
    assert cycle["peak_kw"] == pytest.approx(1.2, rel=0.05)


@over("tcp")
def test_check_tells_swapped_words_from_watts_and_doubts_a_late_stage(device, tmp_path):
    device.source["poll_ms"] = 500
    signals = {**LIVE_SIGNALS, "power": {"address": "holding:10:u32:unit=2"}}
    gateway = Gateway(tmp_path, configuration(device, signals))
    said = grindgate("check", "--connect", "--seconds", 2, "--config", gateway.config_file).stdout
    assert "order of words" in said and "unit: W" not in said
    assert "`delay_s` is 0.3 s, so the advice stays at or under 100 %" in said


@over("tcp", "rtu")
def test_advice_is_written_back_and_is_neutral_once_power_is_lost(device, tmp_path):
    with Gateway(tmp_path, configuration(device, LIVE_SIGNALS, write_back=WRITE_BACK)):
        wait_for(lambda: any(pct < 90 for pct in device.overrides_pct()), "a lower override", 90)
        wait_for(lambda: any(0 < dwell_s <= 10 for dwell_s in device.dwells_s()), "a dwell", 90)
        wait_for(lambda: [True] in device.written(3), "a dress request", 90)
        wait_for(lambda: device.overrides_pct()[-1] < 90, "the next part's override")
        device.send(signal.SIGUSR1)
        beats = len(device.written(204))
        wait_for(lambda: len(device.written(204)) >= beats + 4, "the heartbeat to go on")
        last = device.overrides_pct()[-1], device.dwells_s()[-1], device.written(3)[-1]
        assert last == (100, 0, [False])
    assert all(60 <= pct <= 150 for pct in device.overrides_pct())
    counts = [words[0] for words in device.written(204)]
    assert counts[0] == 1
    assert counts == sorted(set(counts))
    assert {write["at"] for write in device.writes()} == {3, 200, 202, 204}


@over("tcp")
def test_shutting_down_leaves_the_override_neutral(device, tmp_path):
    with Gateway(tmp_path, configuration(device, LIVE_SIGNALS, write_back=WRITE_BACK)) as gateway:
        wait_for(lambda: any(pct < 90 for pct in device.overrides_pct()[-1:]), "an override", 90)
        assert gateway.stop() == 0
    assert (device.overrides_pct()[-1], device.dwells_s()[-1]) == (100, 0)
