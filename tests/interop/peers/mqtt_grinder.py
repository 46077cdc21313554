"""Publishes a simulated grinder 50 times a second. Usage: mqtt_grinder.py PORT FORMAT

plain      A topic each for power, feed and stage, sent on change and with no time.
json       One object with every value, and its time.
kepware    Twice a second, the values that have changed, each with its own time.
sparkplug  What has changed, by alias and without types, encoded by pysparkplug.
"""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import suppress

import paho.mqtt.client as mqtt
import pysparkplug as psp
from live_grinder import VALUES, Grinder

PERIOD_S = 0.02
NAMES = ["kw", "feed", "stage", *(f"value{index}" for index in range(3, VALUES))]

Message = tuple[str, bytes]


class Json:
    def prepare(self, client: mqtt.Client) -> None:
        """Before each connection."""

    def say(self, time_ms: int, values: list[float]) -> Iterator[Message]:
        grinder = dict(zip(NAMES, values, strict=True))
        yield "cell/grinder", json.dumps({"time_ms": time_ms, "grinder": grinder}).encode()


class Plain(Json):
    def __init__(self) -> None:
        self.last: dict[str, float] = {}

    def prepare(self, client: mqtt.Client) -> None:
        self.last.clear()

    def say(self, time_ms: int, values: list[float]) -> Iterator[Message]:
        for name, value in zip(NAMES[:3], values, strict=False):
            if self.last.get(name) != value:
                self.last[name] = value
                yield f"cell/{name}", str(value).encode()


class Kepware(Json):
    """As the standard template of its IoT Gateway. It has only the first three values."""

    PUBLISH_MS = 500

    def __init__(self) -> None:
        self.last: dict[str, float] = {}
        self.changes: list[dict[str, object]] = []
        self.sent_ms = 0

    def say(self, time_ms: int, values: list[float]) -> Iterator[Message]:
        for name, value in zip(NAMES[:3], values, strict=False):
            if self.last.get(name) != value:
                self.last[name] = value
                self.changes.append({"id": f"Cell.Plc.{name}", "v": value, "q": True, "t": time_ms})
        if time_ms - self.sent_ms >= self.PUBLISH_MS:
            changes, self.changes, self.sent_ms = self.changes, [], time_ms
            yield "iotgateway", json.dumps({"timestamp": time_ms, "values": changes}).encode()


class Sparkplug(Json):
    def __init__(self) -> None:
        self.bd_seq = self.seq = -1
        self.last: list[float] | None = None

    def session(self, time_ms: int) -> psp.Metric:
        return psp.Metric(time_ms, "bdSeq", psp.DataType.INT64, value=self.bd_seq)

    def next_seq(self) -> int:
        self.seq = (self.seq + 1) % 256
        return self.seq

    def owe_birth(self, *_: object) -> None:
        """Any command is taken for a request to be born again."""
        self.seq, self.last = -1, None

    def prepare(self, client: mqtt.Client) -> None:
        self.bd_seq = (self.bd_seq + 1) % 256
        self.owe_birth()
        client.on_connect = lambda *_: client.subscribe("spBv1.0/plant/NCMD/cell")
        client.on_message = self.owe_birth
        death = psp.NDeath(None, self.session(0)).encode(include_dtypes=True)
        client.will_set("spBv1.0/plant/NDEATH/cell", death, qos=1)

    def say(self, time_ms: int, values: list[float]) -> Iterator[Message]:
        last, self.last = self.last, values
        metrics = tuple(
            psp.Metric(
                time_ms,
                None if last else f"Grinder/{name}",
                psp.DataType.INT16 if name == "stage" else psp.DataType.FLOAT,
                value=value,
                alias=alias,
            )
            for alias, (name, value) in enumerate(zip(NAMES, values, strict=True))
            if not last or last[alias] != value
        )
        if last:
            data = psp.DData(time_ms, self.next_seq(), metrics)
            yield "spBv1.0/plant/DDATA/cell/bore", data.encode()
            return
        node = psp.NBirth(time_ms, self.next_seq(), (self.session(time_ms),))
        yield "spBv1.0/plant/NBIRTH/cell", node.encode(include_dtypes=True)
        device = psp.DBirth(time_ms, self.next_seq(), metrics)
        yield "spBv1.0/plant/DBIRTH/cell/bore", device.encode(include_dtypes=True)


def main() -> None:
    port, grinder = int(sys.argv[1]), Grinder()
    sender = {"plain": Plain, "json": Json, "kepware": Kepware, "sparkplug": Sparkplug}[
        sys.argv[2]
    ]()
    client = mqtt.Client()
    print("ready", flush=True)
    while True:
        if client.loop(timeout=0) != mqtt.MQTT_ERR_SUCCESS:
            sender.prepare(client)
            with suppress(OSError):
                client.connect("127.0.0.1", port)
        for topic, payload in sender.say(round(time.time() * 1000), grinder.now()):
            client.publish(topic, payload)
        time.sleep(PERIOD_S - time.time() % PERIOD_S)


if __name__ == "__main__":
    main()
