"""Other people's servers, each with any number of PLCs behind it.

To put another driver into the closed loop, derive from `Server` and add the class to `PROTOCOLS`.
"""

import asyncio
import ctypes
import json
import struct
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from harness import ROOT, free_port
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from snap7.server import Server as Snap7Server

from .plc import Plc, Write

PEERS = ROOT / "tests/interop/peers"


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


class Child(Server):
    """A program that is sent the images, and prints its port and then each write, all as JSON."""

    @abstractmethod
    def command(self) -> list[str | Path]: ...

    async def start(self) -> None:
        pipe = asyncio.subprocess.PIPE
        self.child = await asyncio.create_subprocess_exec(*self.command(), stdin=pipe, stdout=pipe)
        listening = asyncio.Event()
        self.reader = asyncio.create_task(self.read(listening))
        self.reader.add_done_callback(lambda _: listening.set())
        await listening.wait()
        assert not self.reader.done(), f"{type(self).__name__} has ended"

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


class NodeOpcua(Child):
    """`options` are those of peers/node/server.js."""

    def command(self) -> list[str | Path]:
        options = {"port": self.port, "plcs": self.images(), **self.options}
        return ["node", PEERS / "node/server.js", self.folder, json.dumps(options)]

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


class Snap7(Server):
    """Each PLC is a data block, with its dwell in tenths of a second."""

    SLOW: ClassVar = {"poll_ms": 1000}
    # Each value's type and the worth of one count. They lie four bytes apart.
    VALUES: ClassVar = {
        "Power": ("REAL", ">f", 1),
        "Stage": ("BYTE", ">B", 1),
        "Feed": ("INT", ">h", 1),
        "Scans": ("DINT", ">i", 1),
        "Heartbeat": ("INT", ">h", 1),
        "Override": ("REAL", ">f", 1),
        "Dwell": ("WORD", ">H", 0.1),
    }
    # It gets the client, whether it writes, the area, block, start and size, and the data.
    ON_ACCESS = ctypes.CFUNCTYPE(
        ctypes.c_int,
        *(ctypes.c_void_p, ctypes.c_int, ctypes.c_int),
        *(ctypes.POINTER(ctypes.c_int), ctypes.c_void_p),
    )

    async def start(self) -> None:
        self.server, self.callback = Snap7Server(log=False), self.ON_ACCESS(self.on_access)
        # python-snap7 does not wrap the one callback that sees each value as it is written.
        library: Any = self.server._lib
        assert library.Srv_SetRWAreaCallback(self.server._s7_server, self.callback, None) == 0
        self.server.start_to("127.0.0.1", self.port)

    def on_access(self, _user: int, _client: int, is_write: int, place: Any, data: int) -> int:
        plc, start, size = self.plcs[place[1] - 1], place[2], place[3]
        if is_write:
            name, (_, layout, scale) = list(self.VALUES.items())[start // 4]
            (count,) = struct.unpack(layout, ctypes.string_at(data, size))
            plc.receive(Write(time.time(), name, count * scale))
            return 0
        block = bytearray(4 * len(self.VALUES))
        for index, (name, (kind, layout, scale)) in enumerate(self.VALUES.items()):
            count = plc.image[name] / scale
            struct.pack_into(layout, block, 4 * index, count if kind == "REAL" else round(count))
        ctypes.memmove(data, bytes(block[start : start + size]), size)
        return 0

    async def stop(self) -> None:
        await asyncio.to_thread(self.server.stop)

    def refresh(self) -> None:
        """Each read takes the image as it is."""

    def source(self, plc: Plc, port: int) -> dict[str, Any]:
        return {"driver": "s7", "endpoint": f"127.0.0.1:{port}", "poll_ms": 100}

    def address(self, plc: Plc, name: str) -> str:
        (kind, _, scale), start = self.VALUES[name], 4 * list(self.VALUES).index(name)
        return f"DB{self.plcs.index(plc) + 1},{kind}{start}:scale={scale}"


class Cpppo(Child):
    """Each PLC is a structure."""

    SLOW: ClassVar = {"poll_ms": 1000}

    def command(self) -> list[str | Path]:
        return [sys.executable, PEERS / "logix_plcs.py", str(self.port), json.dumps(self.images())]

    def source(self, plc: Plc, port: int) -> dict[str, Any]:
        return {"driver": "ethernet-ip", "endpoint": f"127.0.0.1:{port}", "poll_ms": 100}

    def address(self, plc: Plc, name: str) -> str:
        return f"{plc.name.replace('-', '_')}.{name}"


PROTOCOLS: list[type[Server]] = [NodeOpcua, Pymodbus, Snap7, Cpppo]
