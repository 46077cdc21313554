"""A simulated grinder as JSON lines. Usage: stream_grinder.py plain|stamped|blocks [PORT].

With a port it serves the lines and prints `ready`. Without, it prints them, and its process id goes
to the file `pid`. With `blocks`, power comes at 500 Hz in lists, between the other values' lines.
"""

import json
import os
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from live_grinder import Grinder, grinder_at

PERIOD_S = 0.02
BLOCK, BLOCK_RATE_HZ = 100, 500
# The sender's clock is this far ahead.
OFFSET_S = 300


def send(form: str, out: TextIO) -> None:
    grinder, sampled_s = Grinder(), time.time()
    while True:
        line: dict[str, object] = {f"v{n}": round(v, 5) for n, v in enumerate(grinder.now())}
        if form == "stamped":
            line["time_ms"] = 1000 * (time.time() + OFFSET_S)
        if form == "blocks":
            del line["v0"]
        print(json.dumps(line), file=out, flush=True)
        while form == "blocks" and time.time() > sampled_s + BLOCK / BLOCK_RATE_HZ:
            times_s = [sampled_s + (n + 1) / BLOCK_RATE_HZ for n in range(BLOCK)]
            power = [grinder_at(at_s - grinder.started_s)[0] for at_s in times_s]
            power = [round(kw + grinder.noise.gauss(0, 0.01), 4) for kw in power]
            print(json.dumps({"rate_hz": BLOCK_RATE_HZ, "v0": power}), file=out, flush=True)
            sampled_s = times_s[-1]
        time.sleep(PERIOD_S - time.monotonic() % PERIOD_S)


def main(form: str, port: str = "") -> None:
    if not port:
        Path("pid").write_text(str(os.getpid()))
        send(form, sys.stdout)
    with socket.create_server(("127.0.0.1", int(port))) as server:
        print("ready", flush=True)
        while True:
            gateway, _ = server.accept()
            with suppress(OSError), gateway, gateway.makefile("w") as out:
                send(form, out)


if __name__ == "__main__":
    main(*sys.argv[1:])
