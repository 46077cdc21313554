"""Simulated grinders and their recordings."""

import json
from pathlib import Path
from typing import Any

from cell_process import RECIPE
from harness import grindgate


def machine(source: str, power: str = "power", feed: str = "feed") -> dict[str, Any]:
    addresses = {"power": power, "stage": "stage", "feed": feed}
    signals = {name: {"source": source, "address": at} for name, at in addresses.items()}
    return {"signals": signals, "recipes": {"default": RECIPE}}


def mocks(count: int, **settings: object) -> dict[str, Any]:
    """Machines with a source each, whose cycles are spread in time as a plant's would be."""
    sources = {
        f"m{i}": {"driver": "mock", "seed": i, "grinder": {"lead_in_s": 2 + 17 * i / count}}
        | settings
        for i in range(count)
    }
    return {"sources": sources, "machines": {name: machine(name) for name in sources}}


def recording(folder: Path, parts: int) -> Path:
    """Parts at 100 Hz, with stage and feed."""
    config, out = folder / "record.yaml", folder / f"{parts}.csv"
    grinder = mocks(1, rate_hz=100, speed="max", parts=parts)
    config.write_text(json.dumps({"version": 1, "gateway": {"id": "bench"}, **grinder}))
    grindgate("record", "--config", config, out, timeout_s=600).check_returncode()
    return out
