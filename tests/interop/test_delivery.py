"""Getting every record through brokers that have limits: a short queue, no retain, no QoS 1."""

import json
import os
import sqlite3
import time
from contextlib import closing

import pytest
from brokers import Aedes, DefaultMosquitto
from grinders import grinders, query
from harness import Gateway, Mosquitto, Subscriber, free_port, grindgate, wait_for

BACKLOG = 5000
HISTORIAN_S_PER_RECORD = 0.002
# The default rate takes 100 s.
PACE = {} if os.environ.get("GRINDGATE_DEFAULT_PACE") else {"replay_per_s": 200}


class SlowHistorian(Subscriber):
    """Takes its time over each record before it acknowledges it."""

    def __init__(self, port):
        super().__init__(port, "grindgate/+/+/cycle", client_id="historian")
        keep, self.done_s = self.client.on_message, 0.0

        def store(*message):
            # It makes up for up to a second that a busy machine took from it, or the load on that
            # machine would set its speed.
            self.done_s = max(self.done_s, time.monotonic() - 1) + HISTORIAN_S_PER_RECORD
            if (wait_s := self.done_s - time.monotonic()) > 0:
                time.sleep(wait_s)
            keep(*message)

        self.client.on_message = store


def leave_a_backlog(gateway, database):
    """Grinds with no broker, and copies a cycle in the outbox. Returns the ids that wait there."""
    cycles = "SELECT payload FROM outbox WHERE kind = 'cycle' ORDER BY seq"
    with gateway:
        wait_for(lambda: gateway.metric("grindgate_cycles_total"), "a cycle")
        assert gateway.stop() == 0
    real = [json.loads(row[0]) for row in query(database, cycles)]
    copies = [json.dumps({**real[0], "id": f"copy-{n}"}) for n in range(BACKLOG - len(real))]
    with closing(sqlite3.connect(database)) as sql, sql:
        insert = "INSERT INTO outbox VALUES (NULL, unixepoch() * 1000, 'bore-1', 'cycle', ?)"
        sql.executemany(insert, ([copy] for copy in copies))
    return [json.loads(row[0])["id"] for row in query(database, cycles)]


def test_a_backlog_of_5000_reaches_a_slow_historian_whole_and_advice_does_not_wait(tmp_path):
    machines = grinders(speed=5)
    gateway = Gateway(tmp_path, {"mqtt": {"url": f"mqtt://127.0.0.1:{free_port()}"}, **machines})
    backlog = leave_a_backlog(gateway, tmp_path / "data/grindgate.db")
    with (
        DefaultMosquitto(tmp_path / "broker") as broker,
        SlowHistorian(broker.port) as historian,
        Subscriber(broker.port, "grindgate/+/+/recommendation/feed_override") as control,
    ):
        gateway.configure({"mqtt": {"url": broker.url, **PACE}, **machines})
        with gateway:
            wait_for(lambda: gateway.metric("grindgate_outbox_messages") == 0, "delivery", 300)
            assert gateway.stop() == 0
        assert "being dropped" not in broker.output()
        stored = query(tmp_path / "data/grindgate.db", "SELECT record FROM cycles ORDER BY seq")
        new = [id for row in stored if (id := json.loads(row[0])["id"]) not in backlog]
        wait_for(lambda: len(historian.messages) >= BACKLOG + len(new), "the last record")
    assert len(backlog) == BACKLOG and new
    assert [record["id"] for record in historian.payloads("/cycle")] == backlog + new
    assert control.messages[0].arrived_s < historian.messages[BACKLOG // 2].arrived_s
    took_s = historian.messages[BACKLOG - 1].arrived_s - historian.messages[0].arrived_s
    print(f"{BACKLOG} records in {took_s:.1f} s, then {len(new)} that were ground meanwhile")


def check(gateway):
    return grindgate("check", "--connect", "--seconds", 1, "--config", gateway.config_file)


@pytest.mark.parametrize(
    ("limit", "cause"),
    [("retain_available false", "`mqtt.retain: false`"), ("max_qos 0", "allows only QoS 0")],
)
def test_a_brokers_limit_is_named_by_check_and_by_the_gateway(tmp_path, limit, cause):
    with Mosquitto(tmp_path / "broker", f"allow_anonymous true\n{limit}") as broker:
        mqtt = {"url": broker.url, "sparkplug": {"group": "bearings"}}
        gateway = Gateway(tmp_path, {"mqtt": mqtt, **grinders(speed=1)})
        with Subscriber(broker.port) as subscriber:
            checked = check(gateway)
            subscriber.client.publish("end", "of the check")
            wait_for(lambda: subscriber.messages, "the mark")
        assert checked.returncode == 1 and cause in checked.stdout
        assert [message.topic for message in subscriber.messages] == ["end"]
        with gateway:
            wait_for(lambda: cause in gateway.get("/readyz")[1], "the cause")
        assert "has this id" not in gateway.output()


def test_a_broker_that_takes_the_will_and_not_the_message_is_named_too(tmp_path):
    with (
        Aedes(tmp_path / "broker", "--no-retain") as broker,
        Gateway(tmp_path, {"mqtt": {"url": broker.url}, **grinders(speed=1)}) as gateway,
    ):
        wait_for(lambda: "`mqtt.retain: false`" in gateway.output(), "the cause")


@pytest.mark.parametrize(
    "without_retain",
    [
        lambda folder: Mosquitto(folder, "allow_anonymous true\nretain_available false"),
        lambda folder: Aedes(folder, "--no-retain"),
    ],
    ids=["mosquitto", "aedes"],
)
def test_with_retain_off_everything_arrives_and_the_will_too(tmp_path, without_retain):
    with without_retain(tmp_path / "broker") as broker, Subscriber(broker.port) as subscriber:
        gateway = Gateway(tmp_path, {"mqtt": {"url": broker.url, "retain": False}, **grinders()})
        assert check(gateway).returncode == 0
        with gateway:
            for topic in ("/cycle", "bore-1/status", "/recommendation/dress"):
                wait_for(lambda topic=topic: subscriber.payloads(topic), topic)
            assert gateway.metric("grindgate_mqtt_reconnects_total") == 0
        wait_for(lambda: not subscriber.payloads("cell-7/status")[-1]["online"], "the will")
