"""A loopback TCP relay that a test can cut or make swallow traffic."""

import socket
import threading
from contextlib import suppress
from typing import Self


class Cable:
    """Relays its own port to `target`. While a flag is set, that traffic vanishes unnoticed."""

    def __init__(self, target: int) -> None:
        self.target = target
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port = int(self.listener.getsockname()[1])
        self.loses_requests = False
        self.loses_replies = False
        self.is_cut = False
        self.ends: list[socket.socket] = []
        self.lock = threading.Lock()

    def cut(self) -> None:
        """Ends every connection, and turns new ones away until `mend`."""
        with self.lock:
            self.is_cut = True
            ends, self.ends = self.ends, []
        for end in ends:
            hang_up(end)

    def mend(self) -> None:
        """A stream with a hole in it cannot go on, so this ends the old connections too."""
        self.cut()
        self.loses_requests = self.loses_replies = self.is_cut = False

    def accept(self) -> None:
        with suppress(OSError):
            while True:
                client, _ = self.listener.accept()
                server = socket.socket()
                with self.lock:
                    if self.is_cut or server.connect_ex(("127.0.0.1", self.target)) != 0:
                        client.close()
                        server.close()
                        continue
                    self.ends += [client, server]
                for way in ((client, server, True), (server, client, False)):
                    threading.Thread(target=self.relay, args=way, daemon=True).start()

    def relay(self, source: socket.socket, sink: socket.socket, is_request: bool) -> None:
        with suppress(OSError), source:
            while data := source.recv(65536):
                if not (self.loses_requests if is_request else self.loses_replies):
                    sink.sendall(data)
        hang_up(sink)

    def __enter__(self) -> Self:
        threading.Thread(target=self.accept, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        hang_up(self.listener)
        self.listener.close()
        self.cut()


def hang_up(end: socket.socket) -> None:
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
