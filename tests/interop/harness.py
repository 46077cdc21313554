"""The processes that interop tests start: the gateway, Mosquitto and a subscriber."""

import json
import os
import random
import shutil
import signal
import socket
import subprocess
import threading
import time
import urllib.error
import urllib.request
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

import paho.mqtt.client as mqtt

ROOT = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("GRINDGATE", ROOT / "target/debug/grindgate")).resolve()

T = TypeVar("T")


# Below those that Linux gives to outgoing connections, so none takes a port while its peer restarts.
PORTS = range(20_000, 32_000)
_reserved: deque[socket.socket] = deque()
MOST_RESERVED = 256


def free_port() -> int:
    """A loopback port that nothing listens on, and that no test beside this one will be given."""
    for port in random.SystemRandom().sample(PORTS, 100):
        # A name for a Unix socket is a lock that every process sees, and that none can leave behind.
        lock = socket.socket(socket.AF_UNIX)
        try:
            lock.bind(f"\0grindgate-test-port-{port}")
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            lock.close()
            continue
        _reserved.append(lock)
        if len(_reserved) > MOST_RESERVED:
            _reserved.popleft().close()
        return port
    raise OSError(f"no port is free in {PORTS}")


def port_is_open(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition: Callable[[], T | None], what: str, timeout_s: float = 60) -> T:
    """Polls until the condition gives something true, and returns that."""
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout_s} s for {what}")
        time.sleep(0.05)
    return found


def run(
    *command: object, timeout_s: float = 120, **options: Any
) -> subprocess.CompletedProcess[str]:
    """Runs a command to its end."""
    words = [str(word) for word in command]
    return subprocess.run(
        words, capture_output=True, text=True, timeout=timeout_s, check=False, **options
    )


def grindgate(
    *args: object, env: Mapping[str, str] | None = None, timeout_s: float = 120
) -> subprocess.CompletedProcess[str]:
    return run(BINARY, *args, timeout_s=timeout_s, env={**os.environ, **(env or {})})


class Process:
    """A child whose output goes to a file. As a context manager it starts, and is always ended."""

    def __init__(
        self, command: Sequence[object], log: Path, env: Mapping[str, str] | None = None
    ) -> None:
        self.command = [str(word) for word in command]
        self.log = log
        self.env = {**os.environ, **(env or {})}
        self.child: subprocess.Popen[bytes] | None = None

    def start(self) -> Self:
        """Starts it, or starts it again after `stop` or `kill`."""
        with self.log.open("ab") as log:
            self.child = subprocess.Popen(
                self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=self.env
            )
        return self

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def send(self, number: signal.Signals) -> None:
        if self.child:
            self.child.send_signal(number)

    def stop(self) -> int | None:
        """Sends SIGTERM and returns the exit code."""
        self.send(signal.SIGTERM)
        return self.child.wait(30) if self.child else None

    def kill(self) -> None:
        if self.child:
            self.child.kill()
            self.child.wait()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, failure: object, *_: object) -> None:
        code = self.child.poll() if self.child else None
        self.kill()
        if failure:
            ended = "" if code is None else f", which had ended with code {code}"
            print(f"--- {self.log.name}{ended} ---\n{self.output()[-4000:]}")


class Gateway(Process):
    """`grindgate run` on a configuration, to which `version`, `gateway` and `http` are added."""

    def __init__(
        self, folder: Path, config: Mapping[str, Any], env: Mapping[str, str] | None = None
    ) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.config_file = folder / "grindgate.yaml"
        self.configure(config)
        command = [BINARY, "run", "--config", self.config_file]
        super().__init__(command, folder / "gateway.log", env)

    def configure(self, config: Mapping[str, Any]) -> None:
        """Writes the configuration file. JSON is YAML."""
        base = {
            "version": 1,
            "gateway": {"id": "cell-7", "data_dir": "data"},
            "http": {"listen": f"127.0.0.1:{self.port}"},
        }
        self.config_file.write_text(json.dumps({**base, **config}, indent=1))

    def get(self, path: str) -> tuple[int, str]:
        """The status and body; status 0 while nothing listens."""
        try:
            with urllib.request.urlopen(f"http://127.0.0.1:{self.port}{path}", timeout=10) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as reply:
            return reply.code, reply.read().decode()
        except OSError:
            return 0, ""

    def wait_ready(self) -> None:
        wait_for(lambda: self.get("/readyz")[0] == 200, "the gateway to be ready")

    def metric(self, name: str, **labels: str) -> float | None:
        """The sum of the series with this name and these labels, if there are any."""
        values = [
            float(line.rsplit(" ", 1)[1])
            for line in self.get("/metrics")[1].splitlines()
            if line.startswith((name + "{", name + " "))
            and all(f'{key}="{value}"' in line for key, value in labels.items())
        ]
        return sum(values) if values else None


class Mosquitto(Process):
    """A broker on loopback. `settings` are further lines of its configuration."""

    def __init__(self, folder: Path, settings: str = "allow_anonymous true") -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        config = folder / "mosquitto.conf"
        # Started as root it would change user, and could no longer read the test's files.
        config.write_text(
            f"user root\nmax_queued_messages 0\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )
        program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
        super().__init__([program, "-c", config], folder / "mosquitto.log")

    def start(self) -> Self:
        super().start()
        wait_for(lambda: port_is_open(self.port), "Mosquitto to listen")
        return self


class Message(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    retained: bool
    arrived_s: float


class Subscriber:
    """Collects a broker's messages at QoS 1. With a `client_id` its session is persistent."""

    def __init__(self, port: int, topic: str = "#", client_id: str = "") -> None:
        self.port = port
        self.messages: list[Message] = []
        self.subscribed = threading.Event()
        self.client = mqtt.Client(client_id=client_id, clean_session=not client_id)
        self.client.reconnect_delay_set(1, 1)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self.client.on_subscribe = lambda *_: self.subscribed.set()
        self.client.on_message = lambda _client, _data, got: self.messages.append(
            Message(got.topic, got.payload, got.qos, bool(got.retain), time.time())
        )

    def payloads(self, topic_end: str) -> list[dict[str, Any]]:
        """The JSON payloads so far on topics that end like this."""
        return [
            json.loads(message.payload)
            for message in list(self.messages)
            if message.topic.endswith(topic_end) and message.payload
        ]

    def __enter__(self) -> Self:
        self.client.connect("127.0.0.1", self.port)
        self.client.loop_start()
        wait_for(self.subscribed.is_set, "the subscription")
        return self

    def __exit__(self, *_: object) -> None:
        self.client.disconnect()
        self.client.loop_stop()
