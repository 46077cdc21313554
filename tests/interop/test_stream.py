"""The `stream` driver: a simulated grinder, the shipped example, and programs that misbehave."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import yaml
from grinders import grinders
from harness import ROOT, Gateway, Process, free_port, grindgate, port_is_open, wait_for
from live import every_cycle_is_published_across_a_restart_and_a_freeze
from live_stream import Program, server
from usage import Usage

MISFIT = Path(__file__).parent / "peers/stream_misfit.py"


@pytest.mark.parametrize(
    ("peer", "form"), [(Program, "plain"), (Program, "blocks"), (server, "stamped")]
)
def test_every_cycle_is_published_across_a_restart_and_a_freeze(peer, form, tmp_path):
    every_cycle_is_published_across_a_restart_and_a_freeze(peer(tmp_path, form), tmp_path)


def test_the_example_gives_its_tau_as_a_program_and_as_a_server(tmp_path, broker, subscriber):
    shipped = ROOT / "config/stream.yaml"
    checked = grindgate("check", "--connect", "--seconds", 1, "--config", shipped)
    assert checked.returncode == 0, checked.stdout + checked.stderr

    config, port = yaml.safe_load(shipped.read_text()), free_port()
    command = [sys.executable, shipped.parent / config["sources"]["cnc"]["command"][1]]
    sources = {"cnc": {"driver": "stream", "connect": f"tcp://127.0.0.1:{port}"}}
    config = {"sources": sources, "machines": config["machines"], "mqtt": {"url": broker.url}}
    with Process([*command, "127.0.0.1", port], tmp_path / "example.log"):
        wait_for(lambda: port_is_open(port), "the example to listen")
        with Gateway(tmp_path, config):
            good = wait_for(
                lambda: [c for c in subscriber.payloads("/cycle") if c["fit"] == "good"], "a part"
            )
    assert good[0]["tau_s"] == pytest.approx(0.6, rel=0.05)


def misfit(*arguments, signals=None, **settings):
    source = {"driver": "stream", "command": [sys.executable, str(MISFIT), *arguments], **settings}
    signals = {k: {"source": "s", "address": v} for k, v in (signals or {"power": "kw"}).items()}
    return {"sources": {"s": source}, "machines": {"m": {"signals": signals}}}


def enrolled(folder, count):
    def pids():
        found = (folder / "pids").read_text().split() if (folder / "pids").exists() else []
        return len(found) >= count and [int(pid) for pid in found]

    return wait_for(pids, f"{count} processes")


def stat(pid):
    """Its state and its parent; None once it has been reaped."""
    try:
        state, parent = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()[:2]
    except OSError:
        return None
    return state, int(parent)


def children(pid):
    everyone = {int(p.name): stat(p.name) for p in Path("/proc").iterdir() if p.name.isdigit()}
    return [child for child, found in everyone.items() if found and found[1] == pid]


def test_a_program_that_hangs_is_restarted_and_nothing_of_it_is_left(tmp_path):
    with Gateway(tmp_path, misfit("hang", silence_ms=300)) as gateway:
        first_run = enrolled(tmp_path, 4)[:3]
        assert [stat(pid) for pid in first_run] == [None] * 3
        assert "has sent no line for 0.3 s" in gateway.output()


def test_a_gateway_that_is_killed_leaves_nothing_running(tmp_path):
    with Gateway(tmp_path, misfit("hang", silence_ms=600_000)) as gateway:
        gateway.wait_ready()
        pids, [keeper] = enrolled(tmp_path, 3), children(gateway.child.pid)
        assert all(map(stat, pids))
        gateway.kill()
        wait_for(lambda: not any(map(stat, pids)), "the program's family to end", 10)
        wait_for(lambda: (stat(keeper) or "Z")[0] == "Z", "the keeper to end", 10)


def test_a_gateway_that_stops_lets_the_program_close_its_device(tmp_path):
    with Gateway(tmp_path, misfit("tidy")) as gateway:
        gateway.wait_ready()
        assert gateway.stop() == 0
    assert (tmp_path / "closed").exists()
    assert not any(map(stat, enrolled(tmp_path, 3)))


def test_as_the_first_process_of_a_container_it_leaves_no_zombie(tmp_path):
    contained = ["unshare", "--pid", "--mount-proc", "--kill-child"]
    contained += [] if os.geteuid() == 0 else ["--map-root-user"]
    if subprocess.run([*contained, "true"], check=False).returncode != 0:
        pytest.skip("this user may not make a PID namespace")
    gateway = Gateway(tmp_path, misfit("litter"))
    gateway.command = contained + gateway.command

    def only_line():
        """The keeper, if it and a living program are all that the gateway has below it."""
        [first] = children(gateway.child.pid)
        below = [(keeper, children(keeper)) for keeper in children(first)]
        is_clean = len(below) == 1 and len(below[0][1]) == 1 and stat(below[0][1][0])[0] != "Z"
        return is_clean and below[0][0]

    with gateway:
        gateway.wait_ready()
        os.kill(wait_for(only_line, "the orphans to be reaped", 10), signal.SIGKILL)
        enrolled(tmp_path, 2)
        gateway.wait_ready()
        wait_for(only_line, "what the killed keeper left to be reaped", 10)


def test_the_program_gets_no_secret_and_no_shell_and_its_own_is_not_logged(tmp_path):
    words = ["$HOME; touch made", "*", "a b"]
    config = misfit("pry", *words, env={"CNC_PASSWORD": "${CNC}"})
    config["mqtt"] = {"url": f"mqtt://127.0.0.1:{free_port()}", "username": "u", "password": "${X}"}
    secrets = {"X": "the-brokers", "CNC": "the-controls", "NAMED_NOWHERE": "the-clouds"}
    with Gateway(tmp_path, config, secrets) as gateway:
        wait_for(lambda: "ended with code 1" in gateway.get("/readyz")[1], "the program's end")
        shown = gateway.get("/readyz")[1] + gateway.output()
    assert "the program says: cannot log in with ${CNC_PASSWORD}" in shown
    assert "the-controls" not in shown
    seen = json.loads((tmp_path / "seen").read_text())
    assert (seen["argv"], seen["fds"]) == (words, [0, 1, 2])
    assert seen["env"].pop("CNC_PASSWORD") == "the-controls"
    # Python adds LC_CTYPE itself.
    allowed = {"PATH", "HOME", "LANG", "LC_ALL", "LC_CTYPE", "TZ", "TMPDIR", "PYTHONUNBUFFERED"}
    assert {"PATH"} <= set(seen["env"]) <= allowed
    assert "the-brokers" not in seen["keeper"]


@pytest.mark.parametrize(
    ("what", "said"),
    [
        ("lines", "faster than they are read"),
        ("samples", "faster than they are read"),
        ("one-line", "sends nothing usable; a line is longer than 1 MiB"),
        ("noise", "sends nothing usable; a line is not"),
        ("stderr", "the program says more, which is left out"),
    ],
)
def test_a_flood_is_named_and_costs_neither_memory_nor_another_machine(what, said, tmp_path):
    config, other = misfit("flood", what, start_ms=3000), grinders(speed=10)
    with Gateway(tmp_path, {key: config[key] | other[key] for key in config}) as gateway:
        usage = Usage(gateway)
        wait_for(lambda: said in gateway.output(), said)

        def parts():
            time.sleep(0.3)
            return gateway.metric("grindgate_cycles_total", machine="bore-1") or 0

        before = parts()
        wait_for(lambda: parts() > before, "the other machine's next part")
        assert usage.peak_memory_mib() < 120
        assert gateway.stop() == 0
    assert len(gateway.output()) < 20_000 and "\x1b" not in gateway.output()


def check(folder, config, seconds):
    file = Gateway(folder, config).config_file
    done = grindgate("check", "--connect", "--seconds", seconds, "--config", file)
    assert done.returncode != 0
    return " ".join((done.stdout + done.stderr).split())


def test_check_names_a_wrong_key_type_and_byte_order(tmp_path):
    signals = {"power": "swapped", "feed": "feed", "override": "state", "position": "axis"}
    said = check(tmp_path, misfit("mixed_up", signals=signals), 2)
    assert "no line has had a value for the key `feed`. Did you mean `feed_rate`?" in said
    assert '"running" is not a number' in said
    assert "the key `axis` holds an object" in said
    assert "no unit explains that size" in said
    assert "is not a JSON object: `Connecting...`" in said


def test_check_names_a_time_in_seconds_and_a_missing_program(tmp_path):
    config = misfit("seconds")
    config["sources"]["t"] = {"driver": "stream", "command": ["python3 focas.py"]}
    config["machines"]["m"]["signals"]["feed"] = {"source": "t", "address": "feed"}
    said = check(tmp_path, config, 5)
    assert "`time_ms` runs much slower than real time" in said
    assert "cannot start `python3`: No such file" in said and "There is no shell" in said
