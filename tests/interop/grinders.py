"""Simulated grinders with a short cycle, for tests that need many parts."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

STAGES = [
    {"stage": "roughing", "feed_mm_s": 0.04, "stock_mm": 0.2},
    {"stage": "finishing", "feed_mm_s": 0.01, "stock_mm": 0.02},
    {"stage": "spark_out", "dwell_s": 1.5},
]
RECIPE = {
    "work_rpm": 250,
    "stages": STAGES,
    "dress": {"tau_limit_s": 0.92},
    "feed_override": {"power_band_kw": [1.0, 1.2], "min_pct": 50, "max_pct": 150},
    "residual_limit_um": 1.5,
}

# Other processes, each on a wheel that is due before it is dressed.
WEARING = {"wear": {"dulling_pct": 65, "life_parts": 7}, "dress_every": 8, "idle_s": 6}
SHAFT = {
    **WEARING,
    "stages": STAGES,
    "tau_s": [0.4],
    "ks_per_tau": 80,
    "work_rpm": 600,
    "plunges": [{"width": 1}, {"width": 0.6}, {"width": 1.5}],
}
TABLE = {
    **WEARING,
    "process": {"kind": "surface", "stroke_s": 1, "contact_pct": 70},
    "stages": [
        {"stage": "roughing", "feed_mm_s": 0.01, "stock_mm": 0.16},
        {"stage": "spark_out", "dwell_s": 7},
    ],
    "tau_s": [1.5],
    "ks_per_tau": 100,
    "air_gap_um": 15,
    "drag_kw": 0.05,
}
CREEP_FEED = {
    **WEARING,
    "process": {"kind": "creep_feed", "contact_mm": 30},
    "stages": [{"stage": "roughing", "feed_mm_s": 8, "stock_mm": 180}],
    "tau_s": [1],
    "ks_kw_s_per_mm": [2],
    "air_gap_um": 12_000,
    "noise_kw": 0.15,
}


def shop(machines: dict[str, dict[str, Any]], **mock: Any) -> dict[str, Any]:
    """The `sources` and `machines` of these grinders, whose cycles the gateway has to learn."""
    return {
        "sources": {
            name: {"driver": "mock", "rate_hz": 100, "grinder": grinder, **mock}
            for name, grinder in machines.items()
        },
        "machines": {
            name: {
                "signals": {s: {"source": name, "address": s} for s in ("power", "stage", "feed")},
                "recipes": {"default": {"residual_limit_um": 1.5}},
            }
            for name in machines
        },
    }


def grinders(count: int = 1, speed: float | str = 20, **mock: Any) -> dict[str, Any]:
    """The `sources` and `machines` of bore-1, bore-2 and so on."""
    sources, machines = {}, {}
    for number in range(1, count + 1):
        source = f"grinder-{number}"
        sources[source] = {
            "driver": "mock",
            "rate_hz": 100,
            "speed": speed,
            "seed": number,
            "grinder": {"stages": STAGES, "idle_s": 2},
            **mock,
        }
        signals = {name: {"source": source, "address": name} for name in ("power", "stage", "feed")}
        machines[f"bore-{number}"] = {"signals": signals, "recipes": {"default": RECIPE}}
    return {"sources": sources, "machines": machines}


def query(database: Path, sql: str) -> list[Any]:
    """Reads the gateway's database, whether or not the gateway is running."""
    with closing(sqlite3.connect(f"file:{database}?mode=ro", uri=True, timeout=30)) as connection:
        return connection.execute(sql).fetchall()


def committed(database: Path, table: str) -> list[dict[str, Any]]:
    """The stored `cycles` or `events`, oldest first."""
    return [
        json.loads(row[0]) for row in query(database, f"SELECT record FROM {table} ORDER BY seq")
    ]
