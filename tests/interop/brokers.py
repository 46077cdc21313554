"""Brokers besides the harness's: aedes, and Mosquitto with the limits that it ships with."""

from pathlib import Path
from typing import Self

from harness import ROOT, Mosquitto, Process, free_port, port_is_open, wait_for


class Aedes(Process):
    """npm's broker, on loopback. `options` are those of `peers/node/broker.js`."""

    def __init__(self, folder: Path, *options: str) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        script = ROOT / "tests/interop/peers/node/broker.js"
        super().__init__(["node", script, self.port, *options], folder / "aedes.log")

    def start(self) -> Self:
        super().start()
        wait_for(lambda: port_is_open(self.port), "aedes to listen")
        return self


class DefaultMosquitto(Mosquitto):
    """It queues 1,000 messages for a subscriber, and drops the rest."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        settings = f"user root\nlistener {self.port} 127.0.0.1\nallow_anonymous true\n"
        (folder / "mosquitto.conf").write_text(settings)
