"""A grinder with a short cycle, under a PLC that runs the shipped program and notes what it sees."""

import math
import random
from collections import deque
from typing import NamedTuple

from harness import ROOT

from .structured_text import FunctionBlock

PROGRAM = ROOT / "plc/GrindgateAdvice.st"
IDLE, ROUGHING, FINISHING, SPARK_OUT = 0, 1, 3, 4
STAGES = {IDLE: "idle", ROUGHING: "roughing", FINISHING: "finishing", SPARK_OUT: "spark_out"}
# Each stage, its feed in mm/s, and its length in seconds at that feed.
CYCLE = [(IDLE, 0.0, 1.0), (ROUGHING, 0.04, 1.8), (FINISHING, 0.01, 0.5), (SPARK_OUT, 0.0, 0.3)]
CYCLE_S = sum(length_s for _, _, length_s in CYCLE)
IDLE_KW, KS_KW_S_PER_MM, TAU_S = 0.6, 25.0, 0.15
# The band is out of reach, so the gateway always wants the most feed that it may have. `delay_s`
# leaves room for a busy computer, and none for a stage that comes once a second.
RECIPE = {
    "features": 1,
    "stages": [
        {"stage": "roughing", "feed_mm_s": 0.04, "stock_mm": 0.072},
        {"stage": "finishing", "feed_mm_s": 0.01, "stock_mm": 0.005},
        {"stage": "spark_out", "dwell_s": 0.3},
    ],
    "feed_override": {
        "power_band_kw": [2, 2.2],
        "max_pct": 130,
        "delay_s": 0.5,
        "air_pct": 130,
        "slew_pct_s": 500,
    },
}


class Write(NamedTuple):
    """Times are by the wall clock, which the gateway's log has too."""

    time_s: float
    name: str
    value: float


class Plc:
    def __init__(self, name: str) -> None:
        self.name = name
        self.program = FunctionBlock(PROGRAM)
        # What its server serves. `Throttled` is for the server itself.
        self.image: dict[str, float] = {
            "Power": IDLE_KW,
            "Stage": IDLE,
            "Feed": 100,
            "Scans": 0,
            "Throttled": 0,
            "Heartbeat": 0,
            "Override": 100,
            "Dwell": 0,
        }
        self.write_delay_s = 0.0
        self.is_stopped = False
        self.stays_roughing = False
        self.parts = 0
        self.longest_scan_s = 0.0

        self.received: list[Write] = []
        self.beats_s: list[float] = []
        self.overfed_s: list[float] = []
        # Scans in which only the program's own knowledge of the step held a raised feed back.
        self.guarded_scans = 0

        self._on_their_way: deque[tuple[float, Write]] = deque()
        self._step, self._done_s, self._grinding_kw = 0, 0.0, 0.0
        self._noise = random.Random(name)

    @property
    def is_following(self) -> bool:
        return bool(self.program.values["Following"])

    def receive(self, write: Write) -> None:
        self.received.append(write)
        self._on_their_way.append((write.time_s + self.write_delay_s, write))

    def scan(self, now_s: float, elapsed_s: float) -> None:
        image, self.longest_scan_s = self.image, max(self.longest_scan_s, elapsed_s)
        while self._on_their_way and self._on_their_way[0][0] <= now_s:
            _, (_, name, value) = self._on_their_way.popleft()
            if name == "Heartbeat" and value != image[name]:
                self.beats_s.append(now_s)
            image[name] = value
        if self.is_stopped:
            return
        self._move(elapsed_s)
        stage = CYCLE[self._step][0]
        outputs = self.program.scan(
            now_s,
            Heartbeat=image["Heartbeat"],
            AdvisedPercent=round(image["Override"]),
            AdvisedDwell=image["Dwell"],
            Selected=True,
            PartInCycle=stage != IDLE,
            ControlledStep=stage == ROUGHING,
        )
        power_kw = IDLE_KW + self._grinding_kw + self._noise.gauss(0, 0.003)
        image.update(
            Power=power_kw, Stage=stage, Feed=outputs["FeedPercent"], Scans=outputs["Scans"]
        )
        if stage != ROUGHING and image["Feed"] > 100:
            self.overfed_s.append(now_s)
        self.guarded_scans += stage == FINISHING and self.is_following and image["Override"] > 100

    def _move(self, elapsed_s: float) -> None:
        """The slide takes the PLC's percentage in whatever stage it is given."""
        stage, feed_mm_s, length_s = CYCLE[self._step]
        share = self.image["Feed"] / 100 if feed_mm_s else 1
        steady_kw = KS_KW_S_PER_MM * feed_mm_s * share
        decay = math.exp(-elapsed_s / TAU_S)
        self._grinding_kw = steady_kw + (self._grinding_kw - steady_kw) * decay
        self._done_s += elapsed_s * share
        if self._done_s >= length_s and not (self.stays_roughing and stage == ROUGHING):
            self._step, self._done_s = (self._step + 1) % len(CYCLE), 0.0
            self.parts += CYCLE[self._step][0] == ROUGHING
