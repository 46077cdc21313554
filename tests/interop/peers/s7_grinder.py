"""A simulated grinder behind Snap7's server. Usage: s7_grinder.py PORT.

DB3 is the grinder. The other areas hold fixed values, which python-snap7 itself encodes.
"""

import ctypes
import struct
import sys
import threading

from live_grinder import VALUES, Grinder
from snap7 import util
from snap7.server import Server
from snap7.type import SrvArea, SrvEvent

# Power, feed and stage, the values that wander, and then power in watts as an INT and as a DINT.
LIVE = struct.Struct(f">ffh{VALUES - 3}fhi")
# Power as a REAL and in watts as an INT, from a device that has its bytes the other way round.
REVERSED = struct.Struct("<fh")


def fixed() -> bytearray:
    data = bytearray(44)
    util.set_real(data, 0, 7.5)
    util.set_dint(data, 4, -123456)
    util.set_lreal(data, 8, -12.625)
    util.set_int(data, 16, 875)
    util.set_bool(data, 18, 2, True)
    util.set_string(data, 20, "6204-2RS", 20)
    return data


def main(port: int) -> None:
    grinder, server = Grinder(), Server(log=False)
    live = (ctypes.c_uint8 * (LIVE.size + REVERSED.size))()
    constants = (ctypes.c_uint8 * 44).from_buffer(fixed())

    def refresh(_: SrvEvent) -> None:
        power_kw, feed_mm_s, stage, *others = grinder.now()
        watts = round(1000 * power_kw)
        LIVE.pack_into(live, 0, power_kw, feed_mm_s, int(stage), *others, watts, watts)
        REVERSED.pack_into(live, LIVE.size, power_kw, watts)

    server.register_area(SrvArea.DB, 3, live)
    for area in (SrvArea.DB, SrvArea.MK, SrvArea.PE, SrvArea.PA):
        server.register_area(area, 4, constants)
    server.set_read_events_callback(refresh)
    server.start_to("127.0.0.1", port)
    print("ready", flush=True)
    threading.Event().wait()


if __name__ == "__main__":
    main(int(sys.argv[1]))
