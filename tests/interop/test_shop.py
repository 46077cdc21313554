"""Grinding as shops have it, read live from the cell's DAQ and CNC, against `analyze`.

The recordings are simulated. `belt-drive` has turbulent drag as large as the cut, and a drive that
rings. `journals` has three plunges a part.
"""

import gzip
import json
from contextlib import ExitStack
from pathlib import Path

import pytest
from harness import Gateway, grindgate, wait_for
from peers.cell_process import Cell

RECORDINGS = Path(__file__).with_name("recordings")
CYCLES = {"belt-drive": 7, "journals": 9}
SAME = ("cycle", "part", "feature", "features", "outcome", "fit", "parts_since_dress")
SAME += ("dress", "dress_basis", "wheel_state")
# Live, the DAQ's clock and the CNC's are each estimated, to a tenth of a second on a busy computer.
CLOSE = {
    "duration_s": {"abs": 0.15},
    "idle_kw": {"rel": 0.01},
    "energy_kj": {"rel": 0.015},
    "cut_kw": {"rel": 0.02},
    "peak_kw": {"rel": 0.04},
    "wear_pct": {"abs": 5},
}


def analysed(name, folder):
    recording = folder / f"{name}.csv"
    recording.write_bytes(gzip.decompress((RECORDINGS / f"{name}.csv.gz").read_bytes()))
    done = grindgate("analyze", recording, "--json")
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def wired(cells):
    """A machine for each cell, with power at the recording's rate, and no recipe."""
    sources, machines = {}, {}
    for name, cell in cells.items():
        config = cell.config(sampling_ms=10)
        config["sources"]["cabinet"]["rate_hz"] = 100
        sources |= {f"{name}-{key}": source for key, source in config["sources"].items()}
        signals = config["machines"]["bore-1"]["signals"]
        machines[name] = {
            "signals": {
                key: {**signals[key], "source": f"{name}-{signals[key]['source']}"}
                for key in ("power", "stage", "feed")
            }
        }
    return {"sources": sources, "machines": machines}


def test_the_live_gateway_publishes_the_records_that_analyze_gives(tmp_path, broker, subscriber):
    def published(name):
        return list({c["id"]: c for c in subscriber.payloads(f"/{name}/cycle")}.values())

    with ExitStack() as stack:
        cells = {
            name: stack.enter_context(
                Cell(tmp_path / name, sampling_ms=10, recording=str(RECORDINGS / f"{name}.csv.gz"))
            )
            for name in CYCLES
        }
        config = {**wired(cells), "mqtt": {"url": broker.url}}
        stack.enter_context(Gateway(tmp_path, config)).wait_ready()
        for cell in cells.values():
            cell.do("grind 1")
        wait_for(lambda: all(len(published(n)) >= CYCLES[n] for n in CYCLES), "every cycle", 240)

    for name, count in CYCLES.items():
        live, offline = published(name), analysed(name, tmp_path)
        assert len(live) == len(offline) == count
        for cycle, twin in zip(live, offline, strict=True):
            where = f"{name}, cycle {twin['cycle']}"
            print(f"{where}: tau live {cycle.get('tau_s')}, recorded {twin.get('tau_s')}")
            assert twin["outcome"] == "complete", where
            assert {k: cycle.get(k) for k in SAME} == {k: twin.get(k) for k in SAME}, where
            for key, tolerance in CLOSE.items():
                assert cycle.get(key) == pytest.approx(twin.get(key), **tolerance), (where, key)
            if twin["fit"] == "good":
                assert cycle["tau_s"] == pytest.approx(twin["tau_s"], rel=0.05), where

    numbers = [(cycle["part"], cycle["feature"]) for cycle in published("journals")]
    assert numbers == [(part, feature) for part in (1, 2, 3) for feature in (1, 2, 3)]
