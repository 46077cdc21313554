"""The gateway as an installed service: its own user, `sudo` beside it, reloads and mounts."""

import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from grinders import grinders
from harness import BINARY, Gateway, grindgate, run, wait_for
from peers.cell_process import Cell, node, thumbprint

SERVICE, STRANGER = 64001, 64002
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as other users")


def as_user(uid, *args):
    """The command. It starts in the binary's folder, since those above may be closed to the user."""
    ids = [f"--reuid={uid}", f"--regid={uid}", "--clear-groups"]
    return ["env", "-C", BINARY.parent, "setpriv", *ids, f"./{BINARY.name}", *args]


def run_as(uid, *args, **options):
    return run(*as_user(uid, *args), **options)


def owners(folder):
    return {(path.stat().st_uid, path.stat().st_gid) for path in folder.rglob("*")}


@pytest.fixture
def home():
    """A folder that all may enter, with the service's empty data directory in it."""
    with tempfile.TemporaryDirectory() as name:
        home = Path(name)
        home.chmod(0o755)
        (home / "data").mkdir(0o750)
        os.chown(home / "data", SERVICE, SERVICE)
        yield home


def service(home, config):
    gateway = Gateway(home, config)
    gateway.command = [str(word) for word in as_user(SERVICE, *gateway.command[1:])]
    return gateway


def reload(gateway):
    return grindgate("reload", "--pid", gateway.child.pid)


@needs_root
def test_what_root_makes_for_opc_ua_serves_the_service_and_what_does_not_is_named(home, tmp_path):
    with Cell(tmp_path / "cell", policies=["Basic256Sha256_SignAndEncrypt"]) as cell:
        source = {"driver": "opcua", "endpoint": cell.endpoint, "security": "sign_and_encrypt"}
        machine = {"signals": {"power": {"source": "cnc", "address": node("Power")}}}
        gateway = Gateway(home, {"sources": {"cnc": source}, "machines": {"bore-1": machine}})
        check = ["check", "--config", gateway.config_file, "--connect"]
        pki = home / "data/opcua"

        def check_until(said, uid):
            """A slow machine may need longer to make a key, or to connect."""
            outputs = (run_as(uid, *check, "--seconds", seconds).stdout for seconds in (2, 8, 40))
            assert any(said in output for output in outputs), said

        check_until("does not trust", 0)
        trusted = pki / "trusted/cnc.der"
        shutil.copy(pki / f"rejected/{thumbprint(cell.folder / 'server.der')}.der", trusted)
        trusted.chmod(0o600)
        check_until(f"{trusted} belongs to user root", SERVICE)

        os.chown(trusted, SERVICE, SERVICE)
        check_until("cnc: connected", 0)
        assert owners(home / "data") == {(SERVICE, SERVICE)}
        check_until("cnc: connected", SERVICE)

        os.chown(pki / "own/key.pem", 0, 0)
        check_until(
            f"key.pem belongs to user root, and grindgate runs as user {SERVICE}. Run grindgate as "
            f"the owner, or change the owner with `sudo chown -R {SERVICE} {pki}`.",
            SERVICE,
        )


@needs_root
@pytest.mark.parametrize("database", [None, b"ruined" * 1000], ids=["new", "ruined"])
def test_the_service_carries_on_after_root_has_run_the_gateway(home, database):
    data = home / "data"
    if database:
        (data / "grindgate.db").write_bytes(database)
        os.chown(data / "grindgate.db", SERVICE, SERVICE)
    with Gateway(home, grinders()) as by_root:
        wait_for(lambda: by_root.get("/healthz")[0], "the gateway")
        wait_for(
            lambda: {"grindgate.reserve", "grindgate.db-wal"} <= set(os.listdir(data)), "files"
        )
    assert owners(data) == {(SERVICE, SERVICE)}
    with service(home, grinders()) as gateway:
        wait_for(lambda: gateway.get("/healthz")[0] == 200, "the service")
        assert gateway.stop() == 0

    os.chown(data / "grindgate.db", 0, 0)
    refused = run_as(SERVICE, "run", "--config", gateway.config_file)
    assert refused.returncode == 2
    assert "grindgate.db belongs to user root" in refused.stderr
    assert f"sudo chown -R {SERVICE} {data}`" in refused.stderr


def test_reload_tells_what_the_gateway_made_of_the_file(tmp_path):
    with Gateway(tmp_path, grinders(1)) as gateway:
        gateway.wait_ready()
        gateway.configure(grinders(2))
        assert reload(gateway).stdout == "reloaded\n"
        assert "bore-2" in gateway.get("/api/v1/machines")[1]

        gateway.configure({**grinders(1), "machnes": {}})
        refused = reload(gateway)
        assert refused.returncode == 2 and "machnes" in refused.stderr
        # This file is valid, so that only the running gateway can tell.
        gateway.configure({**grinders(1), "gateway": {"id": "cell-8"}})
        refused = reload(gateway)
        assert refused.returncode == 1 and "only a restart can change `gateway`" in refused.stderr
        assert "bore-2" in gateway.get("/api/v1/machines")[1]
        assert gateway.stop() == 0
        assert "no gateway answers" in reload(gateway).stderr


@needs_root
def test_only_root_and_the_services_user_may_ask_for_a_reload(home):
    with service(home, grinders()) as gateway:
        gateway.wait_ready()
        ask = ["reload", "--pid", gateway.child.pid]
        refused = run_as(STRANGER, *ask)
        assert refused.returncode == 1 and "Use `sudo`" in refused.stderr
        assert "reloaded" not in gateway.output()
        assert [run_as(uid, *ask).returncode for uid in (SERVICE, 0)] == [0, 0]


@needs_root
@pytest.mark.parametrize("mounted", ["", "grindgate.yaml"], ids=["folder", "file"])
def test_a_file_that_an_editor_replaces_is_reloaded_or_the_mount_is_blamed(tmp_path, mounted):
    if run("unshare", "--mount", "true").returncode != 0:
        pytest.skip("mounts cannot be made here")
    host, inside = tmp_path / "host", tmp_path / "inside"
    gateway = Gateway(host, grinders(1))
    inside.mkdir()
    (inside / "grindgate.yaml").touch()
    script = 'mount --bind "$1" "$2" && exec "$3" run --config "$4"'
    words = [host / mounted, inside / mounted, BINARY, inside / "grindgate.yaml"]
    gateway.command = ["unshare", "--mount", "sh", "-c", script, "sh", *map(str, words)]
    with gateway:
        gateway.wait_ready()
        assert reload(gateway).returncode == 0
        assert ("mounted as a single file" in gateway.output()) == bool(mounted)

        saved = host / "saved"
        saved.write_text(json.dumps(json.loads(gateway.config_file.read_text()) | grinders(2)))
        saved.replace(gateway.config_file)
        result = reload(gateway)
        if mounted:
            assert result.returncode == 1 and "mount the file's folder" in result.stderr
        else:
            assert result.returncode == 0 and "bore-2" in gateway.get("/api/v1/machines")[1]


@needs_root
def test_a_user_who_may_not_write_to_tmpdir_still_has_a_temporary_folder(home):
    recording = Path(__file__).parents[1] / "exports/newest_first.csv"
    # What comes through a pipe is always copied to a temporary file.
    reader, writer = os.pipe()
    os.fchown(reader, STRANGER, STRANGER)
    with subprocess.Popen(["cat", recording], stdout=writer), open(reader) as pipe:
        os.close(writer)
        environment = {**os.environ, "TMPDIR": str(home / "data")}
        result = run_as(STRANGER, "analyze", "--json", "/dev/stdin", stdin=pipe, env=environment)
    assert result.returncode == 0 and '"tau_s"' in result.stdout, result.stderr


@needs_root
def test_reload_finds_the_one_gateway_of_a_container(tmp_path):
    alone = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc"]
    if run(*alone, "true").returncode != 0:
        pytest.skip("namespaces cannot be made here")
    contained = Gateway(tmp_path / "contained", grinders())
    contained.command[:0] = alone
    with contained, Gateway(tmp_path / "host", grinders()) as neighbour:
        contained.wait_ready()
        neighbour.wait_ready()
        parent = contained.child.pid
        pid = Path(f"/proc/{parent}/task/{parent}/children").read_text().strip()
        enter = ["nsenter", "--target", pid, "--pid", "--mount", BINARY, "reload"]
        assert run(*enter).stdout == "reloaded\n"
        assert "reloaded" in contained.output() and "reloaded" not in neighbour.output()
    nowhere = run(*alone, BINARY, "reload")
    assert nowhere.returncode == 1 and "no gateway runs here" in nowhere.stderr
