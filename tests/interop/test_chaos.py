"""What outages, kills, a full disk and a damaged file may and may not cost.

GRINDGATE_CHAOS_FAULTS=1000 makes a long run of the first test, and GRINDGATE_CHAOS_SEED another one.
"""

import json
import os
import random
import signal
import subprocess
import time
from contextlib import suppress
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import pytest
from cable import Cable
from grinders import committed, grinders, query
from harness import Gateway, Mosquitto, Process, Subscriber, grindgate, wait_for

SEED = int(os.environ.get("GRINDGATE_CHAOS_SEED", "5"))
FAULTS = int(os.environ.get("GRINDGATE_CHAOS_FAULTS", "27"))
MACHINES = 4
CYCLES = 1000


def cycles(gateway):
    return gateway.metric("grindgate_cycles_total") or 0


def grind(gateway, more):
    goal = cycles(gateway) + more
    wait_for(lambda: cycles(gateway) >= goal, f"{more} more cycles")


def first_arrivals(payloads):
    """Each record once, in order of arrival. A repeat must be the same in every field."""
    first = {}
    for payload in payloads:
        assert first.setdefault(payload["id"], payload) == payload
    return list(first.values())


class Plant:
    """A gateway behind a cable to a broker, and the things that can happen to them."""

    def __init__(self, gateway, cable, broker, database):
        self.gateway, self.cable, self.broker, self.database = gateway, cable, broker, database
        self.random = random.Random(SEED)
        # When each outage ended, and the start of each machine's newest cycle by then.
        self.outages = []

    def outage(self):
        """Acquisition and commits must go on through it."""
        grind(self.gateway, self.random.randint(8, 30))

    def note_end_of_outage(self):
        wait_for(lambda: self.gateway.metric("grindgate_mqtt_connected") == 0, "it to notice")
        grind(self.gateway, 2 * MACHINES)
        newest = query(self.database, "SELECT machine, max(time_ms) FROM cycles GROUP BY machine")
        self.outages.append((time.time() * 1000, dict(newest)))

    def restart_broker(self):
        self.broker.stop()
        self.outage()
        self.note_end_of_outage()
        self.broker.start()

    def freeze_broker(self):
        self.broker.send(signal.SIGSTOP)
        self.outage()
        self.note_end_of_outage()
        self.broker.send(signal.SIGCONT)

    def cut_with_records_in_flight(self):
        self.cable.loses_requests = True
        self.outage()
        self.cable.cut()
        self.note_end_of_outage()
        self.cable.mend()

    def cut_with_acknowledgements_in_flight(self):
        self.cable.loses_replies = True
        self.outage()
        self.cable.cut()
        self.note_end_of_outage()
        self.cable.mend()

    def kill_gateway(self):
        self.gateway.kill()
        self.gateway.start()

    def kill_gateway_with_a_backlog(self):
        self.cable.loses_requests = True
        self.outage()
        self.gateway.kill()
        self.cable.mend()
        self.gateway.start()

    def faults(self):
        kinds = [
            self.restart_broker,
            self.cut_with_records_in_flight,
            self.cut_with_acknowledgements_in_flight,
            self.kill_gateway,
            self.kill_gateway_with_a_backlog,
        ]
        faults = list(islice(cycle(kinds * 5 + [self.freeze_broker] * 2), FAULTS))
        self.random.shuffle(faults)
        return faults


@pytest.mark.timeout(900 + 30 * FAULTS)
def test_no_committed_cycle_is_lost_or_reordered_and_no_advice_is_replayed(tmp_path):
    # The broker saves its queues when it stops, so that any loss is the gateway's.
    settings = f"allow_anonymous true\npersistence true\npersistence_location {tmp_path}/"
    database = tmp_path / "data/grindgate.db"
    with (
        Mosquitto(tmp_path / "broker", settings) as broker,
        Cable(broker.port) as cable,
        Subscriber(broker.port, "grindgate/#", client_id="historian") as historian,
    ):
        mqtt = {"url": f"mqtt://127.0.0.1:{cable.port}", "keep_alive_s": 1}
        with Gateway(tmp_path, {"mqtt": mqtt, **grinders(MACHINES, speed=25)}) as gateway:
            plant = Plant(gateway, cable, broker, database)
            faults = plant.faults()
            for number, fault in enumerate(faults, 1):
                gateway.wait_ready()
                grind(gateway, plant.random.randint(3, 20))
                fault()
                if number % 50 == 0:
                    print(f"{number} faults", flush=True)
            count = "SELECT count(*) FROM cycles"
            wait_for(lambda: query(database, count)[0][0] >= CYCLES, "the last cycles", 180)
            gateway.wait_ready()

            # With no machine running, the outbox must empty.
            gateway.configure({"mqtt": mqtt, **grinders(MACHINES, speed=0.001)})
            assert gateway.stop() == 0
            gateway.start().wait_ready()
            wait_for(lambda: gateway.metric("grindgate_outbox_messages") == 0, "an empty outbox")
            assert gateway.stop() == 0

        stored = {"/cycle": committed(database, "cycles"), "/event": committed(database, "events")}
        for topic, records in stored.items():
            last = records[-1]["id"].encode()
            wait_for(lambda last=last: any(last in m.payload for m in historian.messages), topic)

    for topic, records in stored.items():
        assert first_arrivals(historian.payloads(topic)) == records
    for number in range(1, MACHINES + 1):
        own = [r["cycle"] for r in stored["/cycle"] if r["machine"] == f"bore-{number}"]
        assert own == list(range(1, len(own) + 1))
    repeats = len(historian.payloads("/cycle")) - len(stored["/cycle"])
    assert 0 < repeats < len(stored["/cycle"]) / 2, "the place in the outbox is kept"

    messages = [m for m in historian.messages if m.topic.endswith("/feed_override")]
    assert all(m.qos == 0 and not m.retained for m in messages)
    advice = [json.loads(m.payload) for m in messages]
    for ended_ms, newest_cycle_ms in plant.outages:
        later = [one for one in advice if one["time_ms"] > ended_ms]
        assert all(one["valid_until_ms"] > newest_cycle_ms[one["machine"]] for one in later)
    assert any(one["time_ms"] > plant.outages[0][0] for one in advice)
    print(
        f"{len(stored['/cycle'])} cycles and {len(stored['/event'])} events through {len(faults)} "
        f"faults: {repeats} repeated cycles, {len(advice)} pieces of feed advice"
    )


class SmallDisk(Process):
    """A file system of 24 MiB that only this test's processes can see."""

    def __init__(self, folder):
        self.mount = folder / "disk"
        self.mount.mkdir()
        script = 'mount -t tmpfs -o size=24m small "$0" && echo mounted && exec sleep 600'
        super().__init__(
            ["unshare", "--mount", "sh", "-c", script, self.mount], folder / "disk.log"
        )

    @property
    def path(self):
        return Path(f"/proc/{self.child.pid}/root{self.mount}")

    def gateway(self, folder, config):
        gateway = Gateway(
            folder, {"gateway": {"id": "cell-7", "data_dir": str(self.mount)}, **config}
        )
        gateway.command[:0] = ["nsenter", "--mount", "--target", str(self.child.pid)]
        return gateway

    def fill(self):
        with (self.path / "filler").open("ab", buffering=0) as filler, suppress(OSError):
            for _ in range(24 * 256):
                filler.write(bytes(4096))

    def free(self):
        (self.path / "filler").unlink()

    def copy_database(self, folder):
        (folder / "copy.db").write_bytes((self.path / "grindgate.db").read_bytes())
        return folder / "copy.db"


@pytest.fixture
def disk(tmp_path):
    if subprocess.run(["unshare", "--mount", "true"], check=False).returncode != 0:
        pytest.skip("this user may not mount a small disk")
    with SmallDisk(tmp_path) as small:
        wait_for(lambda: "mounted" in small.output(), "the small disk")
        yield small


def alarm(subscriber):
    return (subscriber.payloads("cell-7/status") or [{}])[-1].get("storage_alarm", "")


def numbers(subscriber):
    return [record["cycle"] for record in first_arrivals(subscriber.payloads("/cycle"))]


def test_a_full_disk_raises_the_alarm_and_costs_no_cycle(tmp_path, disk, broker, subscriber):
    with disk.gateway(tmp_path, {"mqtt": {"url": broker.url}, **grinders(speed=200)}) as gateway:
        grind(gateway, 60)
        disk.fill()
        wait_for(lambda: "disk is full" in alarm(subscriber), "the alarm", 120)
        assert gateway.metric("grindgate_store_alarm") == 1
        dropped = partial(gateway.metric, "grindgate_store_dropped_total", kind="traces")
        wait_for(dropped, "old traces to make room", 180)
        grind(gateway, 100)

        # The reserve has kept commits durable: the counter goes on after a kill.
        gateway.kill()
        gateway.start()
        grind(gateway, 5)
        disk.free()
        wait_for(lambda: gateway.metric("grindgate_store_alarm") == 0, "the alarm to end")
        assert gateway.stop() == 0
    last = committed(disk.copy_database(tmp_path), "cycles")[-1]["cycle"]
    wait_for(lambda: len(numbers(subscriber)) >= last, "the last cycle")
    assert numbers(subscriber) == list(range(1, last + 1))


@pytest.mark.parametrize("has_history", [True, False])
def test_a_start_with_no_room_at_all_publishes_and_saves_later(
    tmp_path, disk, broker, subscriber, has_history
):
    gateway = disk.gateway(tmp_path, {"mqtt": {"url": broker.url}, **grinders(speed=50)})
    if has_history:
        with gateway:
            gateway.wait_ready()
            grind(gateway, 3)
            assert gateway.stop() == 0
        (disk.path / "grindgate.reserve").unlink()
    disk.fill()
    before = len(numbers(subscriber))
    with gateway:
        wait_for(lambda: "cannot be written" in alarm(subscriber), "the alarm")
        wait_for(lambda: len(numbers(subscriber)) >= before + 8, "cycles from memory")
        disk.free()
        wait_for(lambda: not alarm(subscriber), "the alarm to end")
        assert gateway.stop() == 0
    stored = [record["cycle"] for record in committed(disk.copy_database(tmp_path), "cycles")]
    wait_for(lambda: len(numbers(subscriber)) >= len(stored), "the last cycle")
    assert numbers(subscriber) == stored == list(range(1, len(stored) + 1))


def test_a_ruined_database_is_set_aside_and_no_id_is_used_twice(tmp_path, broker, subscriber):
    database = tmp_path / "data/grindgate.db"
    with Gateway(tmp_path, {"mqtt": {"url": broker.url}, **grinders()}) as gateway:
        wait_for(lambda: numbers(subscriber), "a cycle")
        assert gateway.stop() == 0
        rubbish = random.Random(SEED).randbytes(database.stat().st_size)
        database.write_bytes(rubbish)
        gateway.start()
        wait_for(
            lambda: numbers(subscriber).count(1) == 2, "the count to start again, with new ids"
        )
        wait_for(lambda: "damaged" in alarm(subscriber), "the alarm")
    assert [aside.read_bytes() for aside in database.parent.glob("damaged-*.db")] == [rubbish]


def test_a_second_gateway_on_the_same_data_is_refused(tmp_path):
    with Gateway(tmp_path / "first", grinders()) as first:
        first.wait_ready()
        shared = {"gateway": {"id": "other", "data_dir": "../first/data"}, **grinders()}
        second = grindgate("run", "--config", Gateway(tmp_path / "second", shared).config_file)
        assert second.returncode != 0
        assert "another grindgate is using the data directory" in second.stderr
        grind(first, 1)
