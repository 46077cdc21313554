"""A source for the `stream` driver. Copy it, and put your machine's library in `read_machine`.

grinder.py                  prints lines, for `command`
grinder.py HOST PORT        serves them to one gateway at a time, for `connect`
"""

import json
import math
import random
import socket
import sys
import time
from typing import TextIO

PERIOD_S = 0.02
STARTED_S = time.monotonic()


def read_machine() -> dict[str, float | str | None]:
    """A simulated part every 10 s, with a time constant of 0.6 s. Give None for a failed reading."""
    at_s = (time.monotonic() - STARTED_S) % 10
    stage = "idle" if at_s < 2 else "roughing" if at_s < 7 else "spark_out"
    rise = 1 - math.exp(-max(0, min(at_s, 7) - 3) / 0.6)
    decay = math.exp(-max(0, at_s - 7) / 0.6)
    return {
        "kw": round(0.6 + 1.2 * rise * decay + random.gauss(0, 0.005), 4),
        "stage": stage,
        "feed": 0.04 if stage == "roughing" else 0,
    }


def send(out: TextIO) -> None:
    while True:
        values = read_machine()
        print(json.dumps({"time_ms": time.time() * 1000, **values}), file=out, flush=True)
        time.sleep(PERIOD_S - time.monotonic() % PERIOD_S)


def serve(host: str, port: str) -> None:
    with socket.create_server((host, int(port))) as server:
        while True:
            gateway, _ = server.accept()
            gateway.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # A gateway that has lost power closes nothing, and must not keep its next run out.
            gateway.settimeout(3)
            gateway.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
            try:
                with gateway, gateway.makefile("w") as out:
                    send(out)
            except OSError as error:
                print(f"the connection ended: {error}", file=sys.stderr)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        serve(*sys.argv[1:])
    else:
        send(sys.stdout)
