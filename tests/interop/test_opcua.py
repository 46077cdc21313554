"""The OPC UA driver and `browse` against asyncua. Run with `-s` to see the recovery times."""

import json
import re
import shutil
import signal
import stat
import time
from contextlib import contextmanager

import pytest
from harness import Gateway, grindgate, wait_for
from peers.cell_process import Cell, node, thumbprint

PASSWORD = "s3cr3t: #{grind}'"
POLICIES = {
    "basic256sha256": "Basic256Sha256",
    "aes128_sha256_rsaoaep": "Aes128Sha256RsaOaep",
    "aes256_sha256_rsapss": "Aes256Sha256RsaPss",
}
MODES = {"sign": "Sign", "sign_and_encrypt": "SignAndEncrypt"}
ENCRYPTED = ["Basic256Sha256_SignAndEncrypt"]


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    """Every policy and mode, and no anonymous log-in."""
    policies = [f"{policy}_{mode}" for policy in POLICIES.values() for mode in MODES.values()]
    with Cell(tmp_path_factory.mktemp("secure"), policies=policies, password=PASSWORD) as cell:
        yield cell


@pytest.fixture(scope="module")
def data_dir(tmp_path_factory):
    """Shared, so that one client certificate is made."""
    return tmp_path_factory.mktemp("data")


@contextmanager
def gateway_for(cell, folder, env=None, address=None, **settings):
    """A gateway that logs in with a password over an encrypted channel, and reads power."""
    source = {
        "driver": "opcua",
        "endpoint": cell.endpoint,
        "security": "sign_and_encrypt",
        "server_thumbprint": thumbprint(cell.folder / "server.der"),
        "username": "operator",
        "password": "${CNC_PASSWORD}",
        **settings,
    }
    power = {"source": "cnc", "address": address or node("Power")}
    config = {
        "sources": {"cnc": {key: value for key, value in source.items() if value is not None}},
        "machines": {"bore-1": {"signals": {"power": power}}},
    }
    with Gateway(folder, config, {"CNC_PASSWORD": PASSWORD, **(env or {})}) as gateway:
        yield gateway


def wait_for_data(gateway, timeout_s=60):
    """Waits for a stream of changes, since a first value comes even from a dead subscription."""
    wait_for(lambda: gateway.get("/healthz")[0], "the gateway")
    before = gateway.metric("grindgate_samples_total", source="cnc") or 0

    def flowing():
        return (gateway.metric("grindgate_samples_total", source="cnc") or 0) >= before + 10

    wait_for(flowing, "data", timeout_s)


def wait_for_log(gateway, *phrases):
    def line():
        lines = gateway.output().splitlines()
        return next((line for line in lines if all(p in line for p in phrases)), None)

    return wait_for(line, f"a log line with {phrases}")


def browse(cell, data_dir, *options, password=PASSWORD):
    pinned = ["--server-thumbprint", thumbprint(cell.folder / "server.der")]
    env = {"GRINDGATE_OPCUA_PASSWORD": password}
    return grindgate("browse", cell.endpoint, "--data-dir", data_dir, *pinned, *options, env=env)


@pytest.mark.parametrize("mode", ["subscribe", "poll"])
def test_data_flows_within_10_s_of_a_restart_a_renumbering_and_a_freeze(tmp_path, mode):
    with (
        Cell(tmp_path / "cell", policies=ENCRYPTED, password=PASSWORD) as cell,
        gateway_for(cell, tmp_path, mode=mode) as gateway,
    ):

        def wait_until_down():
            wait_for(lambda: gateway.metric("grindgate_source_up") == 0, "the loss", timeout_s=10)
            assert gateway.get("/readyz")[0] == 503

        def assert_recovers(what):
            started = time.monotonic()
            wait_for_data(gateway, timeout_s=10)
            print(f"{mode}, {what}: data after {time.monotonic() - started:.1f} s")
            # The variable that takes over the old id in a renumbering holds 666.
            watts = wait_for(lambda: gateway.metric("grindgate_power_watts"), "the power")
            assert watts == pytest.approx(3580, abs=200)

        wait_for_data(gateway)
        for what, renumbered in (("restart", False), ("renumbering", True)):
            cell.kill()
            wait_until_down()
            cell.options["renumbered"] = renumbered
            cell.start()
            assert_recovers(what)

        cell.send(signal.SIGSTOP)
        wait_until_down()
        wait_for_log(gateway, "cannot reach", "no answer")
        cell.send(signal.SIGCONT)
        assert_recovers("freeze")

        if mode == "subscribe":
            reconnects = gateway.metric("grindgate_source_reconnects_total")
            cell.do("stall")
            wait_for(
                lambda: gateway.metric("grindgate_source_reconnects_total") > reconnects,
                "the silent subscription to be noticed",
                timeout_s=10,
            )
            assert_recovers("silent subscription")

        cell.do("swap")
        wait_for_log(gateway, "renumbered its namespaces")
        wait_for(lambda: gateway.metric("grindgate_power_watts") == 666_000, "the URI's new node")


def test_each_side_is_told_which_certificate_to_trust(tmp_path):
    trusted = tmp_path / "trusted-clients"
    trusted.write_text("")
    pki = tmp_path / "data/opcua"
    options = {"policies": ENCRYPTED, "password": PASSWORD, "trusted_clients": str(trusted)}
    with (
        Cell(tmp_path / "cell", **options) as cell,
        gateway_for(cell, tmp_path, server_thumbprint=None) as gateway,
    ):
        line = wait_for_log(gateway, "does not trust", thumbprint(cell.folder / "server.der"))
        assert gateway.metric("grindgate_source_up") in (0, None)
        shutil.move(*re.search(r"move (\S+) into (\S+)\. ", line).groups())

        own = thumbprint(pki / "own/grindgate.der")
        wait_for_log(gateway, "On the server, trust", own)
        trusted.write_text(own)
        wait_for_data(gateway)

        assert gateway.stop() == 0
        gateway.start()
        wait_for_data(gateway)
        assert thumbprint(pki / "own/grindgate.der") == own
        assert stat.S_IMODE((pki / "own/key.pem").stat().st_mode) == 0o600


@pytest.mark.parametrize("password", [PASSWORD, "wr0ng-pa55word"])
def test_a_password_shows_in_no_log_metric_or_page(secure, tmp_path, data_dir, password):
    env = {"CNC_PASSWORD": password, "GRINDGATE_LOG": "trace"}
    with gateway_for(secure, tmp_path, env, pki_dir=str(data_dir / "opcua")) as gateway:
        if password == PASSWORD:
            wait_for_data(gateway)
        else:
            wait_for_log(gateway, "refuses the user `operator`", "Check `username` and `password`")
            wait_for(lambda: gateway.get("/readyz")[0] == 503, "the gateway")
        pages = [gateway.get(path) for path in ("/metrics", "/api/v1/status", "/", "/readyz")]
        assert [status for status, _ in pages[:3]] == [200] * 3
        gateway.stop()
        checked = grindgate("check", "--connect", "--config", gateway.config_file, env=env)
        texts = [gateway.output(), checked.stdout, checked.stderr, *(body for _, body in pages)]
    as_bytes = ", ".join(str(byte) for byte in password.encode())
    for form in (password[:6], password.encode().hex(), password[:4].encode().hex(" "), as_bytes):
        assert not any(form in text for text in texts), form


@pytest.mark.parametrize("login", ["password", "certificate"])
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_mode_and_log_in_works(secure, data_dir, policy, mode, login):
    user = secure.folder / "user"
    options = {
        "password": ["--username", "operator"],
        "certificate": ["--user-certificate", f"{user}.der", "--user-private-key", f"{user}.pem"],
    }[login]
    security = ["--security", mode, "--policy", policy]
    ran = browse(secure, data_dir, *security, *options, "--json", "--root", node("R"))
    assert ran.returncode == 0, ran.stderr
    assert json.loads(ran.stdout)["value"] == "[1.5, 2.5, 3.5, ...]"


def test_a_certificate_made_elsewhere_serves_as_the_clients_own(secure, tmp_path):
    user = secure.folder / "user"
    own = ["--certificate", f"{user}.der", "--private-key", f"{user}.pem"]
    ran = browse(secure, tmp_path, "--security", "sign", "--username", "operator", *own)
    assert ran.returncode == 0, ran.stderr
    assert not (tmp_path / "opcua/own").exists()


def test_browse_says_what_to_do_when_it_is_refused(secure, data_dir):
    unsecured = grindgate("browse", secure.endpoint)
    assert unsecured.returncode == 1
    assert "sign_and_encrypt (basic256sha256)" in unsecured.stderr
    assert "`--security`" in unsecured.stderr

    anonymous = browse(secure, data_dir, "--security", "sign")
    assert anonymous.returncode == 1
    assert "refuses an anonymous log-in" in anonymous.stderr

    wrong = browse(secure, data_dir, "--security", "sign", "--username", "operator", password="x")
    assert wrong.returncode == 1
    assert "refuses the user `operator`" in wrong.stderr

    offers = grindgate("browse", secure.endpoint, "--endpoints", "--json").stdout.splitlines()
    offers = [json.loads(line) for line in offers]
    assert {(o["security"], o["policy"]) for o in offers} == {
        (m, p) for m in MODES for p in POLICIES
    }
    assert {o["server_thumbprint"] for o in offers} == {thumbprint(secure.folder / "server.der")}


def test_an_address_from_browse_can_be_pasted_into_a_configuration(tmp_path):
    with Cell(tmp_path / "cell", policies=ENCRYPTED) as cell:
        for options, expected in (([], node("Power")), (["--paths"], "/Objects/Cnc/Power")):
            listed = browse(cell, tmp_path / "data", "--security", "sign_and_encrypt", *options)
            assert listed.returncode == 0, listed.stderr
            assert "RING" in listed.stdout and "\x1b" not in listed.stdout
            rows = [re.split(r"  +", line) for line in listed.stdout.splitlines()[1:]]
            assert len(rows) == 13
            assert sum(row[2] == "read, write" for row in rows) == 4
            (pasted,) = [row[0] for row in rows if row[0].endswith("Power'")]
            assert pasted == f"'{expected}'"
            anonymous = {"username": None, "password": None}
            with gateway_for(cell, tmp_path, address=pasted[1:-1], **anonymous) as gateway:
                wait_for_data(gateway)
