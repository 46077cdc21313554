"""Other people's servers, each with any number of PLCs behind it.

To put another driver into the closed loop, derive from `Server` and add the class to `PROTOCOLS`.
"""

import asyncio
import json
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from harness import ROOT, free_port
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from .plc import Plc, Write


class Server(ABC):
    """It serves each PLC's `image` on 127.0.0.1, and hands what is written to `Plc.receive`."""

    # The source's settings for reading once a second; none if the server heeds `Throttled` itself.
    SLOW: ClassVar[dict[str, int]] = {}

    def __init__(self, folder: Path, plcs: Sequence[Plc], **options: object) -> None:
        self.folder, self.plcs, self.options = folder, plcs, options
        self.port = free_port()

    @abstractmethod
    async def start(self) -> None: ...

    @abstractmethod
    async def stop(self) -> None: ...

    @abstractmethod
    def refresh(self) -> None:
        """Called after each scan, for a server that keeps a copy of the images."""

    @abstractmethod
    def source(self, plc: Plc, port: int) -> dict[str, Any]:
        """The gateway's settings, for a port that leads to this server."""

    @abstractmethod
    def address(self, plc: Plc, name: str) -> str: ...


class NodeOpcua(Server):
    """`options` are those of peers/node/server.js."""

    async def start(self) -> None:
        options = {"port": self.port, "plcs": self.images(), **self.options}
        command = ROOT / "tests/interop/peers/node/server.js", self.folder, json.dumps(options)
        pipe = asyncio.subprocess.PIPE
        self.child = await asyncio.create_subprocess_exec("node", *command, stdin=pipe, stdout=pipe)
        listening = asyncio.Event()
        self.reader = asyncio.create_task(self.read(listening))
        self.reader.add_done_callback(lambda _: listening.set())
        await listening.wait()
        assert not self.reader.done(), "node-opcua has ended"

    async def read(self, listening: asyncio.Event) -> None:
        assert self.child.stdout
        by_name = {plc.name: plc for plc in self.plcs}
        async for line in self.child.stdout:
            if line.startswith(b'{"port"'):
                listening.set()
            elif line.startswith(b'{"plc"'):
                write = json.loads(line)
                by_name[write.pop("plc")].receive(Write(**write))

    async def stop(self) -> None:
        if self.child.returncode is None:
            self.child.kill()
        await self.child.wait()

    def images(self) -> dict[str, dict[str, float]]:
        return {plc.name: plc.image for plc in self.plcs}

    def refresh(self) -> None:
        assert self.child.stdin
        self.child.stdin.write(json.dumps(self.images()).encode() + b"\n")

    def source(self, plc: Plc, port: int) -> dict[str, Any]:
        endpoint = f"opc.tcp://127.0.0.1:{port}"
        return {"driver": "opcua", "endpoint": endpoint, "security": "none", "sampling_ms": 100}

    def address(self, plc: Plc, name: str) -> str:
        return f"nsu=urn:plant:cnc;s={plc.name}.{name}"


class Pymodbus(Server):
    """Each PLC is a unit. The override counts 16384 for 100 %, and the dwell tenths of a second."""

    SLOW: ClassVar = {"poll_ms": 1000}
    # The value of one count in each register, from 0 on.
    SCALES: ClassVar = {
        "Power": 0.001,
        "Stage": 1,
        "Feed": 1,
        "Scans": 1,
        "Heartbeat": 1,
        "Override": 100 / 16384,
        "Dwell": 0.1,
    }

    async def start(self) -> None:
        registers = [SimData(0, count=len(self.SCALES), values=0, datatype=DataType.REGISTERS)]
        devices = [
            SimDevice(unit, simdata=registers, action=partial(self.on_access, plc))
            for unit, plc in enumerate(self.plcs, 1)
        ]
        self.server = ModbusTcpServer(devices, address=("127.0.0.1", self.port))
        await self.server.serve_forever(background=True)

    async def on_access(
        self,
        plc: Plc,
        function: int,
        _first: int,
        address: int,
        _count: int,
        registers: list[int],
        written: list[int] | list[bool] | None,
    ) -> None:
        if written is not None:
            name, scale = list(self.SCALES.items())[address]
            plc.receive(Write(time.time(), name, written[0] * scale))
        elif function == 3:
            counts = [round(plc.image[name] / scale) for name, scale in self.SCALES.items()]
            registers[: len(counts)] = counts

    async def stop(self) -> None:
        await self.server.shutdown()  # type: ignore[no-untyped-call]

    def refresh(self) -> None:
        """Each read takes the image as it is."""

    def source(self, plc: Plc, port: int) -> dict[str, Any]:
        endpoint, unit = f"tcp://127.0.0.1:{port}", self.plcs.index(plc) + 1
        return {"driver": "modbus", "endpoint": endpoint, "unit": unit, "poll_ms": 100}

    def address(self, plc: Plc, name: str) -> str:
        return f"holding:{list(self.SCALES).index(name)}:u16:scale={self.SCALES[name]}"


PROTOCOLS: list[type[Server]] = [NodeOpcua, Pymodbus]
