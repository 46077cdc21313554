"""The OPC UA driver against node-opcua: a certificate chain, a plant's authority, a slow node."""

import asyncio
import json
import shutil
import threading
from contextlib import contextmanager

import pytest
from harness import Gateway, grindgate, wait_for
from loop.plc import Plc
from loop.servers import NodeOpcua
from peers.authority import Holder

ROOT = Holder("Plant root")
LINE = Holder("Line 7", ROOT)
# A longer key than the gateway's, so that the two signatures differ in size.
CONTROL = Holder("Control", LINE, host="127.0.0.1", bits=3072)
POWER = "nsu=urn:plant:cnc;s=plc.Power"
SECURE = ["--security", "sign_and_encrypt"]


@contextmanager
def serving(folder, **options):
    server, loop = NodeOpcua(folder, [Plc("plc")], **options), asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        asyncio.run_coroutine_threadsafe(server.start(), loop).result()
        yield f"opc.tcp://127.0.0.1:{server.port}"
    finally:
        asyncio.run_coroutine_threadsafe(server.stop(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()


@pytest.fixture(scope="module")
def endpoint(tmp_path_factory):
    """It sends its certificate with those of both authorities above it."""
    folder = tmp_path_factory.mktemp("node")
    with serving(folder, slow_read_ms=3500, **CONTROL.files(folder)) as url:
        yield url


@pytest.fixture(scope="module")
def data_dir(tmp_path_factory):
    """Shared, so that one client certificate is made."""
    return tmp_path_factory.mktemp("data")


def browse(endpoint, data_dir, *options):
    env = {"GRINDGATE_OPCUA_PASSWORD": "secret"}
    return grindgate("browse", endpoint, "--data-dir", data_dir, "--root", POWER, *options, env=env)


def stock(data_dir, **folders):
    for name in ("trusted", "issuers", "crl"):
        folder = data_dir / "opcua" / name
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        for index, content in enumerate(folders.get(name, [])):
            (folder / f"file-{index}").write_bytes(content)


def source(endpoint, **settings):
    return {"cnc": {"driver": "opcua", "endpoint": endpoint, "security": "none", **settings}}


@pytest.mark.parametrize(
    "options",
    [
        "--security none",
        "--security none --username operator --allow-unprotected-password",
        "--security sign --policy basic256sha256 --username operator",
        "--security sign_and_encrypt --policy aes128_sha256_rsaoaep",
        "--security sign_and_encrypt --policy aes256_sha256_rsapss --username operator",
    ],
)
def test_a_server_that_sends_its_chain_is_read(endpoint, data_dir, options):
    pinned = [] if "none" in options else ["--server-thumbprint", CONTROL.thumbprint]
    ran = browse(endpoint, data_dir, *options.split(), *pinned)
    assert (ran.returncode, "plc.Power" in ran.stdout) == (0, True), ran.stderr


def test_the_thumbprint_on_offer_is_that_of_the_servers_own_certificate(endpoint):
    offers = grindgate("browse", endpoint, "--endpoints", "--json").stdout.splitlines()
    assert {json.loads(offer)["server_thumbprint"] for offer in offers} == {CONTROL.thumbprint}


LISTS = [ROOT.revocation_list(), LINE.revocation_list()]
IMPOSTOR = Holder("Plant root")


@pytest.mark.parametrize(
    ("trusted", "lists", "refusal"),
    [
        ([ROOT], LISTS, None),
        ([LINE], LISTS[1:], None),
        ([CONTROL], [], None),
        ([], LISTS, "which `CN=Line 7` issued"),
        ([IMPOSTOR], [IMPOSTOR.revocation_list(), *LISTS], "does not trust"),
        ([ROOT], LISTS[:1], "no revocation list"),
        ([ROOT], [IMPOSTOR.revocation_list(), LISTS[1]], "no revocation list"),
        ([ROOT], [*LISTS, LINE.revocation_list([CONTROL])], "is revoked"),
        ([ROOT], [ROOT.revocation_list([LINE]), LISTS[1]], "is revoked"),
        ([ROOT, CONTROL], [LINE.revocation_list([CONTROL])], "is revoked"),
    ],
    ids=range(10),
)
def test_trust_by_an_authority_needs_its_lists_and_ends_with_a_revocation(
    endpoint, data_dir, trusted, lists, refusal
):
    stock(data_dir, trusted=[b"".join(holder.pem for holder in trusted)], crl=lists)
    ran = browse(endpoint, data_dir, *SECURE)
    assert ran.returncode == (1 if refusal else 0), ran.stderr
    assert (refusal or "") in ran.stderr


def test_an_authority_vouches_only_for_the_host_that_it_named(endpoint, data_dir, tmp_path):
    stock(data_dir, trusted=[ROOT.pem], crl=[ROOT.revocation_list([], -1), LISTS[1]])
    by_name = endpoint.replace("127.0.0.1", "localhost")
    refused = browse(by_name, data_dir, *SECURE)
    assert "does not name the host localhost, but [127.0.0.1]" in refused.stderr

    settings = {"security": "sign", "check_host_name": False, "pki_dir": str(data_dir / "opcua")}
    machine = {"signals": {"power": {"source": "cnc", "address": POWER}}}
    gateway = Gateway(
        tmp_path, {"sources": source(by_name, **settings), "machines": {"m": machine}}
    )
    checked = grindgate("check", "--connect", "--seconds", 1, "--config", gateway.config_file)
    assert checked.returncode == 0, checked.stdout
    assert "is out of date" in checked.stdout


@pytest.mark.parametrize("mode", ["subscribe", "poll"])
def test_a_node_that_takes_longer_than_the_time_out_costs_no_session(endpoint, tmp_path, mode):
    def at(address):
        return {"source": "cnc", "address": address}

    slow, part_id = "nsu=urn:plant:cnc;s=Slow", "nsu=urn:plant:cnc;s=Bytes;index=1"
    machines = {
        "quick": {"signals": {"power": at(POWER), "part_id": at(part_id)}},
        "slow": {"signals": {"power": {**at(slow), "unit": "W"}}},
    }
    config = {"sources": source(endpoint, mode=mode), "machines": machines}
    with Gateway(tmp_path, config) as gateway:
        wait_for(lambda: "s=Slow` takes" in gateway.output(), "the slow node to be named")
        wait_for(
            lambda: gateway.metric("grindgate_power_watts", machine="slow") == 1500, "its value"
        )
        wait_for(lambda: gateway.metric("grindgate_power_watts", machine="quick"), "the other's")
        gateway.wait_ready()
        assert gateway.metric("grindgate_source_reconnects_total") == 0
