"""Checks of the static binaries, for `packaging`. Each takes binaries as shell words."""

import json
import math
import os
import shlex
import signal
import socket
import struct
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from grinders import committed, grinders

RECORDINGS = Path(__file__).with_name("recordings")
FOUR_DIGITS = 5e-5
DNS_ANSWER = "127.0.0.7"


def same_numbers(_: Path, first: str, second: str) -> None:
    """Both give the same records and events for each recording."""
    for recording in sorted(RECORDINGS.glob("*.csv.gz")):
        ours, theirs = analyse(first, recording), analyse(second, recording)
        assert any("tau_s" in record for record in ours), f"{recording.name} gave no fit"
        numbers = identical = 0
        for one, other in zip(ours, theirs, strict=True):
            assert one.keys() == other.keys(), (one, other)
            for key, value in one.items():
                where = f"{recording.name}, {one['id']}, {key}: {value} and {other[key]}"
                if isinstance(value, float):
                    assert math.isclose(value, other[key], rel_tol=FOUR_DIGITS), where
                    numbers, identical = numbers + 1, identical + (value == other[key])
                else:
                    assert value == other[key], where
        print(f"{recording.name}: {numbers} numbers agree, {identical} of them in every digit")


def analyse(binary: str, recording: Path) -> list[dict[str, Any]]:
    command = [*shlex.split(binary), "analyze", "--json", "--events", str(recording)]
    return [json.loads(line) for line in subprocess.check_output(command).splitlines()]


def same_database(folder: Path, first: str, second: str) -> None:
    """Each in turn serves the cycles and traces that the other stored, and counts on from them."""
    kept: dict[int, Any] = {}
    for binary in (first, second, first):
        newest = (len(committed(folder / "data/grindgate.db", "cycles")) if kept else 0) + 3
        with gateway(folder, binary) as cycles:
            fetch(f"{cycles}/{newest}")
            served = {n: fetch(f"{cycles}/{n}") for n in range(1, newest + 1)}
            assert all(served[n] == cycle for n, cycle in kept.items()), "a stored cycle differs"
            assert all(cycle["trace"] for cycle in served.values())
            kept = served
    assert [file.name for file in (folder / "data").glob("*.db")] == ["grindgate.db"]
    print(f"{len(kept)} cycles and their traces passed from one to the other and back")


@contextmanager
def gateway(folder: Path, binary: str) -> Iterator[str]:
    """Runs it, and gives the address of its cycles."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        listen = f"127.0.0.1:{probe.getsockname()[1]}"
    config = {"version": 1, "gateway": {"id": "cell-7"}, "http": {"listen": listen}, **grinders()}
    (folder / "grindgate.yaml").write_text(json.dumps(config))
    command = [*shlex.split(binary), "run", "--config", str(folder / "grindgate.yaml")]
    with subprocess.Popen(command, env={**os.environ, "GRINDGATE_LOG": "warn"}) as process:
        try:
            yield f"http://{listen}/api/v1/machines/bore-1/cycles"
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0, "the gateway did not stop cleanly"


def fetch(url: str) -> Any:
    """Waits until it is there."""
    deadline = time.monotonic() + 180
    while True:
        try:
            with urllib.request.urlopen(url, timeout=30) as reply:
                return json.load(reply)
        except OSError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.2)


def names(folder: Path, *binaries: str) -> None:
    """Names are found in the hosts file and by DNS, and no module is loaded. Run it in a network
    and a mount namespace of its own."""
    for name, text in {
        "nsswitch.conf": "hosts: foreign files dns\npasswd: foreign files\n",
        "resolv.conf": "nameserver 127.0.0.1\n",
        "hosts": "127.0.0.8 listed.test\n",
    }.items():
        (folder / name).write_text(text)
        subprocess.run(["mount", "--bind", folder / name, f"/etc/{name}"], check=True)
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    server = socket.socket(type=socket.SOCK_DGRAM)
    server.bind(("127.0.0.1", 53))
    threading.Thread(target=serve_dns, args=[server], daemon=True).start()

    def traced(*command: str) -> str:
        strace = ["strace", "--follow-forks", "--trace=openat", *command]
        return subprocess.run(strace, capture_output=True, text=True, check=False).stderr

    assert "libnss_foreign" in traced("getent", "hosts", "listed.test"), "the trace shows nothing"
    for binary in binaries:
        for name, address in {"listed.test": "127.0.0.8", "served.test": DNS_ANSWER}.items():
            said = traced(*shlex.split(binary), "health", "--listen", f"{name}:9")
            assert f"no gateway answers at {address}:9" in said and "libnss_" not in said, said
    print("names are found in /etc/hosts and by DNS, and no module is loaded")


def serve_dns(server: socket.socket) -> None:
    """Gives one IPv4 address for any name (RFC 1035, 4.1)."""
    while True:
        query, client = server.recvfrom(512)
        question = query[12 : query.index(0, 12) + 5]
        wants_address = question.endswith(struct.pack("!HH", 1, 1))
        record = struct.pack("!HHHIH", 0xC00C, 1, 1, 60, 4) + socket.inet_aton(DNS_ANSWER)
        header = query[:2] + struct.pack("!5H", 0x8180, 1, wants_address, 0, 0)
        server.sendto(header + question + record * wants_address, client)


if __name__ == "__main__":
    check, scratch, *binaries = sys.argv[1:]
    checks: dict[str, Any] = {f.__name__: f for f in (same_numbers, same_database, names)}
    checks[check](Path(scratch), *binaries)
