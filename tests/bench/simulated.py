"""Simulated grinders and their recordings."""

import json
from pathlib import Path
from random import Random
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


def changeovers(parts: int, every: int) -> list[dict[str, Any]]:
    """Batches of part numbers that never come back. Each has its own width, feed and times."""

    def plunge(random: Random) -> dict[str, Any]:
        feed_mm_s = 0.04 * 2 ** random.uniform(-1, 1)
        stock_mm = 0.1 + feed_mm_s * random.uniform(4, 10)
        roughing = {"stage": "roughing", "feed_mm_s": feed_mm_s, "stock_mm": stock_mm}
        spark_out = {"stage": "spark_out", "dwell_s": random.uniform(2, 4)}
        return {"width": 2 ** random.uniform(-0.7, 0.7), "stages": [roughing, spark_out]}

    return [
        {"from_part": first, "parts": every, "plunges": [plunge(Random(first))]}
        for first in range(1, parts, every)
    ]


def recording(folder: Path, parts: int, **grinder: object) -> Path:
    """Parts at 100 Hz, with stage and feed."""
    config, out = folder / "record.yaml", folder / f"{parts}.csv"
    mock = mocks(1, rate_hz=100, speed="max", parts=parts, grinder=grinder)
    config.write_text(json.dumps({"version": 1, "gateway": {"id": "bench"}, **mock}))
    grindgate("record", "--config", config, out, timeout_s=600).check_returncode()
    return out
