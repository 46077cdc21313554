"""MQTT against two brokers: retained state, TLS, log-ins, and Sparkplug B for pysparkplug."""

import json
import re
import signal
import subprocess

import pysparkplug as psp
import pytest
from brokers import Aedes
from cable import Cable
from grinders import grinders
from harness import ROOT, Gateway, Mosquitto, Subscriber, free_port, grindgate, wait_for

PASSWORD = "s3cret: #1"


@pytest.fixture(params=[Mosquitto, Aedes])
def broker(request, tmp_path):
    with request.param(tmp_path / "broker") as running:
        yield running


def retained(broker):
    """What a newcomer is told, by topic below the gateway's."""
    with Subscriber(broker.port) as newcomer:
        newcomer.client.publish("end", "of what is retained", qos=1)
        wait_for(lambda: any(m.topic == "end" for m in newcomer.messages), "the retained messages")
    kept = [message for message in newcomer.messages if message.retained]
    return {m.topic.removeprefix("grindgate/cell-7/"): json.loads(m.payload) for m in kept}


def test_every_payload_is_flat_with_one_type_a_key(tmp_path, broker, subscriber):
    with Gateway(tmp_path, {"mqtt": {"url": broker.url}, **grinders()}):
        wait_for(
            lambda: "dressing" in (e["kind"] for e in subscriber.payloads("/event")), "a dressing"
        )
    types, qos = {}, {}
    for message in list(subscriber.messages):
        topic = message.topic.removeprefix("grindgate/cell-7/")
        qos[topic] = message.qos
        for key, value in json.loads(message.payload).items():
            assert type(value) in (str, int, float, bool), (topic, key)
            assert types.setdefault((topic, key), type(value)) is type(value), (topic, key)
    assert qos == {
        "status": 1,
        "bore-1/status": 1,
        "bore-1/cycle": 1,
        "bore-1/event": 1,
        "bore-1/recommendation/dress": 1,
        "bore-1/recommendation/feed_override": 0,
        "bore-1/estimate": 0,
    }
    for topic in ("bore-1/cycle", "bore-1/recommendation/dress"):
        assert (types[topic, "dress_basis"], types[topic, "wear_pct"]) == (str, float)


def test_retained_state_is_right_after_a_broker_forgets_a_kill_and_a_removal(tmp_path, broker):
    mqtt = {"mqtt": {"url": broker.url}}
    one = {"status", "bore-1/status", "bore-1/recommendation/dress"}
    two = one | {"bore-2/status", "bore-2/recommendation/dress"}
    with Gateway(tmp_path, {**mqtt, **grinders(2, parts=2)}) as gateway:
        wait_for(lambda: (gateway.metric("grindgate_cycles_total") or 0) >= 4, "the last part")
        broker.kill()
        broker.start()
        wait_for(lambda: retained(broker).keys() == two, "the state to be restated")
        state = retained(broker)
        assert state["status"]["online"] is True
        assert state["bore-1/recommendation/dress"]["parts_since_dress"] == 2

        gateway.kill()
        wait_for(lambda: retained(broker)["status"]["online"] is False, "the will")
        gateway.configure({**mqtt, **grinders(1, speed=0.001)})
        gateway.start()
        wait_for(lambda: retained(broker).keys() == one, "bore-2's topics to be cleared")
        assert retained(broker)["bore-1/recommendation/dress"]["parts_since_dress"] == 2
        assert gateway.stop() == 0
    state = retained(broker)
    assert (state["status"]["reason"], state["bore-1/status"]["state"]) == ("stopped", "offline")


def test_a_reload_to_another_broker_takes_the_backlog_along(tmp_path, broker, subscriber):
    with Gateway(
        tmp_path, {"mqtt": {"url": f"mqtt://127.0.0.1:{free_port()}"}, **grinders()}
    ) as gateway:
        wait_for(lambda: (gateway.metric("grindgate_outbox_messages") or 0) >= 3, "a backlog")
        status, why = gateway.get("/readyz")
        assert status == 503 and "cannot connect" in why
        gateway.configure({"mqtt": {"url": broker.url}, **grinders()})
        gateway.send(signal.SIGHUP)
        wait_for(lambda: len(subscriber.payloads("/cycle")) >= 6, "the backlog and more")
    assert [record["cycle"] for record in subscriber.payloads("/cycle")][:6] == [1, 2, 3, 4, 5, 6]


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    """Two CAs, and certificates for a broker at `localhost`, a gateway and a stranger."""
    folder = tmp_path_factory.mktemp("pki")

    def certify(name, *options):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
        files = ["-keyout", f"{name}.key", "-out", f"{name}.pem", "-subj", f"/CN={name}"]
        command = ["openssl", "req", "-x509", "-days", "2", *key, *files, *options]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    def signed_by(ca):
        return ["-CA", f"{ca}.pem", "-CAkey", f"{ca}.key", "-addext", "basicConstraints=CA:FALSE"]

    certify("ca")
    certify("other-ca")
    certify("broker", *signed_by("ca"), "-addext", "subjectAltName=DNS:localhost")
    certify("gateway", *signed_by("ca"))
    certify("stranger", *signed_by("other-ca"))
    users = ["mosquitto_passwd", "-b", "-c", folder / "users", "cell-7", PASSWORD]
    subprocess.run(users, check=True)
    # The access list that the docs recommend.
    rights = re.findall(
        r"^  ((?:user|topic) .*\n)", (ROOT / "docs/deployment.md").read_text(), re.MULTILINE
    )
    (folder / "rights").write_text("".join(rights))
    return folder


@pytest.fixture
def secure(tmp_path, pki):
    """A broker whose own port is open to the test, with a TLS port and a mutual TLS port."""
    ports = {"tls": free_port(), "mutual": free_port()}
    listener = (
        f"cafile {pki}/ca.pem\ncertfile {pki}/broker.pem\nkeyfile {pki}/broker.key\n"
        f"allow_anonymous false\npassword_file {pki}/users\nacl_file {pki}/rights"
    )
    settings = (
        f"per_listener_settings true\nallow_anonymous true\n"
        f"listener {ports['tls']} 127.0.0.1\n{listener}\n"
        f"listener {ports['mutual']} 127.0.0.1\n{listener}\nrequire_certificate true"
    )
    with Mosquitto(tmp_path / "broker", settings) as broker, Subscriber(broker.port) as subscriber:
        yield ports, subscriber


def secure_gateway(folder, pki, port, host="localhost", ca="ca", own=None, password=PASSWORD):
    tls = {"ca_file": f"{pki}/{ca}.pem"}
    if own:
        tls |= {"cert_file": f"{pki}/{own}.pem", "key_file": f"{pki}/{own}.key"}
    mqtt = {
        "url": f"mqtts://{host}:{port}",
        "username": "cell-7",
        "password": "${PASS}",
        "tls": tls,
        "sparkplug": {"group": "bearings"},
    }
    return Gateway(folder, {"mqtt": mqtt, **grinders()}, env={"PASS": password})


@pytest.mark.parametrize(("port", "own"), [("tls", None), ("mutual", "gateway")])
def test_cycles_arrive_over_tls_with_a_log_in(tmp_path, pki, secure, port, own):
    ports, subscriber = secure
    with secure_gateway(tmp_path, pki, ports[port], own=own) as gateway:
        wait_for(lambda: subscriber.payloads("/cycle"), "a cycle")
        Host(subscriber).wait_for_live_cycle()
        assert PASSWORD not in gateway.output() + gateway.get("/metrics")[1]


@pytest.mark.parametrize(
    ("port", "mistake", "advice"),
    [
        ("tls", {"ca": "other-ca"}, "mqtt.tls.ca_file"),
        ("tls", {"host": "127.0.0.1"}, "subject alternative names"),
        ("tls", {"password": "wrong"}, "mqtt.password"),
        ("mutual", {}, "client certificate"),
        ("mutual", {"own": "stranger"}, "client certificate"),
    ],
)
def test_a_wrong_ca_name_password_or_certificate_is_refused_and_explained(
    tmp_path, pki, secure, port, mistake, advice
):
    ports, subscriber = secure
    with secure_gateway(tmp_path, pki, ports[port], **mistake) as gateway:
        wait_for(lambda: advice in gateway.get("/readyz")[1], "the cause")
        wait_for(lambda: gateway.metric("grindgate_outbox_messages"), "a cycle to be kept")
        assert gateway.metric("grindgate_mqtt_connected") == 0
    assert subscriber.messages == []


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [({}, None), ({"ca": "other-ca"}, "`tls.ca_file`"), ({"password": "wrong"}, "`password`")],
)
def test_the_driver_logs_in_over_mutual_tls_or_says_why_not(tmp_path, pki, secure, mistake, advice):
    ports, subscriber = secure
    topic = "grindgate/cell-7/kw"
    subscriber.client.publish(topic, "3.5", qos=1, retain=True).wait_for_publish()
    gateway = secure_gateway(tmp_path, pki, ports["mutual"], own="gateway", **mistake)
    source = json.loads(gateway.config_file.read_text())["mqtt"]
    del source["sparkplug"]
    gateway.configure(
        {
            "sources": {"bus": {"driver": "mqtt", **source, "on_change": [topic]}},
            "machines": {"m": {"signals": {"power": {"source": "bus", "address": topic}}}},
        }
    )
    command = ["check", "--connect", "--seconds", 1, "--config", gateway.config_file]
    checked = grindgate(*command, env=gateway.env)
    assert checked.returncode == bool(advice) and (advice or "3.500 kW") in checked.stdout
    assert PASSWORD not in checked.stdout + checked.stderr


def test_a_renewed_certificate_is_used_without_a_restart(tmp_path, pki, secure):
    ports, subscriber = secure

    def install(name):
        for kind in ("pem", "key"):
            (pki / f"own.{kind}").write_bytes((pki / f"{name}.{kind}").read_bytes())

    install("stranger")
    with secure_gateway(tmp_path, pki, ports["mutual"], own="own") as gateway:
        wait_for(lambda: "client certificate" in gateway.get("/readyz")[1], "the refusal")
        install("gateway")
        wait_for(lambda: subscriber.payloads("/cycle"), "a cycle")


def test_check_finds_a_key_that_is_not_the_certificates(tmp_path, pki):
    tls = {"ca_file": "ca.pem", "cert_file": "gateway.pem", "key_file": "stranger.key"}
    gateway = Gateway(pki, {"mqtt": {"url": "mqtts://localhost", "tls": tls}, **grinders()})
    result = grindgate("check", "--config", gateway.config_file)
    assert result.returncode == 2
    assert "mqtt.tls.key_file" in result.stdout + result.stderr


class Host:
    """A Sparkplug host application that checks the rules on everything it has heard."""

    PAYLOADS = (psp.NBirth, psp.DBirth, psp.NData, psp.DData, psp.DDeath, psp.NDeath)

    def __init__(self, subscriber):
        self.subscriber = subscriber

    def publish(self, topic, payload, retain=False):
        self.subscriber.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish()

    def say(self, online, timestamp):
        state = psp.State(timestamp=timestamp, online=online)
        self.publish("spBv1.0/STATE/scada", state.encode(), retain=True)

    def ask_for_rebirth(self, topic="NCMD/cell-7"):
        rebirth = psp.Metric(1, "Node Control/Rebirth", psp.DataType.BOOLEAN, value=True)
        command = psp.NCmd(timestamp=1, metrics=(rebirth,)).encode(include_dtypes=True)
        self.publish(f"spBv1.0/bearings/{topic}", command)

    def heard(self, *verbs):
        """The verb and the metrics by name of each message with one of these verbs."""
        classes = {payload.__name__.upper(): payload for payload in self.PAYLOADS}
        found, births, seq, bd_seq = [], {}, None, None
        for message in list(self.subscriber.messages):
            if not message.topic.startswith("spBv1.0/bearings/") or "CMD/" in message.topic:
                continue
            topic = psp.Topic.from_str(message.topic)
            verb, device = topic.message_type.value, topic.device_id
            payload = classes[verb].decode(message.payload, birth=births.get(device))
            assert (message.qos, topic.edge_node_id) == (int(verb == "NDEATH"), "cell-7")
            if verb == "NDEATH":
                assert bd_seq in (None, payload.bd_seq_metric.value)
                births, bd_seq, metrics = {}, None, {"bdSeq": payload.bd_seq_metric}
            else:
                seq = 0 if verb == "NBIRTH" else (seq + 1) % 256
                assert payload.seq == seq
                metrics = {metric.name: metric for metric in getattr(payload, "metrics", ())}
                assert all(m.timestamp and m.is_null == (m.value is None) for m in metrics.values())
            if verb == "NBIRTH":
                assert metrics["Node Control/Rebirth"].value is False
                births, bd_seq = {None: payload}, metrics["bdSeq"].value
            elif verb == "DBIRTH":
                assert None in births
                assert metrics["Feed/feed_override_pct"].is_null
                births[device] = payload
            elif verb == "DDEATH":
                del births[device]
            elif verb != "NDEATH":
                assert all(births[device].get_dtype(n) == m.datatype for n, m in metrics.items())
            if verb in verbs:
                found.append((verb, metrics))
        return found

    def lives(self):
        return [(verb, m["bdSeq"].value) for verb, m in self.heard("NBIRTH", "NDEATH")]

    def cycles(self):
        return [metrics for _, metrics in self.heard("DDATA") if "Cycle/id" in metrics]

    def wait_for_live_cycle(self):
        known = len(self.cycles())
        wait_for(
            lambda: any(not cycle["Cycle/id"].is_historical for cycle in self.cycles()[known:]),
            "a live cycle",
        )


def test_pysparkplug_reads_a_whole_life_cycle(tmp_path, broker, subscriber):
    host = Host(subscriber)
    with Cable(broker.port) as cable:
        mqtt = {
            "mqtt": {"url": f"mqtt://127.0.0.1:{cable.port}", "sparkplug": {"group": "bearings"}}
        }
        with Gateway(tmp_path, {**mqtt, **grinders(2, speed=10)}) as gateway:
            host.wait_for_live_cycle()
            host.ask_for_rebirth()
            wait_for(lambda: len(host.lives()) == 2, "the rebirth")
            host.wait_for_live_cycle()

            cable.cut()
            wait_for(lambda: len(host.lives()) == 3, "the will")
            wait_for(lambda: gateway.metric("grindgate_outbox_messages") >= 4, "a backlog")
            cable.mend()
            wait_for(lambda: len(host.lives()) == 4, "the next birth")
            host.wait_for_live_cycle()

            deaths = len(host.heard("DDEATH"))
            gateway.configure({**mqtt, **grinders(1, speed=10)})
            gateway.send(signal.SIGHUP)
            wait_for(lambda: len(host.heard("DDEATH")) > deaths, "bore-2's death")
            assert gateway.stop() == 0
            wait_for(lambda: len(host.lives()) == 5, "the last death")

    later = host.lives()[3][1]
    assert later > 0
    expected = [("NBIRTH", 0), ("NBIRTH", 0), ("NDEATH", 0), ("NBIRTH", later), ("NDEATH", later)]
    assert host.lives() == expected
    assert any(cycle["Cycle/id"].is_historical for cycle in host.cycles())
    assert any("Feed/feed_override_pct" in metrics for _, metrics in host.heard("DDATA"))

    by_id = {cycle["Cycle/id"].value: cycle for cycle in host.cycles()}
    for record in subscriber.payloads("/cycle"):
        values = {n.removeprefix("Cycle/"): m.value for n, m in by_id[record["id"]].items()}
        known = {name: value for name, value in values.items() if value is not None}
        assert known == {
            k: v for k, v in record.items() if k not in ("schema", "gateway", "machine")
        }


def test_bd_seq_goes_on_after_a_kill_a_reload_and_a_stop(tmp_path, broker, subscriber):
    host = Host(subscriber)
    mqtt = {"url": broker.url, "sparkplug": {"group": "bearings"}}

    def lives(count):
        wait_for(lambda: len(host.lives()) == count, f"{count} births and deaths")

    with Gateway(tmp_path, {"mqtt": mqtt, **grinders(speed=1)}) as gateway:
        lives(1)
        gateway.kill()
        lives(2)
        gateway.start()
        lives(3)
        gateway.configure({"mqtt": {**mqtt, "replay_per_s": 10}, **grinders(speed=1)})
        gateway.send(signal.SIGHUP)
        lives(5)
        assert gateway.stop() == 0
        gateway.start()
        lives(7)
    assert [bd_seq for _, bd_seq in host.lives()[:7]] == [0, 0, 1, 1, 2, 2, 3]


@pytest.mark.parametrize("options", [(), ("--forbid", "DCMD")], ids=["allowed", "forbidden"])
def test_device_commands_are_heard_if_the_broker_allows_and_change_nothing(tmp_path, options):
    with Aedes(tmp_path / "broker", *options) as broker, Subscriber(broker.port) as subscriber:
        host = Host(subscriber)
        mqtt = {"url": broker.url, "sparkplug": {"group": "bearings"}}
        with Gateway(tmp_path, {"mqtt": mqtt, **grinders(speed=10)}):
            host.wait_for_live_cycle()
            before = host.lives()
            host.ask_for_rebirth("DCMD/cell-7/bore-1")
            host.wait_for_live_cycle()
            host.wait_for_live_cycle()
            assert host.lives() == before
    has_subscribed = "-spb subscribes spBv1.0/bearings/DCMD/cell-7/+ 1" in broker.output()
    assert has_subscribed == (not options)


def test_records_wait_for_the_primary_host_and_come_as_historical(tmp_path, broker, subscriber):
    host = Host(subscriber)
    mqtt = {"url": broker.url, "sparkplug": {"group": "bearings", "primary_host": "scada"}}

    def grind_unheard():
        goal = len(subscriber.payloads("/cycle")) + 2
        wait_for(lambda: len(subscriber.payloads("/cycle")) >= goal, "JSON to go on")

    with Gateway(tmp_path, {"mqtt": mqtt, **grinders(speed=10)}):
        grind_unheard()
        assert host.lives() == []
        host.say(online=True, timestamp=100)
        host.wait_for_live_cycle()
        assert all(metric.is_historical for metric in host.cycles()[0].values())

        host.say(online=False, timestamp=99)
        host.wait_for_live_cycle()
        assert host.lives() == [("NBIRTH", 0)]

        host.say(online=False, timestamp=100)
        wait_for(lambda: len(host.lives()) == 2, "the death")
        grind_unheard()
        assert host.lives() == [("NBIRTH", 0), ("NDEATH", 0)]
        host.say(online=True, timestamp=200)
        host.wait_for_live_cycle()
        assert host.lives()[2:] == [("NBIRTH", 1)]
    numbers = list(dict.fromkeys(cycle["Cycle/cycle"].value for cycle in host.cycles()))
    assert numbers == list(range(1, len(numbers) + 1))
