"""A grinder that is published through Mosquitto, for the `mqtt` driver to read."""

import signal
import threading
from functools import partial
from pathlib import Path
from typing import Self

import pysparkplug as psp
from harness import Mosquitto, Subscriber, wait_for
from live import Peer
from mqtt_grinder import NAMES

ADDRESSES = {
    "plain": [f"cell/{name}" for name in NAMES[:3]],
    "json": [f"cell/grinder#/grinder/{name}" for name in NAMES],
    "kepware": [f"iotgateway#/values[id=Cell.Plc.{name}]/v" for name in NAMES[:3]],
    "sparkplug": [f"spBv1.0/plant/DDATA/cell/bore#Grinder/{name}" for name in NAMES],
}


class Sender(Peer):
    """It brings a broker of its own. Faults befall the sender."""

    def __init__(self, folder: Path, form: str) -> None:
        self.broker = Mosquitto(folder / "in", "allow_anonymous true\nlog_type subscribe")
        self.form = form
        source = {"driver": "mqtt", "url": self.broker.url}
        arguments = [self.broker.port, form]
        super().__init__(folder, "mqtt_grinder.py", arguments, source, ADDRESSES[form])

    def __enter__(self) -> Self:
        self.broker.start()
        if self.form == "sparkplug":
            threading.Thread(target=self.commission, daemon=True).start()
        try:
            return self.start()
        except BaseException:
            self.broker.kill()
            raise

    def commission(self) -> None:
        """Asks for one rebirth once a gateway listens, as the manual says to at its first start."""
        for filter in ("spBv1.0/plant/NCMD/cell", "spBv1.0/plant/+/cell/#"):
            wait_for(partial(self.has_subscriber, filter), filter)
        self.ask_for_rebirth()

    def has_subscriber(self, filter: str) -> bool:
        return filter in self.broker.output()

    def ask_for_rebirth(self) -> None:
        rebirth = psp.Metric(1, "Node Control/Rebirth", psp.DataType.BOOLEAN, value=True)
        command = psp.NCmd(timestamp=1, metrics=(rebirth,)).encode(include_dtypes=True)
        with Subscriber(self.broker.port, "none") as host:
            host.client.publish("spBv1.0/plant/NCMD/cell", command, qos=1).wait_for_publish()

    def __exit__(self, failure: object, *_: object) -> None:
        super().__exit__(failure)
        self.broker.__exit__(failure)


class Broker(Sender):
    """Faults befall the broker, and the sender runs on."""

    def crash(self) -> None:
        self.broker.kill()

    def recover(self) -> None:
        self.broker.start()

    def freeze(self) -> None:
        self.broker.send(signal.SIGSTOP)

    def thaw(self) -> None:
        self.broker.send(signal.SIGCONT)


def peer(folder: Path) -> Peer:
    return Sender(folder, "json")
