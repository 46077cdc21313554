"""A network cable that can be pulled."""

import asyncio
from contextlib import suppress


class Wire:
    """Relays a loopback port of its own to `target`.

    While it is pulled, what either side sends waits, as it would in that side's kernel, and arrives
    when it is plugged in again. That includes what a side left when it closed its socket, unless it
    told its kernel to discard that. Here such a close shows as a reset.
    """

    def __init__(self, target: int) -> None:
        self.target = target
        self.plugged = asyncio.Event()
        self.plugged.set()
        self.port = 0
        self.request_bytes = 0

    async def start(self) -> None:
        self.server = await asyncio.start_server(self.connect, "127.0.0.1", 0)
        self.port = self.server.sockets[0].getsockname()[1]

    def stop(self) -> None:
        self.server.close()

    async def connect(self, requests: asyncio.StreamReader, near: asyncio.StreamWriter) -> None:
        try:
            if self.plugged.is_set():
                replies, far = await asyncio.open_connection("127.0.0.1", self.target)
                await asyncio.gather(
                    self.relay(requests, far, True), self.relay(replies, near, False)
                )
        except (OSError, asyncio.CancelledError):
            pass
        finally:
            near.close()

    async def relay(
        self, source: asyncio.StreamReader, sink: asyncio.StreamWriter, is_request: bool
    ) -> None:
        with suppress(OSError):
            while data := await source.read(65536):
                await self.plugged.wait()
                if source.exception():
                    break
                sink.write(data)
                self.request_bytes += len(data) * is_request
        sink.close()
