"""The live page and the reports, in headless Chromium."""

import csv
import json
import re
import shutil
import socket
import sqlite3
import time
import urllib.request
from contextlib import closing

import jsonschema
import pytest
from grinders import CREEP_FEED, SHAFT, TABLE, shop
from harness import BINARY, Gateway, Process, free_port, grindgate, port_is_open, wait_for
from playwright.sync_api import expect, sync_playwright

DESKTOP = {"width": 1440, "height": 900}
TABLET = {"width": 768, "height": 1024}
PHONE = {"width": 390, "height": 844}
MARKUP = "<img src=x onerror=alert(1)></script>&amp;"
NO_BACKGROUND_TRAFFIC = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]

expect.set_options(timeout=60_000)


class Demo(Process):
    """`grindgate demo`, on the same ports and folder each time that it starts."""

    def __init__(self, folder, speed):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/"
        self.data = folder / "data"
        places = ["--listen", f"127.0.0.1:{self.port}", "--mqtt-port", free_port()]
        command = [BINARY, "demo", "--speed", speed, "--data-dir", self.data, *places]
        super().__init__(command, folder / "demo.log")

    def start(self):
        super().start()
        wait_for(lambda: port_is_open(self.port), "the demo to listen")
        return self

    def get(self, path):
        with urllib.request.urlopen(f"{self.url}api/v1/{path}", timeout=60) as reply:
            return json.load(reply)

    def machine_with(self, cycles):
        """The id of a machine, once it has ground this many parts."""

        def ready():
            machines = self.get("machines")["items"]
            return machines and machines[0].get("last_cycle", {}).get("cycle", 0) >= cycles

        wait_for(ready, f"{cycles} cycles", 120)
        return self.get("machines")["items"][0]["id"]


class Visit:
    """A browser tab that notes every error and every request."""

    def __init__(self, context):
        self.page = context.new_page()
        self.page.set_default_timeout(60_000)
        self.errors, self.requests = [], []
        self.page.on("console", lambda m: m.type == "error" and self.errors.append(m.text))
        self.page.on("pageerror", lambda error: self.errors.append(error.stack))
        self.page.on("dialog", lambda dialog: self.errors.append(dialog.message))
        context.on("request", lambda request: self.requests.append(request.url))

    def panel(self, title):
        return self.page.get_by_role("region", name=title, exact=True)

    def rows(self):
        return self.panel("Cycles").locator("tbody tr")

    def download(self, label):
        with self.page.expect_download() as started:
            self.page.get_by_role("button", name=label).click()
        return started.value.path()

    def figure(self, label):
        return self.page.locator(".figure").filter(has=self.page.get_by_text(label, exact=True))

    def wait_for_curve(self, within, ink="measured"):
        """Waits until the first chart there has pixels in this colour of the style sheet."""
        self.page.wait_for_function(
            """([canvas, name]) => {
                const ink = getComputedStyle(canvas).getPropertyValue(`--${name}`);
                const rgb = ink.match(/\\w\\w/g).map(hex => parseInt(hex, 16));
                const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
                let inked = 0;
                for (let i = 0; i < data.length; i += 4) {
                    inked += data[i + 3] > 150 && rgb.every((c, k) => Math.abs(data[i + k] - c) < 12);
                }
                return inked > 30;
            }""",
            arg=[within.locator("canvas").first.element_handle(), ink],
            polling=200,
        )

    def assert_fits(self):
        assert self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    def assert_clean(self, origin, expected=None):
        """No request went elsewhere, and no error came but those that match `expected`."""
        assert [e for e in self.errors if not (expected and re.search(expected, e))] == []
        own = (origin, f"blob:{origin}", "data:")
        assert self.requests and [url for url in self.requests if not url.startswith(own)] == []


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "install Chromium, and put it on PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=NO_BACKGROUND_TRAFFIC)


@pytest.fixture
def visit(browser):
    with browser.new_context(viewport=DESKTOP) as context:
        yield Visit(context)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Demo(tmp_path_factory.mktemp("demo"), speed=10) as running:
        yield running


@pytest.fixture(scope="module")
def recording(demo, tmp_path_factory):
    """Eight of the demo's parts with pauses between them, and markup for a program and a part id."""
    machine = demo.machine_with(8)
    path = tmp_path_factory.mktemp("recording") / "shift.csv"
    with path.open("w", newline="") as file:
        out = csv.writer(file)
        out.writerow(["time_s", "power_kw", "stage", "feed_mm_s", "program", "part_id"])
        end_s = 0.0
        for cycle in range(1, 9):
            url = f"{demo.url}api/v1/machines/{machine}/cycles/{cycle}/trace.csv"
            with urllib.request.urlopen(url, timeout=60) as reply:
                rows = list(csv.reader(reply.read().decode().splitlines()))[1:]
            # A trace opens with a second of idle. So short a pause is no change of part.
            idle = [row for row in rows if float(row[0]) < 0]
            for stretch in [idle] * 6 + [rows]:
                shift_s = end_s + 0.01 - float(stretch[0][0])
                for time_s, *values in stretch:
                    end_s = float(time_s) + shift_s
                    out.writerow([f"{end_s:.4f}", *values, MARKUP, MARKUP])
    return path


@pytest.fixture(scope="module")
def workshop(tmp_path_factory):
    """Machines that have each ground 14 parts. The shaft's twelfth had a hard spot."""
    spotted = {**SHAFT, "mishaps": [{"part": 12, "kind": "hard_spot"}]}
    # The chuck is always empty, so nothing can be learned of this wheel.
    empty = {"mishaps": [{"part": part, "kind": "no_part"} for part in range(1, 15)]}
    machines = {"shaft": spotted, "table": TABLE, "creep": CREEP_FEED, "blind": empty}
    config = shop(machines, speed="max", parts=14)
    with Gateway(tmp_path_factory.mktemp("workshop"), config) as gateway:
        gateway.url = f"http://127.0.0.1:{gateway.port}/"
        wait_for(lambda: gateway.metric("grindgate_cycles_total") == 6 * 14, "every cycle", 180)
        yield gateway


def records(gateway, machine, query=""):
    """Oldest first."""
    return json.loads(gateway.get(f"/api/v1/machines/{machine}/cycles?{query}")[1])["items"][::-1]


def replaying(recording):
    columns = {"power": "power_kw", "stage": "stage", "feed": "feed_mm_s"}
    columns |= {"program": "program", "part_id": "part_id"}
    signals = {name: {"source": "file", "address": column} for name, column in columns.items()}
    recipe = {"work_rpm": 250, "residual_limit_um": 1.5, "dress": {"tau_limit_s": 0.8}}
    return {
        "sources": {"file": {"driver": "replay", "file": str(recording), "speed": "max"}},
        "machines": {"bore-1": {"signals": signals, "recipes": {MARKUP: recipe}}},
    }


def test_the_list_of_machines_fits_a_phone(demo, visit):
    visit.page.set_viewport_size(PHONE)
    visit.page.goto(demo.url)
    visit.wait_for_curve(visit.page.get_by_role("article", name=demo.machine_with(1), exact=True))
    visit.assert_fits()


@pytest.mark.parametrize(("size", "scheme"), [(DESKTOP, "light"), (TABLET, "dark")])
def test_the_demo_shows_in_all_three_views(demo, visit, size, scheme):
    machine, page = demo.machine_with(8), visit.page
    page.set_viewport_size(size)
    page.emulate_media(color_scheme=scheme)
    page.goto(demo.url)
    expect(page.locator("html")).to_have_attribute("data-theme", scheme)
    card = page.get_by_role("article", name=machine, exact=True)
    expect(card).to_contain_text(re.compile(r"Spindle power\d+\.\d\d kW"))
    expect(card).to_contain_text(re.compile(r"Parts until dressing\d"))
    expect(card).to_contain_text(re.compile("Wheel OK|Dress soon|Dress now"))
    expect(card.locator(".stage")).to_have_text("Roughing")
    visit.wait_for_curve(card)
    visit.assert_fits()

    card.get_by_role("link", name=machine).click()
    for title in ["Live power", "Tau by part", "Residual by part"]:
        visit.wait_for_curve(visit.panel(title))
    expect(visit.panel("Events")).to_contain_text("Dress")
    newest = visit.rows().first.get_by_role("link")
    expect(newest).not_to_have_text(newest.inner_text())
    page.get_by_label("Quantity shown").select_option("Cycle time")
    visit.wait_for_curve(visit.panel("Cycle time by part"))
    visit.assert_fits()

    page.goto(f"{demo.url}#/machines/{machine}/cycles/3")
    record = demo.get(f"machines/{machine}/cycles/3")["record"]
    tau = page.locator(".figure .value").first
    expect(page.get_by_role("heading", name="Cycle 3")).to_be_visible()
    assert float(tau.inner_text().split()[0]) == pytest.approx(record["tau_s"], abs=0.001)
    power = visit.panel("Power and the fitted model")
    visit.wait_for_curve(power)
    visit.wait_for_curve(visit.panel("Commanded and real removal"))
    expect(power).to_contain_text("Measured minus model")
    spent = visit.panel("Where the seconds went").locator("td:nth-child(2)").all_inner_texts()
    assert sum(map(float, spent)) == pytest.approx(record["duration_s"], abs=0.03)
    power.get_by_role("button", name="Previous").click()
    expect(power).to_contain_text("Cycle 2, aligned at contact")
    visit.assert_fits()
    visit.assert_clean(demo.url)


def test_a_shaft_shows_each_feature_and_where_a_part_left_its_band(workshop, visit):
    page = visit.page
    page.goto(f"{workshop.url}#/machines/shaft")
    trend = visit.panel("Tau by part")
    visit.wait_for_curve(trend)
    expect(trend.locator(".legend")).to_contain_text(re.compile("Dressing.*Feature.*usual band"))
    page.get_by_label("Feature shown").select_option("Feature 2")
    trend.get_by_role("img").press("End")
    second = records(workshop, "shaft", "feature=2")[-1]
    assert (second["cycle"], second["feature"]) == (41, 2)
    expect(trend.locator(".at")).to_have_text("Cycle 41")
    visit.panel("Cycles").get_by_label("Feature").fill("3")
    page.keyboard.press("Enter")
    expect(visit.rows().get_by_role("link").nth(1)).to_have_text("39")

    power = visit.panel("Power and the fitted model")
    page.goto(f"{workshop.url}#/machines/shaft/cycles/34")
    expect(page.locator(".title")).to_contain_text("part 12 · feature 1 of 3")
    expect(page.locator(".notice").first).to_contain_text(re.compile("left its usual band.*above"))
    expect(power).to_contain_text("Usual curve and its band")
    visit.wait_for_curve(power, ink="alarm")
    power.get_by_role("button", name="Previous").click()
    expect(power).to_contain_text("Cycle 31, aligned")
    power.get_by_role("button", name="Fresh wheel").click()
    expect(power).to_contain_text("Cycle 25, aligned")

    page.goto(f"{workshop.url}#/machines/shaft/cycles/37")
    expect(page.locator(".title")).to_contain_text("part 13")
    visit.wait_for_curve(power, ink="ok")
    expect(page.locator("#view")).not_to_contain_text("left its usual band")
    visit.assert_clean(workshop.url)


def test_a_surface_grinder_shows_its_strokes(workshop, visit):
    last, page = records(workshop, "table")[-1], visit.page
    page.goto(f"{workshop.url}#/machines/table")
    page.get_by_label("Quantity shown").select_option("Spark-out strokes needed")
    visit.wait_for_curve(visit.panel("Spark-out strokes needed by part"))
    visit.rows().first.get_by_role("link").click()
    counts = "Strokes{strokes}{spark_out_strokes} of spark-out, {spark_out_strokes_needed} needed"
    expect(visit.figure("Strokes")).to_have_text(counts.format(**last))

    # Late in roughing the strokes swing by kilowatts, and their mean lies on the model.
    power = visit.panel("Power and the fitted model")
    visit.wait_for_curve(power)
    power.get_by_role("img").first.hover()
    legend = power.locator(".legend").first
    expect(legend).to_contain_text(re.compile(r"Mean over a period \d"))
    mean_kw, model_kw = re.findall(r"(?:period|Model) (\S+) kW", legend.inner_text())
    assert float(mean_kw) == pytest.approx(float(model_kw), abs=0.05)
    visit.assert_clean(workshop.url)


def test_a_wheel_with_no_tau_is_shown_by_its_power(workshop, visit):
    last, page = records(workshop, "creep")[-1], visit.page
    page.set_viewport_size(TABLET)
    page.goto(f"{workshop.url}#/machines/creep")
    expect(visit.figure("Cut power")).to_contain_text(f"limit {last['cut_limit_kw']:.2f}")
    expect(visit.figure("Wheel wear")).to_contain_text(re.compile(r"wear\d+ %"))
    visit.wait_for_curve(visit.panel("Cut power by part"))
    visit.wait_for_curve(visit.panel("Cut power by part"), ink="alarm")
    expect(visit.rows().filter(has_text="Dress now").first).to_be_visible()
    page.get_by_label("Sign of wear shown").select_option("Wear")
    visit.wait_for_curve(visit.panel("Wear by part"))
    visit.assert_fits()
    visit.assert_clean(workshop.url)


def test_a_wheel_that_cannot_be_judged_is_never_called_fine(workshop, visit):
    page, view = visit.page, visit.page.locator("#view")
    assert {record["dress_basis"] for record in records(workshop, "blind")} == {"none"}
    page.goto(workshop.url)
    expect(page.get_by_role("article", name="blind")).to_contain_text("Wheel state unknown")
    page.goto(f"{workshop.url}#/machines/blind")
    expect(visit.rows().filter(has_text="Wheel state unknown")).to_have_count(14)
    expect(view).not_to_contain_text(re.compile("Wheel OK|keep grinding", re.IGNORECASE))
    visit.rows().first.get_by_role("link").click()
    expect(page.locator(".notice").last).to_contain_text("Wheel state unknown")

    page.goto(f"{workshop.url}#/machines/table")
    expect(visit.rows()).to_have_count(14)
    visit.panel("Cycles").get_by_label("Wheel").select_option("Wheel state unknown")
    expect(visit.rows().filter(has_not_text="Wheel state unknown")).to_have_count(0)
    visit.assert_clean(workshop.url)


def test_a_cycle_is_reached_and_read_by_keyboard_alone(demo, visit):
    machine, page = demo.machine_with(8), visit.page

    def tab_to(target):
        expect(target).to_be_visible()
        for _ in range(40):
            page.keyboard.press("Tab")
            if target.evaluate("element => element === document.activeElement"):
                return
        pytest.fail("Tab never got there")

    page.goto(demo.url)
    tab_to(page.get_by_role("link", name=machine, exact=True))
    page.keyboard.press("Enter")
    visit.wait_for_curve(visit.panel("Tau by part"))
    tab_to(visit.panel("Tau by part").get_by_role("img"))
    page.keyboard.press("Home")
    expect(visit.panel("Tau by part")).to_contain_text(re.compile(r"Tau \d\.\d{3} s"))
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name=re.compile(r"Cycle \d"))).to_be_focused()
    power = visit.panel("Power and the fitted model")
    tab_to(power.get_by_role("img").first)
    page.keyboard.press("ArrowLeft")
    expect(power).to_contain_text(re.compile(r"Measured \d\.\d{3} kW"))

    def first_time_shown_s():
        page.keyboard.press("Home")
        return float(power.locator(".at").first.inner_text().split()[-2].replace("\u2212", "-"))

    whole_s = first_time_shown_s()
    page.keyboard.press("End")
    page.keyboard.press("+")
    assert first_time_shown_s() > whole_s + 5
    page.keyboard.press("Escape")
    assert first_time_shown_s() == whole_s
    visit.assert_clean(demo.url)


def test_the_table_downloads_as_filtered_and_a_trace_as_a_recording(demo, visit, tmp_path):
    machine, page = demo.machine_with(8), visit.page
    page.goto(f"{demo.url}#/machines/{machine}")
    visit.panel("Cycles").get_by_label("Wheel").select_option("now")
    expect(visit.rows().filter(has_not_text="Dress now")).to_have_count(0)
    with visit.download("Download CSV").open(newline="") as file:
        assert {row["dress"] for row in csv.DictReader(file)} == {"now"}

    visit.rows().last.get_by_role("link").click()
    trace = shutil.copy(visit.download("Download trace"), tmp_path / "trace.csv")
    stored = demo.get(page.url.split("#/")[1])["record"]
    [again] = map(json.loads, grindgate("analyze", trace, "--json").stdout.splitlines())
    assert again["outcome"] == "complete"
    assert again["tau_s"] == pytest.approx(stored["tau_s"], rel=0.05)
    visit.assert_clean(demo.url)


def test_every_json_answer_matches_the_openapi_description(demo):
    machine = demo.machine_with(8)
    description = demo.get("openapi.json")
    for schema in description["components"]["schemas"].values():
        # The description allows for keys to come; today's answers may have none that it lacks.
        if "properties" in schema:
            schema["unevaluatedProperties"] = False

    def validate(answer, schema):
        jsonschema.Draft202012Validator({**description, **schema}).validate(answer)

    checked = 0
    for template, item in description["paths"].items():
        path = template.removeprefix("/api/v1/").format(machine=machine, cycle=3)
        content = item["get"]["responses"]["200"]["content"]
        if "application/json" in content and path != "openapi.json":
            validate(demo.get(path), content["application/json"]["schema"])
            checked += 1
        elif "text/event-stream" in content:
            schemas = content["text/event-stream"]["x-events"]
            unseen = set(schemas) - {"missed"}
            deadline = time.monotonic() + 120
            with urllib.request.urlopen(f"{demo.url}api/v1/{path}", timeout=60) as stream:
                while unseen:
                    assert time.monotonic() < deadline, unseen
                    name, data, _ = (stream.readline().decode().strip() for _ in range(3))
                    name = name.removeprefix("event: ")
                    validate(json.loads(data.removeprefix("data: ")), schemas[name])
                    unseen.discard(name)
            checked += 1
    assert checked == 7


def test_the_page_says_when_the_gateway_is_gone_and_recovers_without_a_reload(visit, tmp_path):
    with Demo(tmp_path, speed=10) as demo:
        machine, page = demo.machine_with(2), visit.page
        page.goto(f"{demo.url}#/machines/{machine}")
        expect(page.locator("#link")).to_have_text("Gateway online")
        page.evaluate("window.sameDocument = true")
        assert demo.stop() == 0
        expect(page.get_by_role("alert")).to_contain_text("No live data since")
        expect(page.locator(".figure").first).to_contain_text("Spindle power– kW")
        before = int(visit.rows().first.get_by_role("link").inner_text())

        demo.start()
        expect(page.locator("#link")).to_have_text("Gateway online")
        expect(page.get_by_role("alert")).to_be_empty()
        expect(visit.rows().get_by_role("link", name=str(before + 3), exact=True)).to_be_visible()
        numbers = list(map(int, visit.rows().get_by_role("link").all_inner_texts()))
        assert numbers == list(range(numbers[0], numbers[-1] - 1, -1))
        visit.wait_for_curve(visit.panel("Live power"))
        assert page.evaluate("window.sameDocument")
        # The browser itself logs each connection that fails while the gateway is away.
        visit.assert_clean(demo.url, expected="net::ERR_")


def test_the_history_stays_quick_with_100_000_cycles(visit, tmp_path):
    with Demo(tmp_path, speed=10) as demo:
        machine = demo.machine_with(2)
        assert demo.stop() == 0
    [database] = (p for p in demo.data.iterdir() if p.read_bytes().startswith(b"SQLite format"))
    with closing(sqlite3.connect(database)) as sql, sql:
        sql.execute(
            """WITH RECURSIVE n(i) AS (SELECT 1001 UNION ALL SELECT i + 1 FROM n WHERE i < 101000)
               INSERT INTO cycles
                   (stored_ms, machine, cycle, time_ms, outcome, fit, dress, recipe, part_id, record)
               SELECT stored_ms, machine, i, time_ms, outcome, fit, dress, recipe, 'P' || i,
                      json_set(record, '$.cycle', i, '$.part_id', 'P' || i)
               FROM n, (SELECT * FROM cycles WHERE machine = ? AND cycle = 2)""",
            [machine],
        )

    def assert_quick(what, limit_s, act):
        """The best of three, so that a busy computer is not taken for a slow gateway."""
        times_s = []
        for _ in range(3):
            started = time.monotonic()
            act()
            times_s.append(time.monotonic() - started)
        print(f"{what}: {1000 * min(times_s):.0f} ms")
        assert min(times_s) < limit_s, what

    def open_machine():
        page.goto("about:blank")
        page.goto(f"{demo.url}#/machines/{machine}")
        expect(visit.rows()).to_have_count(15)

    page = visit.page
    with Demo(tmp_path, speed=1) as demo:
        for query in ["", "?cursor=2000", "?part_id=P1001", "?outcome=data_gap", "/1001"]:
            path = f"machines/{machine}/cycles{query}"
            assert_quick(path, 1, lambda path=path: demo.get(path))
        assert_quick("the machine view", 10, open_machine)
        visit.panel("Cycles").get_by_role("button", name="Older").click()
        expect(visit.rows().last).to_contain_text("P1009")
        visit.panel("Cycles").get_by_label("Part").fill("P1001")
        page.keyboard.press("Enter")
        expect(visit.rows()).to_have_count(1)
        visit.rows().get_by_role("link", name="1001").click()
        expect(page.locator("#view")).to_contain_text("curves are not kept")
        visit.assert_clean(demo.url)


def test_names_stay_text_and_a_broken_link_shows_its_cause(visit, recording, tmp_path):
    config, page = replaying(recording), visit.page
    port = tmp_path / "<b>unplugged"
    config["sources"]["cabinet"] = {"driver": "daq", "port": str(port), "model": "di-2108"}
    config["machines"]["bore-2"] = {"signals": {"power": {"source": "cabinet", "address": "0"}}}
    # Bound but not listening: a broker that refuses, on a port that nothing else can take.
    with socket.socket() as no_broker:
        no_broker.bind(("127.0.0.1", 0))
        config["mqtt"] = {"url": f"mqtt://127.0.0.1:{no_broker.getsockname()[1]}"}
        with Gateway(tmp_path, config) as gateway:
            url = f"http://127.0.0.1:{gateway.port}/"
            wait_for(lambda: gateway.get("/api/v1/machines/bore-1/cycles/3")[0] == 200, "cycles")
            page.goto(url)
            broken = page.get_by_role("article", name="bore-2")
            expect(broken).to_contain_text("No live data")
            expect(broken).to_contain_text("<b>unplugged")
            expect(page.get_by_role("alert")).to_contain_text("The broker is not connected")
            expect(page.locator("img, b")).to_have_count(0)
            page.get_by_role("link", name="bore-1").click()
            expect(visit.rows().first).to_contain_text(MARKUP + MARKUP)
            visit.rows().first.get_by_role("link").click()
            expect(visit.panel("The record")).to_contain_text(MARKUP)
            expect(page.locator("img, b")).to_have_count(0)
            visit.assert_clean(url)


def test_a_browser_can_give_the_token_and_no_address_carries_it(visit, recording, tmp_path):
    gateway, page = Gateway(tmp_path, {}), visit.page
    http = {"listen": f"127.0.0.1:{gateway.port}", "token": "open-sesame"}
    gateway.configure({**replaying(recording), "http": http})
    with gateway:
        url = f"http://127.0.0.1:{gateway.port}/"
        wait_for(lambda: gateway.get("/healthz")[0] == 200, "the gateway to listen")
        page.goto(f"{url}#/machines/bore-1")
        page.get_by_label("Token").fill("wrong")
        page.keyboard.press("Enter")
        expect(page.locator("#view")).to_contain_text("refused that token")
        page.get_by_label("Token").fill("open-sesame")
        page.keyboard.press("Enter")
        expect(visit.rows().first).to_be_visible()
        assert "tau_s" in visit.download("Download CSV").read_text()

        page.evaluate("localStorage.clear()")
        page.goto("about:blank")
        page.goto(f"{url}#/token/open-sesame")
        expect(page.get_by_role("article", name="bore-1")).to_be_visible()
        assert "sesame" not in page.url + "".join(r.split("#")[0] for r in visit.requests)
        visit.assert_clean(url, expected="status of 401")


def test_a_report_opens_with_its_findings_and_needs_no_other_file(visit, recording, tmp_path):
    report, page = tmp_path / "report.html", visit.page
    config = Gateway(tmp_path, replaying(recording)).config_file
    made = grindgate("analyze", recording, "--config", config, "--report", report)
    assert made.returncode == 0, made.stderr
    page.goto(report.as_uri())
    findings = page.locator("#findings")
    expect(findings).to_contain_text(re.compile(r"When to dress.*against a limit of 0\.80\ss"))
    expect(findings).to_contain_text(re.compile(r"Up to \d\.\d\ss of \d+\.\d\ss a part"))
    visit.wait_for_curve(visit.panel("Tau by part"))
    visit.wait_for_curve(visit.panel("A typical cycle"))
    expect(visit.rows()).to_have_count(8)
    expect(visit.rows().first).to_contain_text(MARKUP)
    visit.rows().get_by_role("link", name="3", exact=True).click()
    visit.wait_for_curve(visit.panel("Power and the fitted model"))
    page.get_by_role("button", name="Dark theme").click()
    visit.wait_for_curve(visit.panel("Power and the fitted model"))
    page.go_back()
    expect(findings).to_be_visible()
    visit.rows().get_by_role("link", name="8", exact=True).click()
    expect(visit.panel("Power and the fitted model")).to_contain_text("Usual curve and its band")
    expect(page.locator("img")).to_have_count(0)
    visit.assert_clean(report.as_uri())


def test_a_comparison_shows_both_recordings(visit, recording, tmp_path):
    report, page = tmp_path / "comparison.html", visit.page
    lines = recording.read_text().splitlines(keepends=True)
    half = tmp_path / "<b>half.csv"
    half.write_text("".join(lines[: len(lines) // 2]))
    made = grindgate("compare", recording, half, "--report", report)
    assert made.returncode == 0, made.stderr
    page.set_viewport_size(TABLET)
    page.goto(report.as_uri())
    expect(page.get_by_role("heading", level=1)).to_contain_text("<b>half.csv")
    expect(visit.panel("Side by side")).to_contain_text(re.compile("tau", re.IGNORECASE))
    visit.wait_for_curve(visit.panel("A typical cycle of each"))
    expect(visit.panel("Tau by part")).to_have_count(2)
    visit.assert_fits()
    visit.panel("Cycles").last.get_by_role("link", name="2", exact=True).click()
    expect(page.get_by_role("navigation")).to_contain_text("B: ")
    visit.assert_clean(report.as_uri())
