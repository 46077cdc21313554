"""A DATAQ DI-2108 on a pseudo-terminal, as the maker's example programs use it.

It has not been compared with hardware.
"""

import contextlib
import os
import struct
import tty

DIVIDEND = 60_000_000
INFO = {0: "DATAQ", 1: "2108", 2: "135", 6: "5A1B2C3D", 9: str(DIVIDEND)}
RANGES = {"srate": (375, 65535), "dec": (1, 512), "deca": (1, 40000), "ps": (0, 7)}
MOST_UNSENT_BYTES = 1 << 16


class Di2108:
    """Input 0 has the power cell, and the others are at 0 V. The caller supplies the time."""

    def __init__(self) -> None:
        # The far end is held open, so that the host can come and go.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.port = os.ttyname(self._far)
        self.powered = True
        self._settings = {"srate": 60000, "dec": 1, "deca": 1, "ps": 0}
        self._inputs = [0]
        self._next_scan_s: float | None = None
        self._typed = b""
        self._packet = bytearray()
        self._unsent = bytearray()

    def feel(self, time_s: float, volts: float) -> None:
        """Takes the scans that are due, with this voltage on input 0."""
        settings = self._settings
        while self._next_scan_s is not None and self._next_scan_s <= time_s + 1e-7:
            self._next_scan_s += settings["srate"] * settings["dec"] * settings["deca"] / DIVIDEND
            word = max(-32768, min(32767, round(volts / 10 * 32768)))
            for channel in self._inputs:
                self._packet += struct.pack("<h", word if channel == 0 else 0)

    def talk(self, time_s: float) -> None:
        """Sends the packets that are full, and obeys the commands that have come."""
        full = len(self._packet) - len(self._packet) % (16 << self._settings["ps"])
        self._unsent += self._packet[:full]
        del self._packet[:full]
        with contextlib.suppress(BlockingIOError):
            self._typed += os.read(self._near, 4096)
        *commands, self._typed = self._typed.split(b"\r")
        for command in commands:
            self._obey(command.decode("ascii", "replace"), time_s)
        if not self.powered or len(self._unsent) > MOST_UNSENT_BYTES:
            self._next_scan_s = None
            self._unsent.clear()
        with contextlib.suppress(BlockingIOError):
            del self._unsent[: os.write(self._near, self._unsent)]

    def _obey(self, command: str, time_s: float) -> None:
        name, *words = command.split(" ")
        numbers = [int(word) for word in words if word.isdigit()]
        answer = command
        if name == "stop":
            self._next_scan_s = None
            self._packet.clear()
        elif self._next_scan_s is not None:
            return
        elif name == "start":
            self._next_scan_s = time_s
            return
        elif name == "info":
            answer += " " + INFO[numbers[0]]
        elif name == "slist":
            self._inputs[numbers[0] :] = [numbers[1] & 0xF]
        elif name in RANGES:
            least, most = RANGES[name]
            if not least <= numbers[0] <= most:
                raise ValueError(f"the DI-2108 does not take `{command}`")
            self._settings[name] = numbers[0]
        self._unsent += answer.encode("ascii", "replace") + b"\r"
