"""What it costs to read 20 values at 50 Hz through each driver, with analysis and publishing."""

import os
import time
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from harness import Gateway, Mosquitto
from live import SIGNALS, Peer
from live_grinder import CYCLE_S, VALUES
from usage import Usage

DRIVERS = "s7 ethernet-ip mqtt stream"
RATE_HZ = 50
# A driver that keeps up with less than this share of the rate has not done the work.
LEAST_SHARE = 0.95
WARM_UP_S = 2
MEASURE_S = 3 * CYCLE_S
OTHER_SIGNALS = ("override", "position", "spindle_rpm")


def wired(peer: Peer) -> dict[str, Any]:
    """One machine has too few signals. Six share the grinder's three, and divide the others."""
    config = peer.configuration()
    shared = config["machines"].pop("bore-1")["signals"]
    for first in range(len(SIGNALS), VALUES, len(OTHER_SIGNALS)):
        own = zip(OTHER_SIGNALS, peer.addresses[first:], strict=False)
        signals = {name: {"source": "peer", "address": address} for name, address in own}
        config["machines"][f"bore-{first}"] = {"signals": shared | signals}
    return config


def cost(folder: Path) -> Iterator[str]:
    for name in os.environ.get("BENCH_DRIVERS", DRIVERS).split():
        peer = import_module(f"live_{name.replace('-', '_')}").peer(folder / name)
        with (
            peer,
            Mosquitto(folder / name / "out") as broker,
            Gateway(folder / name, {**wired(peer), "mqtt": {"url": broker.url}}) as gateway,
        ):
            gateway.wait_ready()
            time.sleep(WARM_UP_S)
            samples, usage = gateway.metric("grindgate_samples_total") or 0, Usage(gateway)
            time.sleep(MEASURE_S)
            core_pct, seconds = usage.core_pct(), usage.seconds()
            rate_hz = (
                ((gateway.metric("grindgate_samples_total") or 0) - samples) / seconds / VALUES
            )
            short = "" if rate_hz >= LEAST_SHARE * RATE_HZ else f", WHICH IS NOT {RATE_HZ} Hz"
            yield (
                f"{name}: {core_pct:.2f} % of a core, {usage.peak_memory_mib():.0f} MiB at most, "
                f"{VALUES} values at {rate_hz:.1f} Hz{short}, "
                f"{gateway.metric('grindgate_fits_total', fit='good'):.0f} good fits, "
                f"{gateway.metric('grindgate_samples_dropped_total'):.0f} samples dropped"
            )
