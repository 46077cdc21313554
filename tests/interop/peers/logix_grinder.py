"""A simulated grinder behind cpppo, beside tags of fixed values. Usage: logix_grinder.py PORT."""

import struct
import sys
from collections.abc import Sequence

from cpppo_tags import serve
from live_grinder import VALUES, Grinder

LIVE = ["Wheel.Load=REAL", "Infeed=LREAL", "Program:Main.Stage=INT", f"Others=REAL[{VALUES - 3}]"]
# Power as a drive's module may hand it over: a REAL's bits in a DINT, and watts high byte first.
RAW = ["Drive.Bits=DINT", "Drive.Watts=INT"]
FIXED: dict[str, tuple[str, Sequence[object]]] = {
    "Real": ("REAL", [7.5]),
    "Counts": ("DINT[300]", [0] * 299 + [-123456]),
    "Lreal": ("LREAL", [-12.625]),
    "Uint": ("UINT", [875]),
    "Status": ("SINT", [0b100]),
    "Flags": ("BOOL[4]", [False, False, False, True]),
    "Part": ("SSTRING", ["6204-2RS"]),
}


def main(port: int) -> None:
    grinder = Grinder()

    def read(name: str) -> Sequence[object]:
        if name in FIXED:
            return FIXED[name][1]
        power_kw, feed_mm_s, stage, *others = grinder.now()
        live: dict[str, Sequence[object]] = {
            "Wheel.Load": [power_kw],
            "Infeed": [feed_mm_s],
            "Program:Main.Stage": [int(stage)],
            "Others": others,
            "Drive.Bits": struct.unpack("<i", struct.pack("<f", power_kw)),
            "Drive.Watts": struct.unpack("<h", struct.pack(">h", round(1000 * power_kw))),
        }
        return live[name]

    fixed = [f"{name}={kind}" for name, (kind, _) in FIXED.items()]
    serve(port, [*LIVE, *RAW, *fixed], read, print, "ready")


if __name__ == "__main__":
    main(int(sys.argv[1]))
