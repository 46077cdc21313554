"""What can befall a cell. Each fault begins at once, and has passed when its function returns."""

import asyncio
import signal
from collections.abc import Awaitable, Callable
from random import Random

from .cell import Cell


async def kill(cell: Cell, random: Random) -> None:
    cell.kill()
    await asyncio.sleep(random.uniform(0, 2.5))
    cell.gateway.start()


async def freeze(cell: Cell, random: Random) -> None:
    cell.gateway.send(signal.SIGSTOP)
    await asyncio.sleep(random.uniform(0.3, 3.5))
    cell.gateway.send(signal.SIGCONT)


async def stop_the_plc(cell: Cell, random: Random) -> None:
    """Its server goes on answering, and taking writes."""
    cell.plc.is_stopped = True
    await cell.until(lambda: cell.mode == "failing", "the stop to be noticed")
    await asyncio.sleep(random.uniform(0, 0.5))
    cell.plc.is_stopped = False


async def cut(cell: Cell, random: Random) -> None:
    cell.wire.plugged.clear()
    await asyncio.sleep(random.uniform(0.3, 3.5))
    cell.wire.plugged.set()


async def cut_and_kill(cell: Cell, random: Random) -> None:
    """Nothing that a dead gateway left in its kernel may arrive when the cable is back."""
    cell.wire.plugged.clear()
    await asyncio.sleep(random.uniform(0.6, 1.5))
    cell.kill()
    await asyncio.sleep(0.5)
    carried = cell.wire.request_bytes
    cell.wire.plugged.set()
    await asyncio.sleep(0.2)
    assert cell.wire.request_bytes == carried, cell.story("a dead gateway's requests arrived")
    cell.gateway.start()


async def late_writes(cell: Cell, random: Random) -> None:
    """Some show within the limit of a second, and some do not."""
    cell.plc.write_delay_s = random.choice([0.02, 0.1, 0.4, 0.8, 1.3, 2.5])
    await asyncio.sleep(random.uniform(1.5, 3))
    cell.plc.write_delay_s = 0


async def slow_publishing(cell: Cell, _: Random) -> None:
    """The stage comes once a second, so not even the register may get a raised feed."""
    cell.plc.image["Throttled"] = 1
    if cell.server.SLOW:
        await cell.reload(**cell.server.SLOW)
    # What the gateway writes after these beats, it decided once the stage was overdue.
    await cell.beats(3)
    known = len(cell.plc.received)
    await cell.next_part()
    await asyncio.sleep(1.5)
    raised = [w for w in cell.plc.received[known:] if w.name == "Override" and w.value > 100]
    assert not raised, cell.story(f"with a late stage it wrote {raised}")
    cell.plc.image["Throttled"] = 0
    if cell.server.SLOW:
        await cell.reload()


Fault = Callable[[Cell, Random], Awaitable[None]]
FAULTS: list[Fault] = [kill, freeze, stop_the_plc, cut, cut_and_kill, late_writes, slow_publishing]
