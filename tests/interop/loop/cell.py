"""A gateway that steers one PLC through a cable, and the plant that holds several such cells."""

import asyncio
import json
import re
import signal
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from harness import Gateway

from .plc import RECIPE, STAGES, Plc
from .servers import Pymodbus, Server
from .wire import Wire

SCAN_S = 0.04
REPORT = re.compile(r"^(\S+) .*?(Write-back is (\w+).*)\n", re.MULTILINE)


class Report(NamedTuple):
    """A change of write-back's mode. `dead` is the test's own word for a gateway that it killed."""

    time_s: float
    mode: str
    message: str = ""


class Cell:
    """With a `meter`, power does not come through the cable, and goes on when that is pulled."""

    def __init__(self, folder: Path, plc: Plc, server: Server, meter: Server | None) -> None:
        self.plc, self.server, self.meter = plc, server, meter
        self.wire = Wire(server.port)
        self.gateway = Gateway(folder / plc.name, {})
        self.deaths: list[Report] = []

    def configure(self, counter: bool = True, **settings: object) -> None:
        """`settings` are further keys of the PLC's source."""
        plc, server, meter = self.plc, self.server, self.meter

        def at(name: str) -> dict[str, Any]:
            return {"source": "plc", "address": server.address(plc, name)}

        sources = {"plc": {**server.source(plc, self.wire.port), **settings}}
        if counter:
            sources["plc"]["counter"] = server.address(plc, "Scans")
        signals = {"power": at("Power"), "override": at("Feed")}
        signals["stage"] = {**at("Stage"), "map": STAGES}
        if meter:
            sources["meter"] = meter.source(plc, meter.port)
            signals["power"] = {"source": "meter", "address": meter.address(plc, "Power")}
        names = ("Heartbeat", "Override", "Dwell")
        written = {name.lower(): server.address(plc, name) for name in names}
        machine = {
            "signals": signals,
            "recipes": {"default": {**RECIPE, "residual_limit_um": 1}},
            "write_back": {"enabled": True, "source": "plc", **written},
        }
        # Any free port, or a restart could find its own taken by another cell's connection.
        http = {"listen": "127.0.0.1:0"}
        self.gateway.configure({"http": http, "sources": sources, "machines": {"m": machine}})

    async def reload(self, **settings: Any) -> None:
        reloads = self.gateway.output().count("INFO reloaded")
        self.configure(**settings)
        self.gateway.send(signal.SIGHUP)
        await self.until(
            lambda: self.gateway.output().count("INFO reloaded") > reloads, "the reload"
        )

    def kill(self) -> None:
        assert self.gateway.child and self.gateway.child.poll() is None, self.story("it has ended")
        self.gateway.kill()
        self.deaths.append(Report(time.time(), "dead"))

    def reports(self) -> list[Report]:
        lines = REPORT.findall(self.gateway.output())
        logged = [Report(datetime.fromisoformat(at).timestamp(), mode, m) for at, m, mode in lines]
        return sorted(logged + self.deaths)

    @property
    def mode(self) -> str:
        return [Report(0, "off"), *self.reports()][-1].mode

    def status(self) -> Any:
        """What the API says; nothing until the gateway listens."""
        ports = re.findall(r"http://127.0.0.1:(\d+)/", self.gateway.output())
        self.gateway.port = int(ports[-1]) if ports else self.gateway.port
        return json.loads(self.gateway.get("/api/v1/status")[1] if ports else '{"machines": []}')

    async def until(self, holds: Callable[[], object], what: str, every_s: float = 0.1) -> None:
        deadline_s = time.monotonic() + 120
        while not holds():
            assert time.monotonic() < deadline_s, self.story(f"gave up waiting for {what}")
            await asyncio.sleep(every_s)

    async def until_followed(self) -> None:
        await self.until(
            lambda: self.plc.is_following and self.mode == "active", "the loop to close"
        )

    async def until_raised(self) -> None:
        await self.until(lambda: self.plc.image["Feed"] > 100, "a raised feed", SCAN_S)

    async def beats(self, count: int) -> None:
        enough = len(self.plc.beats_s) + count
        await self.until(lambda: len(self.plc.beats_s) >= enough, f"{count} beats")

    async def next_part(self) -> None:
        parts = self.plc.parts
        await self.until(lambda: self.plc.parts > parts, "the next part", SCAN_S)

    def story(self, what: str) -> str:
        return f"{self.plc.name}: {what}\n{self.gateway.output()[-3000:]}"


async def scan_for_ever(plcs: Sequence[Plc], servers: Sequence[Server]) -> None:
    last_s = time.time()
    while True:
        await asyncio.sleep(SCAN_S)
        now_s = time.time()
        for plc in plcs:
            plc.scan(now_s, now_s - last_s)
        for server in servers:
            server.refresh()
        last_s = now_s


@asynccontextmanager
async def plant(
    folder: Path, protocols: Sequence[type[Server]], each: int = 1, **options: object
) -> AsyncIterator[list[Cell]]:
    """`each` cells for each protocol, configured and not yet started. Every other has a meter."""
    groups = [[Plc(f"{kind.__name__}-{n}") for n in range(each)] for kind in protocols]
    plcs = [plc for group in groups for plc in group]
    meter = Pymodbus(folder, plcs)
    servers = [kind(folder, g, **options) for kind, g in zip(protocols, groups, strict=True)]
    async with AsyncExitStack() as stack:
        for server in (meter, *servers):
            await server.start()
            stack.push_async_callback(server.stop)
        cells = [
            Cell(folder, plc, server, None if n % 2 else meter)
            for server in servers
            for n, plc in enumerate(server.plcs)
        ]
        for cell in cells:
            await cell.wire.start()
            stack.callback(cell.wire.stop)
            stack.callback(cell.gateway.kill)
            cell.configure()
        stack.callback(asyncio.create_task(scan_for_ever(plcs, servers)).cancel)
        yield cells
