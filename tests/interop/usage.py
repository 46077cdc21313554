"""What a process costs, read from /proc."""

import os
import time
from pathlib import Path

from harness import Process


class Usage:
    """Counts from when it is made."""

    def __init__(self, process: Process) -> None:
        assert process.child, "the process has not started"
        self.proc = Path(f"/proc/{process.child.pid}")
        self.started_s = time.monotonic()
        self.cpu_before_s = self._cpu_s()

    def _cpu_s(self) -> float:
        fields = (self.proc / "stat").read_text().rsplit(")", 1)[1].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def _field(self, file: str, name: str) -> int:
        lines = (self.proc / file).read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))

    def seconds(self) -> float:
        return time.monotonic() - self.started_s

    def core_pct(self) -> float:
        return 100 * (self._cpu_s() - self.cpu_before_s) / self.seconds()

    def memory_mib(self) -> float:
        return self._field("status", "VmRSS") / 1024

    def peak_memory_mib(self) -> float:
        return self._field("status", "VmHWM") / 1024

    def handles(self) -> int:
        return len(list((self.proc / "fd").iterdir()))

    def written_bytes(self) -> int:
        """What has gone to the block device, since the process started."""
        return self._field("io", "write_bytes")
