"""Programs that no one should write. Usage: stream_misfit.py NAME [ARGUMENT...].

Each process adds its id to the file `pids`.
"""

import json
import os
import random
import signal
import struct
import sys
import time
from pathlib import Path


def enrol() -> None:
    with open("pids", "a") as pids:
        print(os.getpid(), file=pids)


def work(**more: object) -> None:
    while True:
        print(json.dumps({"kw": 1 + random.random(), **more}))
        time.sleep(0.02)


def breed() -> None:
    """A child, and a daemon in a session of its own. Both ignore SIGTERM, and hold the output."""
    for is_daemon in (False, True):
        ready, told = os.pipe()
        if os.fork() == 0:
            if is_daemon:
                os.setsid()
                if os.fork() != 0:
                    os._exit(0)
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            enrol()
            os.write(told, b".")
            time.sleep(300)
            os._exit(0)
        os.read(ready, 1)


def hang() -> None:
    breed()
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    print('{"kw": 1}')
    time.sleep(300)


def tidy() -> None:
    breed()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    try:
        work()
    finally:
        Path("closed").touch()


def litter() -> None:
    """Leaves processes without a parent, which soon end."""
    for _ in range(5):
        if (child := os.fork()) == 0:
            os.fork()
            os._exit(0)
        os.waitpid(child, 0)
    work()


def flood(what: str) -> None:
    if what == "stderr" and os.fork() == 0:
        work()
    descriptor, text = {
        "lines": (1, b'{"kw": 1.5}\n' * 5000),
        "samples": (1, b'{"rate_hz": 1e6, "kw": [' + b"1," * 30_000 + b"2]}\n"),
        "one-line": (1, b"x" * 60_000),
        "noise": (1, random.Random(1).randbytes(60_000)),
        "stderr": (2, b"no luck \x1b[2J\n" * 5000),
    }[what]
    while True:
        os.write(descriptor, text)


def pry() -> None:
    descriptors = [n for n in range(256) if os.path.exists(f"/proc/self/fd/{n}")]
    keeper = Path(f"/proc/{os.getppid()}/environ").read_text()
    seen = {"env": dict(os.environ), "keeper": keeper, "fds": descriptors, "argv": sys.argv[2:]}
    Path("seen").write_text(json.dumps(seen))
    sys.exit(f"cannot log in with {os.environ['CNC_PASSWORD']}")


def mixed_up() -> None:
    print("Connecting...")
    swapped = struct.unpack("<f", struct.pack(">f", 3.6))[0]
    work(feed_rate=0.04, state="running", axis={"x": 1}, swapped=swapped)


def seconds() -> None:
    while True:
        print(json.dumps({"time_ms": time.time(), "kw": 1 + random.random()}))
        time.sleep(0.02)


if __name__ == "__main__":
    enrol()
    name, *arguments = sys.argv[1:]
    if name == "flood":
        flood(*arguments)
    globals()[name]()
