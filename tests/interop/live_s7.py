"""The live grinder behind Snap7's server."""

from pathlib import Path

from harness import free_port
from live import Peer
from live_grinder import VALUES


def peer(folder: Path) -> Peer:
    port = free_port()
    source = {"driver": "s7", "endpoint": f"127.0.0.1:{port}", "rack": 0, "slot": 2, "poll_ms": 20}
    others = [f"DB3,REAL{10 + 4 * index}" for index in range(VALUES - 3)]
    addresses = ["DB3,REAL0", "DB3.DBD4:real", "DB3.I8", *others]
    return Peer(folder, "s7_grinder.py", [port], source, addresses)
