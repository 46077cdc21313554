"""The simulated grinder as JSON lines, from a program of the gateway's or from a server."""

import os
import signal
from pathlib import Path
from typing import Self

from harness import free_port
from live import Peer
from live_grinder import STARTED, VALUES

KEYS = [f"v{index}" for index in range(VALUES)]


class Program(Peer):
    """The gateway starts it, and has to start it again."""

    def __init__(self, folder: Path, form: str) -> None:
        super().__init__(folder, "stream_grinder.py", [form], {}, KEYS)
        env = {STARTED: self.env[STARTED]}
        self.source = {"driver": "stream", "command": self.command, "env": env}

    def start(self) -> Self:
        self.log.touch()
        return self

    def send(self, number: signal.Signals) -> None:
        os.kill(int(self.log.with_name("pid").read_text()), number)

    def crash(self) -> None:
        self.send(signal.SIGKILL)

    def thaw(self) -> None:
        """It stays frozen."""


def server(folder: Path, form: str) -> Peer:
    port = free_port()
    source = {"driver": "stream", "connect": f"tcp://127.0.0.1:{port}"}
    return Peer(folder, "stream_grinder.py", [form, port], source, KEYS)


def peer(folder: Path) -> Peer:
    return Program(folder, "stamped")
