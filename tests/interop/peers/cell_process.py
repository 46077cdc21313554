"""Starts the cell of `cell.py` for a test, and describes it to the gateway."""

import hashlib
import json
import os
import sys
from pathlib import Path
from typing import Any, Self

from harness import Process, free_port, wait_for

STAGES = {0: "idle", 1: "roughing", 2: "semi_finishing", 3: "finishing", 4: "spark_out"}
RECIPE = {
    "work_rpm": 250,
    "stages": [
        {"stage": "roughing", "feed_mm_s": 0.040, "stock_mm": 0.315},
        {"stage": "semi_finishing", "feed_mm_s": 0.020, "stock_mm": 0.040},
        {"stage": "finishing", "feed_mm_s": 0.005, "stock_mm": 0.010},
        {"stage": "spark_out", "dwell_s": 1.8},
    ],
    "dress": {"tau_limit_s": 0.92},
    "feed_override": {"power_band_kw": [1.0, 1.2], "min_pct": 50, "max_pct": 150},
    "residual_limit_um": 1.5,
}


def node(name: str) -> str:
    return f"nsu=urn:plant:cnc;s={name}"


def thumbprint(der_file: Path) -> str:
    return hashlib.sha1(der_file.read_bytes()).hexdigest()


class Cell(Process):
    """Its `options` are sampling_ms, clock_offset_s, policies, password, trusted_clients,
    renumbered and recording."""

    def __init__(self, folder: Path, **options: object) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        os.mkfifo(folder / "commands")
        self.folder = folder
        self.options = {"port": free_port(), **options}
        self.endpoint = f"opc.tcp://127.0.0.1:{self.options['port']}"
        self.daq_port = ""
        super().__init__([], folder / "cell.log")

    def start(self) -> Self:
        script = Path(__file__).with_name("cell.py")
        self.command = [sys.executable, str(script), str(self.folder), json.dumps(self.options)]
        self.log.write_text("")
        super().start()
        try:
            self.daq_port = wait_for(lambda: self.events("ready"), "the cell")[0]["daq_port"]
        except TimeoutError:
            self.kill()
            raise
        return self

    def events(self, kind: str) -> list[dict[str, Any]]:
        if self.child and self.child.poll() is not None:
            raise RuntimeError(f"the cell has ended:\n{self.output()[-3000:]}")
        lines = self.output().splitlines()
        events = [json.loads(line) for line in lines if line[:1] + line[-1:] == "{}"]
        return [event for event in events if event["event"] == kind]

    def written(self, name: str) -> list[Any]:
        """Each new value that a client has given this variable."""
        return [event["value"] for event in self.events("written") if event["name"] == name]

    def do(self, command: str) -> None:
        before = len(self.events("done"))
        (self.folder / "commands").write_text(command + "\n")
        wait_for(lambda: len(self.events("done")) > before, f"the cell to {command}")

    def config(self, **cnc: object) -> dict[str, Any]:
        """Stage and feed from the server, and power from the DAQ."""
        stages = {**STAGES, 9: "dressing"}
        signals = {
            "power": {"source": "cabinet", "address": "0", "scale": 0.75, "unit": "kW"},
            "feed": {"source": "cnc", "address": node("Feed"), "unit": "mm/min"},
            "stage": {"source": "cnc", "address": node("Stage"), "map": stages},
            "part_id": {"source": "cnc", "address": "/Objects/Cnc/Part"},
        }
        return {
            "sources": {
                "cnc": {"driver": "opcua", "endpoint": self.endpoint, "security": "none", **cnc},
                "cabinet": {
                    "driver": "daq",
                    "port": self.daq_port,
                    "model": "di-2108",
                    "rate_hz": 1000,
                },
            },
            "machines": {"bore-1": {"signals": signals, "recipes": {"default": RECIPE}}},
        }
