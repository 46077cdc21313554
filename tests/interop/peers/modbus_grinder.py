"""A simulated grinder behind pymodbus. Usage: modbus_grinder.py tcp|rtu+tcp|rtu PORT.

It prints `ready`, then each write that it receives as a line of JSON. SIGUSR1 turns its power
reading to NaN, as a meter with a failed sensor does. After SIGUSR2, each part's roughing has one
answer that never comes in time, and 0.1 s of "no value" in the register that gives power in watts.
"""

import asyncio
import json
import math
import random
import signal
import struct
import sys
import time

from live_grinder import grinder_at
from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

TAU_S = 0.7
# The stage's code, its feed in mm/s, and its length in seconds.
CYCLE = [(0, 0.0, 3.0), (1, 0.04, 6.0), (3, 0.01, 2.0), (4, 0.0, 3.0)]
CYCLE_S = sum(length_s for _, _, length_s in CYCLE)
AIR_S = 1.0
LIVE = 100


class Grinder:
    def __init__(self) -> None:
        self.started_s: float | None = None
        self.noise = random.Random(4)
        self.failed = False
        self.has_mishaps = False
        self.lost_in_part = -1

    def fail(self) -> None:
        self.failed = True

    def misbehave(self) -> None:
        self.has_mishaps = True

    async def on_access(
        self,
        function: int,
        first: int,
        address: int,
        _count: int,
        registers: list[int],
        written: list[int] | list[bool] | None,
    ) -> None:
        if written is not None:
            print(json.dumps({"function": function, "at": address, "values": written}), flush=True)
        elif function == 3:
            self.started_s = self.started_s or time.monotonic()
            time_s = time.monotonic() - self.started_s
            power_kw, feed_mm_s, stage = grinder_at(time_s, CYCLE, TAU_S, AIR_S)
            power_kw = math.nan if self.failed else power_kw + self.noise.gauss(0, 0.005)
            part, into_s = divmod(time_s, CYCLE_S)
            has_no_value = self.failed or (self.has_mishaps and 6 < into_s < 6.1)
            watts = 0xFFFF if has_no_value else round(1000 * power_kw)
            live = struct.unpack(">6H", struct.pack(">ffHH", power_kw, feed_mm_s, stage, watts))
            registers[LIVE - first : LIVE - first + len(live)] = live
            if self.has_mishaps and into_s > 7.5 and self.lost_in_part < part:
                self.lost_in_part = int(part)
                await asyncio.sleep(5)


def devices(grinder: Grinder) -> list[SimDevice]:
    """The grinder is unit 1. Unit 2 holds fixed values, which pymodbus itself encodes."""

    def bits(*values: bool) -> list[SimData]:
        return [SimData(0, values=[*values] + [False] * (16 - len(values)), datatype=DataType.BITS)]

    def zeros(address: int) -> SimData:
        return SimData(address, count=8, values=0, datatype=DataType.REGISTERS)

    holding = [
        SimData(0, values=7.5, datatype=DataType.FLOAT32),
        # Registers 2 and 3 do not exist, so a read across them is refused.
        SimData(4, values=-123456, datatype=DataType.INT32),
        SimData(6, values="6204-2RS", datatype=DataType.STRING),
        SimData(10, values=[0xE240, 0x0001], datatype=DataType.REGISTERS),
    ]
    inputs = [
        SimData(0, values=-12.625, datatype=DataType.FLOAT64),
        SimData(4, values=875, datatype=DataType.INT16),
    ]
    live = (bits(), bits(), [zeros(LIVE), zeros(200)], [zeros(0)])
    return [
        SimDevice(1, simdata=live, action=grinder.on_access),
        SimDevice(2, simdata=(bits(False, False), bits(False, False, True), holding, inputs)),
    ]


async def main(scheme: str, port: str) -> None:
    grinder = Grinder()
    asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, grinder.fail)
    asyncio.get_running_loop().add_signal_handler(signal.SIGUSR2, grinder.misbehave)
    server: ModbusSerialServer | ModbusTcpServer
    if scheme == "rtu":
        server = ModbusSerialServer(devices(grinder), port=port, baudrate=115200)
    else:
        framer = FramerType.SOCKET if scheme == "tcp" else FramerType.RTU
        server = ModbusTcpServer(devices(grinder), framer=framer, address=("127.0.0.1", int(port)))
    await server.serve_forever(background=True)
    print("ready", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
