"""A plunge grinder with known truth, written from the model and sharing no code with the gateway.

The removal rate v lags the feed u: tau dv/dt + v = u, and P = idle + drag + Ks v.
"""

import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

STEP_S = 0.001
IDLE, ROUGHING, SEMI_FINISHING, FINISHING, SPARK_OUT, DRESSING = 0, 1, 2, 3, 4, 9
# The line of Chi et al.: stage, feed in mm/s, and slide travel in mm.
FEEDS = ((ROUGHING, 0.040, 0.315), (SEMI_FINISHING, 0.020, 0.040), (FINISHING, 0.005, 0.010))
DWELL_S = 1.8
TAUS_S = (0.627, 0.876, 0.963)
WORK_HZ = 250 / 60
IDLE_KW, DRAG_KW = 3.58, 0.192
# The paper gives none of these.
KS_PER_TAU = 32.0
DRAG_RISE_S = 0.15
NOISE_KW = 0.015
PAUSE_S = 2.0


class State(NamedTuple):
    stage: int
    feed_mm_s: float
    grinding_kw: float


@dataclass
class Controls:
    """What the operator and the PLC set while it runs."""

    parts_ordered: int = 0
    override_pct: float = 100.0
    dwell_s: float = DWELL_S
    endless_roughing: bool = False


class Grinder:
    """Each call of `step` takes one millisecond. `finished` is given each part's truth."""

    def __init__(self, finished: Callable[[dict[str, float]], None]) -> None:
        self.controls = Controls()
        self.steps = 0
        self.part = 0
        self.state = State(IDLE, 0.0, 0.0)
        self._finished = finished
        self._random = random.Random(1)
        self._noise = random.Random(2)
        self._drag_kw = 0.0
        self._program = self._run()

    def step(self) -> float:
        """The power that the cell reads, in kW."""
        self.steps += 1
        self.state = next(self._program)
        wet = self.state.stage not in (IDLE, DRESSING)
        self._drag_kw += (DRAG_KW * wet - self._drag_kw) * STEP_S / DRAG_RISE_S
        return IDLE_KW + self._drag_kw + self.state.grinding_kw + self._noise.gauss(0, NOISE_KW)

    def _run(self) -> Iterator[State]:
        while True:
            for worn, tau_s in enumerate(TAUS_S):
                while self.part >= self.controls.parts_ordered:
                    yield State(IDLE, 0.0, 0.0)
                if worn == 0 and self.part > 0:
                    yield from self._wait(DRESSING, 0.1)
                self.part += 1
                yield from self._wait(IDLE, 0.0)
                yield from self._grind(tau_s)
                yield from self._wait(IDLE, 0.0, share=0.25)

    def _wait(self, stage: int, grinding_kw: float, share: float = 1.0) -> Iterator[State]:
        # Uneven, so that stages fall anywhere between two of the server's samples.
        for _ in range(round((share * PAUSE_S + self._random.uniform(0, 0.1)) / STEP_S)):
            yield State(stage, 0.0, grinding_kw)

    def _grind(self, tau_s: float) -> Iterator[State]:
        start = self.steps
        air_mm = self._random.uniform(0.045, 0.055)
        rate_mm_s = cut_s = peak_kw = 0.0
        decay = math.exp(-STEP_S / tau_s)
        for stage, feed_mm_s in self._feeds():
            air_mm -= feed_mm_s * STEP_S
            if air_mm < 0:
                cut_s += STEP_S
                rate_mm_s = feed_mm_s + (rate_mm_s - feed_mm_s) * decay
            # The blank is out of round until the first seconds of cutting have trued it.
            swing = 0.2 * math.exp(-cut_s / tau_s) * math.sin(2 * math.pi * WORK_HZ * cut_s)
            grinding_kw = KS_PER_TAU * tau_s * rate_mm_s * (1 + swing)
            peak_kw = max(peak_kw, grinding_kw)
            yield State(stage, feed_mm_s, grinding_kw)
        self._finished(
            {
                "part": self.part,
                "tau_s": tau_s,
                "start_s": start * STEP_S,
                "duration_s": (self.steps - start) * STEP_S,
                "peak_kw": peak_kw,
            }
        )

    def _feeds(self) -> Iterator[tuple[int, float]]:
        for stage, programmed_mm_s, left_mm in FEEDS:
            while left_mm > 0 or self.controls.endless_roughing:
                override = self.controls.override_pct / 100 if stage == ROUGHING else 1.0
                left_mm -= programmed_mm_s * override * STEP_S
                yield stage, programmed_mm_s * override
        dwelt_s = 0.0
        while dwelt_s < self.controls.dwell_s:
            dwelt_s += STEP_S
            yield SPARK_OUT, 0.0
