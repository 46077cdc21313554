"""Debian's Prometheus on the compose stack's gateway, with its rules and dashboards."""

import json
import re
import subprocess
import time
import urllib.parse
import urllib.request

import pytest
import yaml
from grinders import TABLE, grinders, shop
from harness import ROOT, Gateway, Mosquitto, Process, free_port, wait_for

DEPLOY = ROOT / "deploy"
DASHBOARDS = sorted((DEPLOY / "grafana/dashboards").glob("*.json"))


def promtool(*args, text=None):
    result = subprocess.run(
        ["promtool", *args], input=text, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stdout + result.stderr


class Prometheus(Process):
    """The shipped configuration, pointed at one gateway and scraping every second."""

    def __init__(self, folder, gateway):
        self.port, self.instance = free_port(), f"127.0.0.1:{gateway.port}"
        config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
        config["scrape_configs"][0]["static_configs"] = [{"targets": [self.instance]}]
        (folder / "prometheus.yml").write_text(json.dumps(config))
        options = [
            f"--config.file={folder}/prometheus.yml",
            f"--storage.tsdb.path={folder}/tsdb",
            f"--web.listen-address=127.0.0.1:{self.port}",
        ]
        super().__init__(["prometheus", *options], folder / "prometheus.log")

    def api(self, path, **parameters):
        url = f"http://127.0.0.1:{self.port}/api/v1/{path}?{urllib.parse.urlencode(parameters)}"
        with urllib.request.urlopen(url, timeout=30) as reply:
            return json.load(reply)["data"]

    def values(self, expression):
        """The numbers that a dashboard's query gives over the last two minutes."""
        # A bore has no strokes, and bore-1 is held to a limit on tau alone.
        variables = {
            "$instance": self.instance,
            "$machine": "flat-1" if re.search("strokes|cut_power", expression) else "bore-1",
            "$__rate_interval": "20s",
            "$__range": "1h",
        }
        for name, value in variables.items():
            expression = expression.replace(name, value)
        now = time.time()
        found = self.api("query_range", query=expression, start=now - 120, end=now, step=1)
        return [value for one in found["result"] for _, value in one["values"] if value != "NaN"]


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stack")
    config = yaml.safe_load((DEPLOY / "compose/grindgate.yaml").read_text())
    del config["gateway"], config["http"]
    for key, more in shop({"flat-1": TABLE}).items():
        config[key] |= more
    for source in config["sources"].values():
        source |= {"speed": 15, "rate_hz": 100}
    with (
        Mosquitto(folder / "broker") as broker,
        Gateway(folder, config, env={"MQTT_URL": broker.url}) as gateway,
        Prometheus(folder, gateway) as prometheus,
    ):
        wait_for(lambda: "Server is ready" in prometheus.output(), "Prometheus")
        wait_for(
            lambda: gateway.metric("grindgate_events_total", kind="dressing"), "a dressing", 120
        )
        yield gateway, prometheus


def queries(dashboard):
    for variable in dashboard["templating"]["list"]:
        if found := re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]):
            yield f"count by ({found[2]}) ({found[1]}) unless count({found[1]})"
    yield from (annotation["expr"] for annotation in dashboard["annotations"]["list"])
    yield from (target["expr"] for panel in dashboard["panels"] for target in panel["targets"])


@pytest.mark.parametrize("path", DASHBOARDS, ids=lambda path: path.stem)
def test_every_dashboard_query_returns_data(stack, path):
    _, prometheus = stack
    expressions = list(queries(json.loads(path.read_text())))
    assert len(expressions) > 20
    for expression in expressions:
        wait_for(lambda e=expression: prometheus.values(e), f"data for {expression}")
    print(f"{len(expressions)} queries returned data")


def test_no_dashboard_calls_a_wheel_ok_while_its_state_is_unknown(tmp_path):
    # Each machine's dress_recommended, dress_soon and dress_basis none, and what must be shown.
    wheels = {
        "fine": (0, 0, 0, 0),
        "blind": (0, 0, 1, -1),
        "soon": (0, 1, 0, 1),
        "due": (1, 0, 0, 2),
    }
    names = ["dress_recommended{%s}", "dress_soon{%s}", 'dress_basis{%s, basis="none"}']
    series = [
        {"series": "grindgate_" + name % f'instance="a", machine="{machine}"', "values": str(value)}
        for machine, values in wheels.items()
        for name, value in zip(names, values, strict=False)
    ]
    checks = []
    for path in DASHBOARDS:
        [query] = (q for q in queries(json.loads(path.read_text())) if "dress_soon" in q)
        for machine, (*_, shown) in wheels.items():
            one = query.replace("$instance", "a").replace("$machine", machine)
            expression = (
                f'sum(({one}) and on (machine) grindgate_dress_soon{{machine="{machine}"}})'
            )
            checks.append({"expr": expression, "exp_samples": [{"value": shown}]})
    test = {"interval": "1m", "input_series": series, "promql_expr_test": checks}
    (tmp_path / "wheels.yml").write_text(json.dumps({"tests": [test]}))
    promtool("test", "rules", tmp_path / "wheels.yml")


def test_promtool_accepts_the_metrics_and_the_docs_list_them_all(stack):
    gateway, _ = stack
    text = gateway.get("/metrics")[1]
    promtool("check", "metrics", text=text)
    docs = (ROOT / "docs/topics-and-metrics.md").read_text()
    names = re.findall(r"^# TYPE grindgate_(\w+)", text, re.MULTILINE)
    assert [name for name in names if not re.search(rf"`{name}[`{{]", docs)] == []


def test_the_alert_rules_pass_their_tests_and_use_metrics_that_exist(stack):
    _, prometheus = stack
    promtool("check", "config", DEPLOY / "prometheus/prometheus.yml")
    promtool("test", "rules", DEPLOY / "prometheus/alerts.test.yml")
    rules = (DEPLOY / "prometheus/alerts.yml").read_text()
    tests = (DEPLOY / "prometheus/alerts.test.yml").read_text()
    assert set(re.findall(r"alert: (\w+)", rules)) == set(re.findall(r"alertname: (\w+)", tests))
    for name in set(re.findall(r"grindgate_\w+", rules)):
        wait_for(lambda name=name: prometheus.values(name), name)


def test_a_source_that_has_ended_leaves_its_counters_and_no_gauge(tmp_path):
    with Gateway(tmp_path, grinders(speed=5, parts=4)) as gateway:
        wait_for(lambda: gateway.metric("grindgate_tau_seconds"), "tau")
        wait_for(lambda: gateway.metric("grindgate_machine_up") == 0, "the source to end")
        assert gateway.metric("grindgate_cycles_total") >= 1
        for gauge in ("tau_seconds", "power_watts", "dress_recommended", "feed_override_ratio"):
            assert gateway.metric(f"grindgate_{gauge}") is None
