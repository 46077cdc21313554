"""A simulated grinder for a peer to serve. It grinds on whether or not the peer is running."""

import math
import os
import random
import time

TAU_S = 0.5
KS_KW_S_PER_MM = 30.0
IDLE_KW = 0.6
NOISE_KW = 0.003
# The stage's code, its feed in mm/s, and its length in seconds.
CYCLE = [(0, 0.0, 2.0), (1, 0.04, 3.5), (3, 0.01, 1.5), (4, 0.0, 2.0)]
CYCLE_S = sum(length_s for _, _, length_s in CYCLE)
STAGES = {"0": "idle", "1": "roughing", "3": "finishing", "4": "spark_out"}
AIR_S = 0.7
# How many numbers `Grinder.now` gives.
VALUES = 20
# The variable that holds the Unix time at which the first part's idle stage began.
STARTED = "GRINDER_STARTED_S"


def grinder_at(
    time_s: float,
    cycle: list[tuple[int, float, float]] = CYCLE,
    tau_s: float = TAU_S,
    air_s: float = AIR_S,
) -> tuple[float, float, int]:
    """Power in kW, feed in mm/s and stage. Grinding power lags the feed by the time constant."""
    left_s = time_s % sum(length_s for _, _, length_s in cycle)
    grinding_kw = 0.0
    for stage, feed_mm_s, length_s in cycle:
        cutting_s = max(0.0, min(left_s, length_s) - (air_s if stage == 1 else 0.0))
        steady_kw = KS_KW_S_PER_MM * feed_mm_s
        grinding_kw = steady_kw + (grinding_kw - steady_kw) * math.exp(-cutting_s / tau_s)
        if left_s < length_s:
            break
        left_s -= length_s
    return IDLE_KW + grinding_kw, feed_mm_s, stage


class Grinder:
    def __init__(self) -> None:
        self.started_s = float(os.environ.get(STARTED, time.time()))
        self.noise = random.Random(4)

    def now(self) -> list[float]:
        """Power in kW, feed in mm/s, the stage's code, and then numbers near 100 that wander."""
        time_s = time.time() - self.started_s
        power_kw, feed_mm_s, stage = grinder_at(time_s)
        others = [100 + math.sin(time_s + index) for index in range(3, VALUES)]
        return [power_kw + self.noise.gauss(0, NOISE_KW), feed_mm_s, stage, *others]
