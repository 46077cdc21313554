"""The whole gateway against simulated cells. Run with `-s` to see the errors of tau."""

import json
import re
import subprocess

import pytest
from harness import BINARY, ROOT, Gateway, Process, free_port, grindgate, wait_for
from peers.cell_process import STAGES, Cell, node


def cycles_of(subscriber, count):
    def arrived():
        cycles = {cycle["id"]: cycle for cycle in subscriber.payloads("/bore-1/cycle")}
        return len(cycles) >= count and list(cycles.values())

    return wait_for(arrived, f"{count} cycles", timeout_s=60 + 20 * count)


def power_watts(gateway):
    return gateway.metric("grindgate_power_watts") or 0


def assert_true_to(cycles, parts):
    assert [cycle["part_id"] for cycle in cycles] == [str(part["part"]) for part in parts]
    for cycle, part in zip(cycles, parts, strict=True):
        assert (cycle["outcome"], cycle["fit"]) == ("complete", "good"), cycle
        print(f"tau {part['tau_s']} s: error {100 * (cycle['tau_s'] / part['tau_s'] - 1):+.2f} %")
        assert cycle["tau_s"] == pytest.approx(part["tau_s"], rel=0.05)
        assert cycle["time_ms"] / 1000 == pytest.approx(part["start_unix_s"], abs=1)


def test_every_cycle_reaches_mqtt_with_the_true_tau_and_dress_advice(tmp_path, broker, subscriber):
    with Cell(tmp_path / "cell") as cell:
        config = {**cell.config(sampling_ms=50), "mqtt": {"url": broker.url}}
        with Gateway(tmp_path, config) as gateway:
            gateway.wait_ready()
            cell.do("grind 4")
            cycles = cycles_of(subscriber, 4)

            assert_true_to(cycles, cell.events("part"))
            assert [cycle["cycle"] for cycle in cycles] == [1, 2, 3, 4]
            assert [cycle["dress"] == "now" for cycle in cycles] == [False, False, True, False]
            assert [cycle["parts_since_dress"] for cycle in cycles] == [1, 2, 3, 1]
            assert gateway.metric("grindgate_cycles_total", outcome="complete") == 4
            promtool = ["promtool", "check", "metrics"]
            subprocess.run(promtool, input=gateway.get("/metrics")[1], text=True, check=True)
            assert cell.events("written") == []
            assert gateway.stop() == 0


def test_tau_holds_with_a_cnc_clock_minutes_off_and_100_ms_sampling(tmp_path, broker, subscriber):
    with Cell(tmp_path / "cell", clock_offset_s=-420, sampling_ms=100) as cell:
        config = {**cell.config(sampling_ms=100), "mqtt": {"url": broker.url}}
        # The stage comes as PLC bits here, to try those as well.
        bits = {name: node(f"StageBits;bit={code}") for code, name in STAGES.items() if code > 1}
        stage = {"source": "cnc", "bits": {"roughing": node("Roughing"), **bits}}
        config["machines"]["bore-1"]["signals"]["stage"] = stage
        with Gateway(tmp_path, config) as gateway:

            def offset_s():
                return gateway.metric("grindgate_source_clock_offset_seconds", source="cnc")

            gateway.wait_ready()
            cell.do("grind 3")
            cycles_of(subscriber, 2)
            assert offset_s() == pytest.approx(-420, abs=1)

            # Someone sets the clock, wrongly again, while the third part is being ground.
            wait_for(lambda: power_watts(gateway) > 4500, "roughing")
            cell.do("clock 420")
            assert_true_to(cycles_of(subscriber, 3), cell.events("part"))
            assert offset_s() == pytest.approx(420, abs=1)


def test_a_recording_of_the_simulator_gives_the_live_runs_cycles(tmp_path, broker, subscriber):
    config, recording = tmp_path / "simulated.yaml", tmp_path / "shift.csv"
    to_file = ["sh", "-c", 'exec "$0" simulate --short --port 0 > "$1"', BINARY, config]
    with Process(to_file, tmp_path / "simulate.log") as simulator:
        wait_for(lambda: "Ctrl-C" in simulator.output(), "the simulator")
        printed = config.read_text()
        endpoint = re.search(r"opc.tcp://[\d.:]+", printed)[0]
        second_port = {"DAQ_PORT": re.search(r"set DAQ_PORT=(\S+)", printed)[1]}
        example = ROOT / "config/simulate.yaml"
        env = {**second_port, "CNC_ENDPOINT": endpoint}
        checked = grindgate("check", "--connect", "--config", example, env=env)
        assert checked.returncode == 0, checked.stdout + checked.stderr

        outputs = (
            f'mqtt: {{ url: "{broker.url}" }}\nhttp: {{ listen: "127.0.0.1:{free_port()}" }}\n'
        )
        config.write_text(printed + outputs)
        record = [BINARY, "record", "--config", config, recording]
        with (
            Process([BINARY, "run", "--config", config], tmp_path / "run.log"),
            Process(record, tmp_path / "record.log", second_port) as recorder,
        ):
            wait_for(lambda: recording.exists() and recording.stat().st_size > 1000, "a recording")
            # The first of these may have begun before the recording, and the last ends after it.
            before = len(subscriber.payloads("/bore-1/cycle"))
            live = cycles_of(subscriber, before + 5)[before + 1 : before + 4]
            assert recorder.stop() == 0
        truths = dict(re.findall(r"(P\d+): true tau ([\d.]+) s", simulator.output()))
        assert simulator.stop() == 0

    analysed = grindgate("analyze", recording, "--json", "--config", config)
    assert analysed.returncode == 0, analysed.stderr
    recorded = {c.get("part_id"): c for c in map(json.loads, analysed.stdout.splitlines())}
    for cycle in live:
        twin = recorded[cycle["part_id"]]
        print(f"tau {truths[cycle['part_id']]} s: live {cycle['tau_s']}, recorded {twin['tau_s']}")
        assert cycle["tau_s"] == pytest.approx(float(truths[cycle["part_id"]]), rel=0.05)
        assert (cycle["outcome"], cycle["fit"]) == ("complete", "good")
        for key in ("outcome", "fit"):
            assert twin[key] == cycle[key]
        # They come from two DAQs, each on its own clock, so they cannot be equal.
        for key in ("tau_s", "ks_kw_s_per_mm", "duration_s", "peak_kw", "removed_um"):
            assert twin[key] == pytest.approx(cycle[key], rel=0.02), key


def test_the_loop_closes_and_falls_back_to_neutral(tmp_path, broker, subscriber):
    with Cell(tmp_path / "cell") as cell:
        config = {**cell.config(sampling_ms=20), "mqtt": {"url": broker.url}}
        machine = config["machines"]["bore-1"]
        machine["signals"]["override"] = {"source": "cnc", "address": node("Override")}
        machine["write_back"] = {
            "enabled": True,
            "source": "cnc",
            "override": node("Advice.Override"),
            "dwell": node("Advice.Dwell"),
            "dress_request": node("Advice.Dress"),
            "heartbeat": "/Objects/Cnc/Advice.Heartbeat",
        }

        def override():
            return [100, *cell.written("Advice.Override")][-1]

        def beats():
            return len(cell.written("Advice.Heartbeat"))

        with Gateway(tmp_path, config) as gateway:
            gateway.wait_ready()
            wait_for(beats, "the heartbeat")
            # At its programmed feed, the fresh wheel draws 0.80 kW, and the cycle takes 13.7 s.
            cell.do("grind 1")
            (part,) = wait_for(lambda: cell.events("part"), "a part")
            print(f"with write-back: {part['duration_s']:.2f} s, peak {part['peak_kw']:.3f} kW")
            assert 1.0 <= part["peak_kw"] <= 1.2 * 1.03
            assert part["duration_s"] < 13.0
            assert all(50 <= pct <= 150 for pct in cell.written("Advice.Override"))
            assert cell.written("Advice.Dwell")

            # The end of roughing sets the override to 100 too, so this part's must not come.
            wait_for(lambda: override() == 100, "the end of the advice")
            cell.do("rough endlessly")
            cell.do("grind 1")
            wait_for(lambda: power_watts(gateway) > 4700, "roughing")
            wait_for(lambda: override() != 100, "an override")
            cell.do("daq off")
            wait_for(lambda: override() == 100, "a neutral override")

            def neutral_events():
                events = subscriber.payloads("/bore-1/event")
                return [
                    e for e in events if e["kind"] == "write_back" and "neutral" in e["message"]
                ]

            wait_for(neutral_events, "the change of mode")

            before, trips = beats(), len(cell.events("watchdog"))
            wait_for(lambda: beats() > before, "the heartbeat to go on")
            assert (override(), cell.written("Advice.Dwell")[-1]) == (100, 0)
            gateway.kill()
            wait_for(lambda: len(cell.events("watchdog")) > trips, "the PLC's watchdog")
