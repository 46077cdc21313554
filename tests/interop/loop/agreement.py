"""Holds the modes that a gateway reported against what its PLC saw.

Each rule follows from the order of events and the gateway's own time limits, so a busy computer can
make the gateway report more failures, but cannot make it break a rule.
"""

import math
from bisect import bisect
from collections.abc import Iterator, Sequence
from itertools import pairwise

from .cell import Report
from .plc import Plc

LIVE = ("active", "neutral")
# The PLC's watchdog, and the second that a beat may take to be read back.
LONGEST_UNREPORTED_SILENCE_S = 2.0 + 1.0
SHORTEST_PAUSE_BETWEEN_TRIALS_S = 3.0


def disagreements(reports: Sequence[Report], plc: Plc) -> Iterator[str]:
    spans = pairwise([Report(0, "dead"), *reports, Report(math.inf, "dead")])
    for before, report in spans:
        if report.mode in LIVE and before.mode not in LIVE:
            yield from was_heard(before, report, plc)
        if before.mode == "failing":
            yield from kept_still(before, report, plc)
    yield from told_of_silences(reports, plc)


def was_heard(before: Report, report: Report, plc: Plc) -> Iterator[str]:
    """It says that it is live only once a new beat has got through."""
    beats = [w for w in plc.received if w.name == "Heartbeat"]
    if not any(before.time_s - 0.001 <= beat.time_s <= report.time_s for beat in beats):
        yield f"no beat came before {report}"


def kept_still(failing: Report, end: Report, plc: Plc) -> Iterator[str]:
    """While it says that it fails, the beat has stopped and no feed is raised."""
    writes = [w for w in plc.received if failing.time_s < w.time_s < end.time_s]
    # Unless neutral was read back, what it had sent may still have been on its way.
    on_their_way = int("may stand" in failing.message)
    # By value, since a write whose answer is lost may be sent twice.
    beats = {w.value: w.time_s for w in writes if w.name == "Heartbeat"}
    lasted_s = max(beats.values(), default=failing.time_s) - failing.time_s
    if len(beats) > on_their_way + 1 + lasted_s // SHORTEST_PAUSE_BETWEEN_TRIALS_S:
        yield f"{beats} came after {failing}"
    raised = {w.value for w in writes if w.name == "Override" and w.value > 100}
    if len(raised) > on_their_way:
        yield f"{raised} came after {failing}"


def told_of_silences(reports: Sequence[Report], plc: Plc) -> Iterator[str]:
    """Where the PLC missed the beat, the gateway had ceased to say that it is live."""
    beats_s = plc.beats_s
    for last_s, next_s, after_s in zip(beats_s, beats_s[1:], beats_s[2:], strict=False):
        if next_s - last_s > LONGEST_UNREPORTED_SILENCE_S:
            in_force = max(0, bisect(reports, Report(last_s, "")) - 1)
            around = [report for report in reports[in_force:] if report.time_s < after_s]
            if all(report.mode in LIVE for report in around):
                yield f"the PLC heard nothing from {last_s} to {next_s}, under {around}"
