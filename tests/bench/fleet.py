"""Many machines at 1 kHz: what they cost, and how soon their records and advice arrive.

BENCH_MACHINES="800 1000" tries other counts. A mock waits rather than drop samples, so the test is
whether it keeps pace.
"""

import json
import os
import time
from collections.abc import Iterator
from pathlib import Path

from harness import Gateway, Mosquitto, Subscriber
from simulated import mocks
from usage import Usage

RATE_HZ = 1000
# By then every machine has finished a cycle.
WARM_UP_S = 35
MEASURE_S = 35
# The default life of feed advice, counted from the sample behind it.
VALID_S = 2.0


def cost(folder: Path) -> Iterator[str]:
    for count in map(int, os.environ.get("BENCH_MACHINES", "64 640 1280").split()):
        with Mosquitto(folder / f"broker-{count}") as broker:
            config = {**mocks(count, rate_hz=RATE_HZ), "mqtt": {"url": broker.url}}
            with Gateway(folder / str(count), config) as gateway:
                gateway.wait_ready()
                time.sleep(WARM_UP_S)
                cycles = gateway.metric("grindgate_cycles_total") or 0
                samples, usage = gateway.metric("grindgate_samples_total") or 0, Usage(gateway)
                time.sleep(MEASURE_S)
                core_pct, seconds = usage.core_pct(), usage.seconds()
                samples = (gateway.metric("grindgate_samples_total") or 0) - samples
                cycles = (gateway.metric("grindgate_cycles_total") or 0) - cycles
                yield (
                    f"{count} machines: {core_pct:.1f} % of a core, "
                    f"{usage.peak_memory_mib():.0f} MiB at most, "
                    f"{samples / seconds / count:.0f} samples a second each, {cycles:.0f} cycles, "
                    f"{gateway.metric('grindgate_samples_dropped_total'):.0f} samples dropped, "
                    f"{gateway.metric('grindgate_outbox_messages'):.0f} messages unsent"
                )


def spread(delays_s: list[float]) -> str:
    ordered = sorted(1000 * delay_s for delay_s in delays_s)
    middle, p99 = (ordered[int(share * len(ordered))] for share in (0.5, 0.99))
    return f"median {middle:.1f} ms, p99 {p99:.1f} ms, of {len(ordered)}"


def latency(folder: Path) -> Iterator[str]:
    for batch_ms in (25, 5):
        yield f"sources that deliver every {batch_ms} ms:"
        yield from delays(folder / str(batch_ms), batch_ms)


def delays(folder: Path, batch_ms: int) -> Iterator[str]:
    with Mosquitto(folder / "broker", "allow_anonymous true\nset_tcp_nodelay true") as broker:
        config = {**mocks(64, rate_hz=RATE_HZ, batch_ms=batch_ms), "mqtt": {"url": broker.url}}
        with (
            Subscriber(broker.port, "grindgate/+/+/cycle") as cycles,
            Subscriber(broker.port, "grindgate/+/+/recommendation/feed_override") as advice,
            Gateway(folder, config) as gateway,
        ):
            time.sleep(3 * MEASURE_S)
            records = [(m.arrived_s, json.loads(m.payload)) for m in list(cycles.messages)]
            feeds = [(m.arrived_s, m.topic, json.loads(m.payload)) for m in list(advice.messages)]
            metrics = gateway.get("/metrics")[1]
    yield "a cycle's last sample to its record: " + spread(
        [at_s - r["time_ms"] / 1000 - r["duration_s"] for at_s, r in records]
    )
    every_s, changed_s = [], []
    standing: dict[str, object] = {}
    for at_s, topic, feed in feeds:
        every_s.append(at_s - feed["valid_until_ms"] / 1000 + VALID_S)
        values = feed.get("feed_override_pct"), feed.get("spark_out_needed_s")
        if standing.get(topic) != values:
            changed_s.append(every_s[-1])
        standing[topic] = values
    yield "a power sample to its feed advice: " + spread(every_s)
    yield "the same, leaving out repeats of unchanged advice: " + spread(changed_s)
    yield "within the gateway, from that sample's arrival:"
    yield from (x for x in metrics.splitlines() if x.startswith("grindgate_feed_advice_seconds_b"))
