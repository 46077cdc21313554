"""Write-back in a closed loop with the shipped PLC program. Run with `-s` to see the figures.

GRINDGATE_SEED gives other faults at other moments. It needs about one free core: with far less, the
gateways miss their time limits and the loop never closes.
"""

import asyncio
import csv
import os
import signal
from collections import Counter
from random import Random

import pytest
from harness import ROOT
from loop.agreement import disagreements
from loop.cell import plant
from loop.faults import FAULTS
from loop.plc import CYCLE_S, PROGRAM
from loop.servers import PROTOCOLS, NodeOpcua
from loop.structured_text import FunctionBlock

MOMENTS = 200
CELLS = 20


def overrides(cell):
    return [round(w.value) for w in cell.plc.received if w.name == "Override"]


def test_the_plc_program_keeps_to_its_cases():
    program, now_ms, heartbeat = FunctionBlock(PROGRAM), 0, 0
    with (ROOT / "tests/plc-cases.csv").open() as cases:
        for case in csv.DictReader(cases):
            every_ms = int(case["beat_every_ms"])
            for elapsed_ms in range(0, int(case["ms"]), 10):
                now_ms += 10
                heartbeat += every_ms > 0 and elapsed_ms % every_ms == 0
                outputs = program.scan(
                    now_ms / 1000,
                    Heartbeat=heartbeat,
                    AdvisedPercent=130,
                    AdvisedDwell=20.0,
                    DressRequest=True,
                    Selected=True,
                    PartInCycle=case["step"] != "idle",
                    ControlledStep=case["step"] == "roughing",
                    ProgrammedDwell=1.8,
                )
            assert outputs["FeedPercent"] == int(case["feed_pct"]), case
            rest = outputs["SparkOutDwell"], outputs["DressAfterPart"]
            assert rest == ((10.0, True) if outputs["Following"] else (1.8, False)), case
    assert program.scan(now_ms / 1000 + 0.01, Selected=False)["FeedPercent"] == 100


def test_no_fault_at_any_moment_lets_a_raised_feed_out_or_makes_the_mode_untrue(tmp_path):
    seed = os.environ.get("GRINDGATE_SEED", "1")
    struck = Counter()

    async def suffer(cell, faults):
        random = Random(f"{seed} {cell.plc.name}")
        random.shuffle(faults)
        cell.gateway.start()
        for fault in faults:
            await cell.until_followed()
            await cell.next_part()
            await asyncio.sleep(random.uniform(0, CYCLE_S))
            struck[type(cell.server).__name__, fault.__name__, cell.plc.image["Feed"] > 100] += 1
            await fault(cell, random)
        await cell.until_followed()

    async def main():
        async with plant(tmp_path, PROTOCOLS, each=-(-CELLS // len(PROTOCOLS))) as cells:
            faults = [FAULTS[n % len(FAULTS)] for n in range(MOMENTS)]
            async with asyncio.TaskGroup() as group:
                for n, cell in enumerate(cells):
                    first, end = (k * MOMENTS // len(cells) for k in (n, n + 1))
                    group.create_task(suffer(cell, faults[first:end]))
        return cells

    cells = asyncio.run(main())
    modes = Counter(report.mode for cell in cells for report in cell.reports())
    while_raised = sum(count for (*_, raised), count in struck.items() if raised)
    guarded = sum(cell.plc.guarded_scans for cell in cells)
    parts = sum(cell.plc.parts for cell in cells)
    print(
        f"{parts} parts, {while_raised} faults at a raised feed, {guarded} scans guarded, {modes}"
    )
    for cell in cells:
        assert cell.plc.overfed_s == [], cell.story("a raised feed ran outside roughing")
        assert list(disagreements(cell.reports(), cell.plc)) == [], cell.story("disagreement")

    # None of that says anything unless the faults were real, and met a feed that was raised.
    assert struck.total() == MOMENTS
    assert len({kind[:2] for kind in struck}) == len(PROTOCOLS) * len(FAULTS)
    assert while_raised >= MOMENTS // 20
    assert len({protocol for protocol, _, raised in struck if raised}) == len(PROTOCOLS)
    assert guarded > 0 and modes["failing"] >= MOMENTS // 10


async def late_writes_are_borne_and_a_real_failure_stops_the_beat(cell):
    plc = cell.plc
    plc.write_delay_s = 0.02
    cell.gateway.start()
    await cell.until(lambda: "Write-back is" in cell.gateway.output(), "the start")
    plc.longest_scan_s = 0
    await cell.until(lambda: plc.image["Dwell"] > 0, "a dwell")
    await cell.until_raised()
    # On a busy computer, a write can truly be later than it was meant to be.
    assert "read back" not in cell.gateway.output() or plc.longest_scan_s > 0.5

    plc.stays_roughing, plc.write_delay_s = True, 1.5
    await cell.until(lambda: cell.mode == "failing", "the failure")
    await cell.until(lambda: not plc.is_following, "the PLC to trip")
    await cell.until(lambda: plc.image["Override"] == 100, "neutral")
    await cell.beats(1)
    assert (cell.mode, plc.is_following) == ("failing", False)

    plc.write_delay_s = 0
    await cell.until(lambda: plc.image["Override"] > 100, "advice again")
    await cell.beats(5)
    assert plc.image["Feed"] == 100, "the PLC stays tripped within the part"
    plc.stays_roughing = False
    await cell.until_raised()
    cell.gateway.send(signal.SIGTERM)
    await cell.until(lambda: cell.mode == "off", "the end")
    await cell.until(lambda: overrides(cell)[-1] == 100, "neutral at the end")


async def a_plc_in_stop_makes_its_signals_stale(cell):
    def stage():
        machines = cell.status()["machines"]
        return machines[0]["signals"]["stage"] if machines else {}

    cell.gateway.start()
    await cell.until(lambda: stage().get("health") == "good", "the stage")
    cell.plc.is_stopped = True
    await cell.until(lambda: "stood still" in stage().get("cause", ""), "the stop")
    assert stage()["health"] == "stale"
    cell.plc.is_stopped = False
    await cell.until(lambda: stage()["health"] == "good", "the stage again")


async def a_second_of_publishing_is_warned_of_and_gets_no_raise(cell):
    cell.gateway.start()
    for warning in ("only every 1000 ms, with 100 ms asked for", "stays at or under 100 %"):
        await cell.until(lambda w=warning: w in cell.gateway.output(), warning)
    await cell.next_part()
    await cell.next_part()
    assert set(overrides(cell)) == {100}


async def keep_alives_5_s_apart_give_a_steady_override(cell):
    def is_steady():
        """For longer than a keep-alive, in which nothing that the server serves changes."""
        writes = [w for w in cell.plc.received if w.name == "Override"]
        return writes[-1].time_s - max(w.time_s for w in writes if w.value != 130) > 6

    cell.configure(counter=False)
    cell.gateway.start()
    await cell.until_followed()
    cell.plc.stays_roughing = True
    await cell.until(is_steady, "6 s at 130 %")


COMMON = (
    late_writes_are_borne_and_a_real_failure_stops_the_beat,
    a_plc_in_stop_makes_its_signals_stale,
)
SCENARIOS = {
    f"{scenario.__name__}-{protocol.__name__}": (scenario, protocol, options)
    for scenario, protocol, options in [
        *((scenario, protocol, {}) for scenario in COMMON for protocol in PROTOCOLS),
        (
            a_second_of_publishing_is_warned_of_and_gets_no_raise,
            NodeOpcua,
            {"min_publishing_ms": 1000},
        ),
        (keep_alives_5_s_apart_give_a_steady_override, NodeOpcua, {"min_keep_alive_ms": 5000}),
    ]
}


@pytest.fixture(scope="module")
def failures(tmp_path_factory):
    """The scenarios mostly wait, so they run side by side."""

    async def play(scenario, protocol, options):
        async with plant(tmp_path_factory.mktemp("loop"), [protocol], **options) as (cell,):
            await scenario(cell)
            assert not cell.plc.overfed_s
            assert not list(disagreements(cell.reports(), cell.plc))

    async def main():
        plays = [play(*scenario) for scenario in SCENARIOS.values()]
        return await asyncio.gather(*plays, return_exceptions=True)

    return dict(zip(SCENARIOS, asyncio.run(main()), strict=True))


@pytest.mark.parametrize("name", SCENARIOS)
def test_scenario(failures, name):
    if failures[name]:
        raise failures[name]
