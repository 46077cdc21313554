"""What every live driver must do with a grinder behind another program."""

import math
import signal
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from harness import Gateway, Mosquitto, Process, Subscriber, wait_for
from live_grinder import CYCLE, CYCLE_S, STAGES, STARTED, TAU_S

TAU_TOLERANCE = 0.05
BACK_WITHIN_S = 10
# Longer than a driver waits for an answer, so that it gives the connection up.
FROZEN_S = 6
# The gateway needs this much of the idle power before a part to measure it.
IDLE_SEEN_S = 1.0
IDLE_S = CYCLE[0][2]
SIGNALS = ("power", "feed", "stage")


class Peer(Process):
    """A program in `peers/` that serves `live_grinder.Grinder`, and prints `ready` when it does.

    `source` is the gateway's entry for it, and `addresses` are those of `Grinder.now`, in order.
    """

    def __init__(
        self,
        folder: Path,
        program: str,
        arguments: Sequence[object],
        source: Mapping[str, Any],
        addresses: Sequence[str],
    ) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.started_s = time.time()
        self.source = dict(source)
        self.addresses = list(addresses)
        self.starts = 0
        command = [sys.executable, Path(__file__).parent / "peers" / program, *arguments]
        super().__init__(command, folder / f"{program}.log", {STARTED: str(self.started_s)})

    def start(self) -> Self:
        super().start()
        self.starts += 1
        wait_for(lambda: self.output().split("\n").count("ready") == self.starts, self.log.stem)
        return self

    def crash(self) -> None:
        self.kill()

    def recover(self) -> None:
        self.start()

    def freeze(self) -> None:
        self.send(signal.SIGSTOP)

    def thaw(self) -> None:
        self.send(signal.SIGCONT)

    def configuration(self) -> dict[str, Any]:
        """The `sources` and `machines` that read it, as `peer` and `bore-1`."""
        signals: dict[str, dict[str, Any]] = {
            name: {"source": "peer", "address": address}
            for name, address in zip(SIGNALS, self.addresses, strict=False)
        }
        signals["stage"]["map"] = STAGES
        return {"sources": {"peer": self.source}, "machines": {"bore-1": {"signals": signals}}}


class Watch:
    """What the gateway has published about a peer's grinder."""

    def __init__(self, peer: Peer, subscriber: Subscriber) -> None:
        self.peer = peer
        self.subscriber = subscriber

    def flowing(self) -> list[bool]:
        """For each status so far, whether every signal was good."""
        statuses = self.subscriber.payloads("/bore-1/status")
        return [all(s.get(f"{name}_health") == "good" for name in SIGNALS) for s in statuses]

    def wait_for_data(self, timeout_s: float) -> None:
        wait_for(lambda: self.flowing()[-1:] == [True], "good signals", timeout_s)

    def wait_for_loss(self, statuses_before: int) -> None:
        wait_for(lambda: not all(self.flowing()[statuses_before:]), "the loss to be told")

    def records(self, part: int) -> list[dict[str, Any]]:
        cycles = self.subscriber.payloads("/cycle")
        return [c for c in cycles if (c["time_ms"] / 1000 - self.peer.started_s) // CYCLE_S == part]

    def expect_parts(self, count: int) -> None:
        """Each of the next parts gets one record, with a good fit."""
        first = math.ceil((time.time() - self.peer.started_s + IDLE_SEEN_S - IDLE_S) / CYCLE_S)
        parts = range(first, first + count)
        wait_for(lambda: self.records(parts[-1]), f"part {parts[-1]}", (count + 3) * CYCLE_S)
        for part in parts:
            found = self.records(part)
            assert [(c["outcome"], c["fit"]) for c in found] == [("complete", "good")], found


def every_cycle_is_published_across_a_restart_and_a_freeze(peer: Peer, folder: Path) -> None:
    """Starts the peer, a broker and the gateway, and ends them again. It takes about a minute."""
    with Mosquitto(folder / "out") as broker, Subscriber(broker.port) as subscriber, peer:
        watch = Watch(peer, subscriber)
        with Gateway(folder, {**peer.configuration(), "mqtt": {"url": broker.url}}) as gateway:
            watch.wait_for_data(60)
            watch.expect_parts(2)

            statuses = len(watch.flowing())
            peer.crash()
            watch.wait_for_loss(statuses)
            peer.recover()
            watch.wait_for_data(BACK_WITHIN_S)
            watch.expect_parts(1)

            statuses, thaw_s = len(watch.flowing()), time.monotonic() + FROZEN_S
            peer.freeze()
            watch.wait_for_loss(statuses)
            time.sleep(max(0, thaw_s - time.monotonic()))
            peer.thaw()
            watch.wait_for_data(BACK_WITHIN_S)
            watch.expect_parts(1)
            assert gateway.stop() == 0

        # A part that was interrupted may go unmeasured, but must not be measured wrongly.
        for cycle in subscriber.payloads("/cycle"):
            assert cycle["fit"] != "good" or abs(cycle["tau_s"] / TAU_S - 1) <= TAU_TOLERANCE, cycle
