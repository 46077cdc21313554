"""A long run at full speed: what grows, and what is written to flash."""

from collections.abc import Iterator
from pathlib import Path

from harness import Gateway, Mosquitto, wait_for
from simulated import changeovers, machine, mocks, recording
from usage import Usage

# Each machine meets more kinds of part than it can remember. With 16 machines or fewer there is one
# worker thread, and a replay at full speed leaves the publisher too little of it.
PARTS, MACHINES, STEPS = 5000, 20, 20
PARTS_OF_A_KIND = 50


def wait_for_cycles(gateway: Gateway, count: int) -> None:
    wait_for(lambda: (gateway.metric("grindgate_cycles_total") or 0) >= count, "cycles", 600)


def replay(folder: Path) -> Iterator[str]:
    """The part number keeps changing. The broker is killed and started again after each step."""
    file = recording(folder, PARTS, changeovers=changeovers(PARTS, PARTS_OF_A_KIND))
    source = {"driver": "replay", "file": str(file), "speed": "max"}
    learning = {"signals": machine("file", "power_kw", "feed_mm_s")["signals"]}
    machines = {f"m{i}": learning for i in range(MACHINES)}
    with Mosquitto(folder / "broker") as broker:
        config = {
            "sources": {"file": source},
            "machines": machines,
            "mqtt": {"url": broker.url},
            "storage": {"max_size_mb": 64},
        }
        with Gateway(folder, config) as gateway:
            usage = Usage(gateway)
            for step in range(1, STEPS + 1):
                wait_for_cycles(gateway, cycles := step * PARTS * MACHINES // STEPS)
                disk_mib = sum(file.stat().st_size for file in (folder / "data").iterdir()) / 2**20
                yield (
                    f"{cycles} cycles, {usage.seconds():.0f} s: {usage.memory_mib():.1f} MiB, "
                    f"{usage.handles()} handles, {disk_mib:.1f} MiB of disk"
                )
                broker.kill()
                broker.start()
            wait_for(lambda: gateway.metric("grindgate_outbox_messages") == 0, "delivery", 600)
            metrics = gateway.get("/metrics")[1].splitlines()
            yield from (x for x in metrics if x.startswith("grindgate_store_dropped_total"))
            kinds = gateway.metric("grindgate_events_total", machine="m0", kind="new_signature")
            yield f"{kinds} new kinds of part on each machine"


def wear(folder: Path) -> Iterator[str]:
    """One machine, slow enough that each cycle is committed and cleared on its own, as in a plant."""
    with Mosquitto(folder / "broker") as broker:
        config = {**mocks(1, rate_hz=1000, speed=100), "mqtt": {"url": broker.url}}
        with Gateway(folder, config) as gateway:
            wait_for_cycles(gateway, 10)
            usage = Usage(gateway)
            before = usage.written_bytes()
            wait_for_cycles(gateway, 310)
            yield f"{(usage.written_bytes() - before) / 300 / 1000:.0f} kB written a cycle"
