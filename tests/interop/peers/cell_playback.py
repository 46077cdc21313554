"""Plays a recording in place of the cell's grinder."""

import csv
import gzip
import itertools
from collections.abc import Iterator
from pathlib import Path

from cell_grinder import (
    DRESSING,
    FINISHING,
    IDLE,
    ROUGHING,
    SEMI_FINISHING,
    SPARK_OUT,
    STEP_S,
    Controls,
    State,
)

CODES = {
    "idle": IDLE,
    "roughing": ROUGHING,
    "semi_finishing": SEMI_FINISHING,
    "finishing": FINISHING,
    "spark_out": SPARK_OUT,
    "dressing": DRESSING,
}


class Playback:
    """Plays all of it once any part is ordered. Before and after, it repeats the opening idle."""

    def __init__(self, recording: Path) -> None:
        self.controls = Controls()
        self.steps = 0
        self.part = 0
        self.state = State(IDLE, 0.0, 0.0)
        with gzip.open(recording, "rt", newline="") as file:
            self._rows = list(csv.DictReader(file))
        first_s, second_s = (float(row["time_s"]) for row in self._rows[:2])
        self._steps_a_row = round((second_s - first_s) / STEP_S)
        self._playing = self._play()
        self._power_kw = 0.0

    def step(self) -> float:
        """The power that the cell reads, in kW."""
        if self.steps % self._steps_a_row == 0:
            row = next(self._playing)
            self.state = State(CODES[row["stage"]], float(row["feed_mm_s"]), 0.0)
            self._power_kw = float(row["power_kw"])
        self.steps += 1
        return self._power_kw

    def _play(self) -> Iterator[dict[str, str]]:
        idle = itertools.cycle(itertools.takewhile(lambda row: row["stage"] == "idle", self._rows))
        while not self.controls.parts_ordered:
            yield next(idle)
        yield from self._rows
        yield from idle
