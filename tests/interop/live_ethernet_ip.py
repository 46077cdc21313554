"""The live grinder behind cpppo, which takes nearly half a core for 20 tags at 50 Hz."""

from pathlib import Path

from harness import free_port
from live import Peer
from live_grinder import VALUES


def peer(folder: Path, poll_ms: int = 20) -> Peer:
    port = free_port()
    source = {"driver": "ethernet-ip", "endpoint": f"127.0.0.1:{port}", "poll_ms": poll_ms}
    others = [f"Others[{index}]" for index in range(VALUES - 3)]
    addresses = ["Wheel.Load", "Infeed", "Program:Main.Stage", *others]
    return Peer(folder, "logix_grinder.py", [port], source, addresses)
