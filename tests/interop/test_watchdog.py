"""What systemd and a health check see of a gateway that is well, paused, or hung."""

import ctypes
import os
import signal
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from grinders import grinders
from harness import Gateway, grindgate, wait_for

PERIOD_S = 2
PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT = 17, 0x4206, 0x4207
WAIT_FOR_THREADS = 0x40000000


class Systemd(threading.Thread):
    """The manager's end of sd_notify(3)."""

    def __init__(self, name):
        super().__init__(daemon=True)
        self.env = {"NOTIFY_SOCKET": name, "WATCHDOG_USEC": str(PERIOD_S * 1_000_000)}
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(name.replace("@", "\0"))
        self.lines = []
        self.start()

    def run(self):
        while True:
            self.lines += self.socket.recv(4096).decode().splitlines()

    def wait_for_keep_alives(self, more):
        goal = self.lines.count("WATCHDOG=1") + more
        wait_for(lambda: self.lines.count("WATCHDOG=1") >= goal, "keep-alives")


@contextmanager
def frozen_thread(pid, name):
    """Holds one thread of the test's own child still, as a disk that does not answer would."""
    threads = Path(f"/proc/{pid}/task").iterdir()
    [tid] = [int(path.name) for path in threads if (path / "comm").read_text().strip() == name]
    libc = ctypes.CDLL(None, use_errno=True)
    libc.ptrace.argtypes = [ctypes.c_long] * 4
    if libc.ptrace(PTRACE_SEIZE, tid, 0, 0) != 0:
        pytest.skip(f"ptrace is not allowed here: {os.strerror(ctypes.get_errno())}")
    libc.ptrace(PTRACE_INTERRUPT, tid, 0, 0)
    os.waitpid(tid, WAIT_FOR_THREADS)
    try:
        yield
    finally:
        libc.ptrace(PTRACE_DETACH, tid, 0, 0)


def test_a_stalled_store_fails_the_health_check_and_starves_systemd_until_it_is_back(tmp_path):
    systemd = Systemd(str(tmp_path / "notify"))
    with Gateway(tmp_path, grinders(1, speed=1), systemd.env) as gateway:
        systemd.wait_for_keep_alives(1)
        assert systemd.lines[0] == "READY=1" and gateway.get("/healthz") == (200, "ok\n")

        with frozen_thread(gateway.child.pid, "store"):
            wait_for(lambda: gateway.get("/healthz")[0] == 503, "the stall to show")
            checked = grindgate("health", "--config", gateway.config_file)
            assert checked.returncode == 1 and "the database writer is stalled" in checked.stderr
            assert gateway.get("/readyz")[0] == 503
            # Only waiting can show that nothing comes within a period.
            time.sleep(PERIOD_S)
            assert systemd.lines[-1] == "STATUS=the database writer is stalled"

        systemd.wait_for_keep_alives(1)
        assert gateway.get("/healthz") == (200, "ok\n")
        assert gateway.stop() == 0
    wait_for(lambda: "STOPPING=1" in systemd.lines, "the goodbye")


def test_a_gateway_whose_log_nobody_reads_any_more_exits_with_a_failure(tmp_path):
    systemd = Systemd(f"@grindgate-test-{os.getpid()}")
    gateway = Gateway(tmp_path, grinders(1, speed=40))
    reader, writer = os.pipe()
    gateway.child = subprocess.Popen(gateway.command, stderr=writer, env=gateway.env | systemd.env)
    try:
        systemd.wait_for_keep_alives(1)
        # Opened anew, so that the gateway's own end goes on blocking.
        filler = os.open(f"/proc/self/fd/{writer}", os.O_WRONLY | os.O_NONBLOCK)
        with suppress(BlockingIOError):
            while True:
                os.write(filler, b"\n")
        # The next dressing is logged by the task that analyses the source.
        assert gateway.child.wait(120) == 1
    finally:
        gateway.kill()
        os.close(reader)
    said = systemd.lines[systemd.lines.index("STOPPING=1") + 1]
    assert "the analysis of source" in said and "is stalled" in said


def test_no_task_is_blamed_when_the_whole_process_was_paused(tmp_path):
    systemd = Systemd(str(tmp_path / "notify"))
    with Gateway(tmp_path, grinders(1, speed=1), systemd.env) as gateway:
        systemd.wait_for_keep_alives(1)
        gateway.send(signal.SIGSTOP)
        # The pause is the subject: it is longer than a task may be silent for.
        time.sleep(11)
        gateway.send(signal.SIGCONT)
        systemd.wait_for_keep_alives(3)
        assert gateway.stop() == 0
    assert not [line for line in systemd.lines if "stalled" in line]
