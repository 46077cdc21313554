"""A grinding cell for the gateway to connect to: `python cell.py FOLDER OPTIONS_AS_JSON`.

It prints one JSON object a line, and takes commands from the FIFO `commands` in the folder.
Everything is stamped from the simulation's clock, so a busy computer delays data but bends none.
"""

import asyncio
import contextlib
import json
import logging
import os
import sys
import time
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

from asyncua.server.internal_subscription import InternalSubscription
from cell_daq import Di2108
from cell_grinder import DWELL_S, ROUGHING, STEP_S, Grinder
from cell_playback import Playback
from cell_server import ADVICE, Cnc, CncClock

KW_PER_VOLT = 0.75
WATCHDOG_S = 3.0


def tell(event: str, **facts: object) -> None:
    print(json.dumps({"event": event, **facts}), flush=True)


class Cell:
    def __init__(self, cnc: Cnc, options: Mapping[str, Any]) -> None:
        self.cnc = cnc
        self.daq = Di2108()
        recording = options.get("recording")
        self.grinder = Playback(Path(recording)) if recording else Grinder(self.finished)
        self.sampling_steps = round(options.get("sampling_ms", 20) / 1000 / STEP_S)
        self.started_s, self.started_unix_s = time.monotonic(), time.time()
        self.advice = {name: value for name, (value, _) in ADVICE.items()}
        self.beat_s: float | None = None

    @property
    def time_s(self) -> float:
        return self.grinder.steps * STEP_S

    def finished(self, truth: dict[str, float]) -> None:
        tell("part", **truth, start_unix_s=self.started_unix_s + truth["start_s"])

    async def catch_up(self) -> None:
        now_s = time.monotonic() - self.started_s
        while self.time_s < now_s:
            power_kw = self.grinder.step()
            self.daq.feel(self.time_s, power_kw / KW_PER_VOLT)
            if self.grinder.steps % self.sampling_steps == 0:
                await self.sample(power_kw)
        self.daq.talk(self.time_s)
        self.run_plc()

    async def sample(self, power_kw: float) -> None:
        """As on a real control, a change bears the time of the sample that found it."""
        state = self.grinder.state
        values = {
            "Stage": state.stage,
            "Roughing": state.stage == ROUGHING,
            "StageBits": 1 << state.stage,
            "Feed": state.feed_mm_s * 60,
            "Override": self.grinder.controls.override_pct if state.stage == ROUGHING else 100.0,
            "Power": power_kw,
            "Part": self.grinder.part,
        }
        for name, value in values.items():
            await self.cnc.set(name, value, self.started_unix_s + self.time_s)

    def run_plc(self) -> None:
        """Follows the gateway's advice for as long as its heartbeat changes."""
        for name, before in self.advice.items():
            if (value := self.cnc.get(name)) != before:
                self.advice[name] = value
                tell("written", name=name, value=value)
                if name == "Advice.Heartbeat":
                    self.beat_s = self.time_s
        if self.beat_s is not None and self.time_s - self.beat_s > WATCHDOG_S:
            self.beat_s = None
            tell("watchdog")
        alive, controls = self.beat_s is not None, self.grinder.controls
        controls.override_pct = float(self.advice["Advice.Override"]) if alive else 100.0
        controls.dwell_s = (alive and self.advice["Advice.Dwell"]) or DWELL_S

    async def obey(self, command: str) -> None:
        match command.split():
            case ["grind", parts]:
                self.grinder.controls.parts_ordered += int(parts)
            case ["rough", "endlessly"]:
                self.grinder.controls.endless_roughing = True
            case ["daq", "off"]:
                self.daq.powered = False
            case ["clock", offset_s]:
                CncClock.offset = timedelta(seconds=float(offset_s))
            case ["stall"]:
                self.cnc.stall_subscriptions()
            case ["swap"]:
                await self.cnc.swap_namespaces()
            case _:
                raise ValueError(f"unknown command: {command}")
        tell("done", command=command)


def sample_before_publishing(cell: Cell) -> None:
    """Otherwise, after a pause of this process, a message could deny changes that are overdue."""
    publish = InternalSubscription.publish_results

    async def publish_results(subscription: InternalSubscription, *args: Any) -> bool:
        await cell.catch_up()
        return await publish(subscription, *args)

    InternalSubscription.publish_results = publish_results  # type: ignore[assignment,method-assign]


async def main(folder: Path, options: Mapping[str, Any]) -> None:
    cnc = Cnc(folder, options)
    await cnc.start()
    cell = Cell(cnc, options)
    sample_before_publishing(cell)
    commands = os.open(folder / "commands", os.O_RDWR | os.O_NONBLOCK)
    tell("ready", daq_port=cell.daq.port)
    while True:
        await cell.catch_up()
        with contextlib.suppress(BlockingIOError):
            for command in os.read(commands, 4096).decode().splitlines():
                await cell.obey(command)
        await asyncio.sleep(0.01)


if __name__ == "__main__":
    logging.disable(logging.ERROR)
    asyncio.run(main(Path(sys.argv[1]), json.loads(sys.argv[2])))
