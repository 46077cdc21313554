"""Serves tags through cpppo's Logix simulator, on loopback and over TCP only."""

import copy
import socket
import struct
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from cpppo import dotdict, peekable
from cpppo.server.enip import device, logix
from cpppo.server.enip.main import main

CONNECTED = 0x70
READS = (b"\x0a", b"\x4c")
# In a connected frame's body, where its message's length is, and where the message starts.
LENGTH_AT, MESSAGE_AT = 18, 22
_parsed: dict[bytes, Any] = {}


def process(address: object, data: Any, **options: object) -> object:
    """cpppo spends most of its time parsing, so a read that it has once parsed is remembered.

    It still carries out each request, and encodes each reply.
    """
    frame = data.get("request.enip", {})
    body = bytes(frame.get("input", b"")) if frame.get("command") == CONNECTED else b""
    message, router = body[MESSAGE_AT:], device.lookup(2, 1)
    if message not in _parsed:
        if message.startswith(READS):
            request = dotdict()
            with router.parser as parser:
                list(parser.run(source=peekable(message), data=request))
            _parsed[message] = request
        return logix.process(address, data, **options)
    request = copy.deepcopy(_parsed[message])
    router.request(request, addr=address)
    reply = body[LENGTH_AT + 2 : MESSAGE_AT] + request.input
    data.response = dotdict(enip=dotdict(frame))
    data.response.enip.input = bytearray(body[:LENGTH_AT] + struct.pack("<H", len(reply)) + reply)
    return True


def serve(
    port: int,
    tags: Sequence[str],
    read: Callable[[str], Sequence[object]],
    write: Callable[[str, Any], None],
    ready: str,
) -> None:
    """`tags` are like `Power=REAL`, and `read` gives all of a tag's elements.

    It prints `ready` once it listens, and never returns.
    """

    class Tag(device.Attribute):  # type: ignore[misc]
        def __getitem__(self, key: slice) -> Sequence[object]:
            self._validate_key(key)
            return read(self.name)[key]

        def __setitem__(self, key: slice, values: Sequence[object]) -> None:
            write(self.name, values[0])

    def announce() -> None:
        while True:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    return print(ready, flush=True)
            time.sleep(0.05)

    threading.Thread(target=announce, daemon=True).start()
    arguments = ["--no-config", "--no-udp", "--address", f"127.0.0.1:{port}", *tags]
    main(arguments, attribute_class=Tag, enip_process=process)
