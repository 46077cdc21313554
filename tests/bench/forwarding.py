"""One machine from OPC UA to MQTT: the whole gateway, and Node-RED merely forwarding."""

import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cell_process import Cell, node
from harness import ROOT, Gateway, Mosquitto, Process, Subscriber, free_port, wait_for
from usage import Usage

SAMPLING_MS = 20
WARM_UP_S, MEASURE_S = 30, 60
MODULES = ROOT / "target/bench/node_modules"


def gateway(folder: Path, cell: Cell, broker: Mosquitto) -> Process:
    config = cell.config(sampling_ms=SAMPLING_MS)
    del config["sources"]["cabinet"]
    signals = config["machines"]["bore-1"]["signals"]
    del signals["part_id"]
    signals["power"] = {"source": "cnc", "address": node("Power")}
    return Gateway(folder, {**config, "mqtt": {"url": broker.url}})


def node_red(folder: Path, cell: Cell, broker: Mosquitto) -> Process:
    def subscribe(name: str) -> dict[str, Any]:
        topic = {"p": "topic", "v": f"ns=2;s={name}", "vt": "str"}
        return {"id": name, "type": "inject", "once": True, "props": [topic], "wires": [["opcua"]]}

    client = {"endpoint": "cnc", "action": "subscribe", "time": SAMPLING_MS, "timeUnit": "ms"}
    wired = [
        *map(subscribe, ["Power", "Stage", "Feed"]),
        {"id": "opcua", "type": "OpcUa-Client", **client, "wires": [["out"], [], []]},
        {"id": "out", "type": "mqtt out", "broker": "broker", "qos": "0", "wires": []},
    ]
    open_endpoint = {"secpol": "None", "secmode": "None", "none": True}
    flows = [
        {"id": "tab", "type": "tab"},
        {"id": "cnc", "type": "OpcUa-Endpoint", "endpoint": cell.endpoint, **open_endpoint},
        {"id": "broker", "type": "mqtt-broker", "broker": "127.0.0.1", "port": broker.port},
        *({**each, "z": "tab", "x": 0, "y": 0} for each in wired),
    ]
    settings = {
        "uiHost": "127.0.0.1",
        "uiPort": free_port(),
        "httpAdminRoot": False,
        "flowFile": "flows.json",
        "telemetry": {"enabled": False, "updateNotification": False},
        "externalModules": {"palette": {"allowInstall": False}},
    }
    folder.mkdir()
    (folder / "flows.json").write_text(json.dumps(flows))
    (folder / "settings.js").write_text(f"module.exports = {json.dumps(settings)};")
    command = ["node", MODULES / "node-red/red.js", "--no-telemetry", "--userDir", folder]
    return Process(command, folder / "node-red.log", {"HOME": str(folder)})


def beside_node_red(folder: Path) -> Iterator[str]:
    costs = []
    for make, topic_end in ((gateway, "/cycle"), (node_red, "s=Power")):
        name = make.__name__
        with (
            Cell(folder / f"{name}-cell", sampling_ms=SAMPLING_MS) as cell,
            Mosquitto(folder / f"{name}-broker") as broker,
            Subscriber(broker.port) as subscriber,
            make(folder / name, cell, broker) as process,
        ):
            wait_for(lambda: len(subscriber.messages) > 2, "messages")
            cell.do("grind 100")
            time.sleep(WARM_UP_S)
            before, usage = len(subscriber.messages), Usage(process)
            time.sleep(MEASURE_S)
            core_pct, memory_mib = usage.core_pct(), usage.memory_mib()
            count = sum(m.topic.endswith(topic_end) for m in subscriber.messages[before:])
        assert count, f"{name} forwarded nothing"
        costs.append((core_pct, memory_mib))
        yield f"{name}: {core_pct:.2f} % of a core, {memory_mib:.1f} MiB, {count} of {topic_end}"
    cpu, memory = (theirs / ours for ours, theirs in zip(*costs, strict=True))
    yield f"Node-RED takes {cpu:.1f} times the CPU and {memory:.1f} times the memory"
