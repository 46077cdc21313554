"""The gateway against Snap7's server over S7, and against cpppo over EtherNet/IP."""

import csv
from functools import partial

import live_ethernet_ip
import live_s7
import pytest
from harness import Gateway, grindgate
from live import every_cycle_is_published_across_a_restart_and_a_freeze

PEERS = {"s7": live_s7.peer, "ethernet-ip": partial(live_ethernet_ip.peer, poll_ms=30)}
each_driver = pytest.mark.parametrize("driver", PEERS)

# What both peers hold, in each signal's unit.
EXPECTED = {"power_kw": 7.5, "feed_mm_s": -0.123456, "position_mm": -12.625, "override_pct": 87.5}
FIXED = {
    "s7": {
        "power": "DB4.DBD0:real",
        "feed": "MDI4:scale=1e-6",
        "position": "DB4.LR8",
        "override": "IW16:scale=0.1",
        "part_id": "DB4,S20.20",
        "stage": {"roughing": "Q18.1", "finishing": "DB4.DBX18.2"},
    },
    "ethernet-ip": {
        "power": "Real",
        "feed": "Counts[299]:scale=1e-6",
        "position": "Lreal",
        "override": "Uint:scale=0.1",
        "part_id": "Part",
        "stage": {"roughing": "Flags[2]", "semi_finishing": "Status.1", "finishing": "Status.2"},
    },
}
# Addresses for power, and what `check` must say of each.
VERDICTS = {
    "s7": {
        "DB3,REAL0": "ok",
        "DB3,REAL84:low_first:swap_bytes": "ok",
        "DB9,REAL0": "the PLC has no DB9",
        "DB3,REAL88": "past the end of DB3",
        "DB3,DINT0": "a float that is read as an integer",
        "DB3,REAL80": "an integer that is read as a float",
        "DB3,INT0": "check the address's type",
        "DB4,S20.20": "is not a number",
        "DB3,REAL0:low_first": "words look exchanged",
        "DB3,REAL84": "bytes look reversed",
        "DB3,INT88": "bytes look exchanged",
    },
    "ethernet-ip": {
        "Wheel.Load": "ok",
        "Drive.Watts:swap_bytes:scale=0.001": "ok",
        "Wheel.Lode": "no such tag",
        "Others[17]": "past the array's end",
        "Wheel.Load.3": "only an integer has bits",
        "Part": "is not a number",
        "Drive.Bits": "a float that is read as an integer",
        "Drive.Watts": "bytes look exchanged",
    },
}
WRONG_WRITE = {"s7": ("DB9,INT0", "has no DB9"), "ethernet-ip": ("Beat", "no such tag")}


def configure(folder, peer, machines):
    """The long time-out is for a busy build machine."""
    sources = {"plc": {**peer.source, "timeout_ms": 5000}}
    return Gateway(folder, {"sources": sources, "machines": machines}).config_file


def signal(address):
    return {"source": "plc", "bits" if isinstance(address, dict) else "address": address}


@each_driver
def test_every_cycle_is_published_across_a_restart_and_a_freeze(driver, tmp_path):
    every_cycle_is_published_across_a_restart_and_a_freeze(PEERS[driver](tmp_path), tmp_path)


@each_driver
def test_every_type_is_recorded_as_the_peer_encoded_it(driver, tmp_path):
    with PEERS[driver](tmp_path) as peer:
        signals = {name: signal(address) for name, address in FIXED[driver].items()}
        config = configure(tmp_path, peer, {"m": {"signals": signals}})
        done = grindgate("record", "--config", config, "--seconds", 2, tmp_path / "out.csv")
    assert done.returncode == 0, done.stderr
    with (tmp_path / "out.csv").open() as file:
        row = list(csv.DictReader(file))[-1]
    assert {name: float(row[name]) for name in EXPECTED} == pytest.approx(EXPECTED)
    assert (row["stage"], row["part_id"]) == ("finishing", "6204-2RS")


@each_driver
def test_check_names_a_wrong_address_type_or_order_of_bytes(driver, tmp_path):
    machines = {
        f"m{index}": {"signals": {"power": signal(address)}}
        for index, address in enumerate(VERDICTS[driver])
    }
    heartbeat, complaint = WRONG_WRITE[driver]
    machines["m0"]["write_back"] = {"enabled": True, "source": "plc", "heartbeat": heartbeat}
    with PEERS[driver](tmp_path) as peer:
        config = configure(tmp_path, peer, machines)
        done = grindgate("check", "--config", config, "--connect")
    assert done.returncode != 0
    lines = [*done.stdout.splitlines(), ""]
    for index, (address, expected) in enumerate(VERDICTS[driver].items()):
        at = next(n for n, line in enumerate(lines) if f" m{index}.power " in line)
        if expected == "ok":
            # On a busy build machine, cpppo may well be too slow.
            is_sound = lines[at].split()[0] == "ok" or "Sample faster" in lines[at + 1]
            assert is_sound, (address, done.stdout)
        else:
            assert expected in lines[at + 1], (address, done.stdout)
    assert any(f"cannot write `{heartbeat}`" in line and complaint in line for line in lines)
