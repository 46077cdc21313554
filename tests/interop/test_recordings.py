"""Recordings that other programs wrote: pandas, openpyxl, NumPy, npTDMS and machines."""

import csv
import io
import json
import os
import random
import subprocess
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import nptdms
import numpy as np
import openpyxl
import pandas as pd
import pytest
from harness import BINARY, Gateway, grindgate, wait_for
from scipy import stats
from scipy.signal import lfilter

RATE_HZ = 50
TAU_S = 0.7
STAGES = [
    ("roughing", 7.0, 0.04),
    ("semi_finishing", 2.0, 0.02),
    ("finishing", 2.0, 0.005),
    ("spark_out", 2.0, 0.0),
    ("idle", 3.0, 0.0),
]
BEGAN = datetime(2024, 12, 31, 23, 59, 40)


def simulate(parts=3, ks=30.0, scatter=0.0, seed=1):
    """A first-order grinder with a second of air at the start of each part."""
    rng = np.random.default_rng(seed)
    plan = [("idle", 3.0, 0.0)] + STAGES * parts
    counts = [round(seconds * RATE_HZ) for _, seconds, _ in plan]
    stage = np.repeat([name for name, _, _ in plan], counts)
    feed = np.repeat([feed for _, _, feed in plan], counts)
    power = 3.5 + rng.normal(0, 0.01, len(feed))
    keep = np.exp(-1 / (RATE_HZ * TAU_S))
    for part in range(parts):
        cut = slice((4 + 16 * part) * RATE_HZ, (16 + 16 * part) * RATE_HZ)
        part_ks = ks + scatter * rng.normal()
        power[cut] += part_ks * lfilter([0, 1 - keep], [1, -keep], feed[cut])
    time = np.arange(len(feed)) / RATE_HZ
    return pd.DataFrame(
        {"time_s": time, "power_kw": power.round(4), "stage": stage, "feed_mm_s": feed}
    )


def cycles(path, *flags):
    ran = grindgate("analyze", path, "--json", *flags)
    assert ran.returncode == 0, ran.stderr
    return [json.loads(line) for line in ran.stdout.splitlines()]


@pytest.fixture(scope="module")
def frame():
    return simulate()


@pytest.fixture(scope="module")
def clean(frame, tmp_path_factory):
    path = tmp_path_factory.mktemp("clean") / "clean.csv"
    frame.to_csv(path, index=False)
    records = cycles(path)
    assert [record["tau_s"] for record in records] == pytest.approx([TAU_S] * 3, rel=0.05)
    return records


def assert_same(records, clean):
    assert len(records) == len(clean)
    for record, expected in zip(records, clean, strict=True):
        assert (record["outcome"], record["fit"]) == (expected["outcome"], expected["fit"])
        for key in ["start_s", "tau_s", "ks_kw_s_per_mm", "energy_kj"]:
            assert record[key] == pytest.approx(expected[key], rel=1e-3), key


def stamped(frame, **zone):
    index = pd.Timestamp(BEGAN, **zone) + pd.to_timedelta((frame.time_s * 1000).round(), unit="ms")
    return frame.drop(columns="time_s").set_index(pd.Index(index, name=None))


def in_shop_units(frame):
    return pd.DataFrame(
        {
            "Time [ms]": (frame.time_s * 1000).round(),
            "Power [W]": frame.power_kw * 1000,
            "Stage": frame.stage.str.replace("_", "-").str.capitalize(),
            "Feed (µm/s)": frame.feed_mm_s * 1000,
        }
    )


PANDAS = {
    "index": lambda frame, path: frame.to_csv(path),
    "german": lambda frame, path: in_shop_units(frame).to_csv(
        path, sep=";", decimal=",", encoding="cp1252", lineterminator="\r\n", index=False
    ),
    "quoted-commas": lambda frame, path: frame.to_csv(path, decimal=",", index=False),
    "unicode-text": lambda frame, path: in_shop_units(frame).to_csv(
        path, sep="\t", encoding="utf-16", index=False
    ),
    "quoted": lambda frame, path: frame.to_csv(path, quoting=csv.QUOTE_ALL, encoding="utf-8-sig"),
    "dates": lambda frame, path: stamped(frame).to_csv(path),
    "us-dates": lambda frame, path: stamped(frame).to_csv(
        path, date_format="%m/%d/%Y %I:%M:%S.%f %p"
    ),
    "durations": lambda frame, path: (
        frame.rename(columns={"time_s": "elapsed"})
        .assign(elapsed=pd.to_timedelta(frame.time_s, unit="s"))
        .to_csv(path, index=False)
    ),
    "changes-only": lambda frame, path: frame.assign(
        stage=frame.stage.where(frame.stage != frame.stage.shift())
    ).to_csv(path, index=False),
    "aligned": lambda frame, path: path.write_text(frame.to_string(index=False)),
    "gzip": lambda frame, path: frame.to_csv(path, index=False, compression="gzip"),
    "newest-first": lambda frame, path: stamped(frame)[::-1].to_csv(path),
    "melted": lambda frame, path: frame.melt("time_s").to_csv(path),
    "stacked": lambda frame, path: stamped(frame).stack().to_csv(path),
    "json-lines": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "json-table": lambda frame, path: frame.to_json(path, orient="records", indent=1),
    "workbook": lambda frame, path: frame.to_excel(path.open("wb"), engine="openpyxl"),
    "dated-workbook": lambda frame, path: stamped(frame).to_excel(
        path.open("wb"), engine="openpyxl", startrow=3, startcol=2
    ),
}


@pytest.mark.parametrize("dialect", PANDAS)
def test_what_pandas_writes_gives_the_clean_result(dialect, frame, clean, tmp_path):
    PANDAS[dialect](frame, tmp_path / "saved")
    assert_same(cycles(tmp_path / "saved"), clean)


def test_a_time_with_its_zone_dates_each_cycle(frame, clean, tmp_path):
    stamped(frame, tz="UTC").tz_convert("Etc/GMT-1").to_csv(tmp_path / "zoned.csv")
    records = cycles(tmp_path / "zoned.csv")
    assert_same(records, clean)
    began_ms = pd.Timestamp(BEGAN, tz="UTC").value / 1e6
    for record in records:
        assert record["time_ms"] == pytest.approx(began_ms + 1000 * record["start_s"], abs=1)


@pytest.mark.parametrize(
    ("zone", "began"),
    [
        ("Europe/Berlin", "2025-10-26 00:59:40"),
        ("Europe/Berlin", "2025-03-30 00:59:40"),
        ("Australia/Lord_Howe", "2025-04-05 14:59:40"),
    ],
)
def test_local_times_across_a_clock_change_date_each_cycle(zone, began, frame, clean, tmp_path):
    began = pd.Timestamp(began, tz="UTC")
    times = pd.DatetimeIndex(began + pd.to_timedelta((frame.time_s * 1000).round(), unit="ms"))
    local = frame.drop(columns="time_s").set_index(times.tz_convert(zone).tz_localize(None))
    local.to_csv(tmp_path / "local.csv", index_label="time")
    records = cycles(tmp_path / "local.csv", "--time-zone", zone)
    assert_same(records, clean)
    for record in records:
        assert record["time_ms"] == pytest.approx(began.value / 1e6 + 1000 * record["start_s"])


@pytest.mark.parametrize("timed_by", ["waveform", "channel"])
def test_what_nptdms_writes_gives_the_clean_result(timed_by, frame, clean, tmp_path):
    with nptdms.TdmsWriter(tmp_path / "trial.tdms") as writer:
        for start in range(0, len(frame), 700):
            piece = frame[start : start + 700]
            columns = {
                "Power": ((piece.power_kw * 1000).to_numpy("float32"), "W"),
                "Stage": (list(piece.stage), ""),
                "Feed": ((piece.feed_mm_s * 1000).round().to_numpy("int16"), "um/s"),
            }
            timing = {"wf_increment": 1 / RATE_HZ}
            if timed_by == "channel":
                columns["Logged"], timing = (
                    (stamped(piece).index.to_numpy("datetime64[us]"), ""),
                    {},
                )
            writer.write_segment(
                [
                    nptdms.ChannelObject("Bore", name, values, {"unit_string": unit, **timing})
                    for name, (values, unit) in columns.items()
                ]
            )
    assert_same(cycles(tmp_path / "trial.tdms"), clean)


@pytest.mark.parametrize("name", ["raw1", "big_endian", "Digital_Input", "raw_timestamps"])
def test_the_tdms_files_that_come_with_nptdms_hold_what_it_reads_in_them(name):
    path = Path(nptdms.__file__).parent / f"test/data/{name}.tdms"
    channels = [c for group in nptdms.TdmsFile(path).groups() for c in group.channels() if len(c)]
    columns = json.loads(grindgate("inspect", path, "--json").stdout)["columns"]
    columns = [column for column in columns if "samples" in column]
    assert len(columns) == len(channels) > 0
    for column, channel in zip(columns, channels, strict=True):
        assert column["name"].endswith(channel.name) and column["samples"] == len(channel)
        assert [column["min"], column["max"]] == pytest.approx([min(channel), max(channel)])
        assert column["rate_hz"] == pytest.approx(1 / channel.properties["wf_increment"])


def test_what_numpy_writes_gives_the_result_of_power_alone(frame, tmp_path):
    frame.to_csv(tmp_path / "full.csv", index=False)
    expected = [record["energy_kj"] for record in cycles(tmp_path / "full.csv", "--power-only")]
    assert len(expected) == 3
    np.savetxt(tmp_path / "bare.txt", frame.power_kw)
    np.savetxt(tmp_path / "pair.txt", frame[["time_s", "power_kw"]], header="time_s power_kw")
    for records in [cycles(tmp_path / "bare.txt", "--rate-hz", 50), cycles(tmp_path / "pair.txt")]:
        assert [record["energy_kj"] for record in records] == pytest.approx(expected, rel=1e-3)


def workbook(frame, time):
    """A cover sheet, an empty one, and the data under a title and a row of units."""
    book = openpyxl.Workbook()
    for row in [["Trial 7"], ["Wheel speed", 45], ["Parts", 3]]:
        book.active.append(row)
    book.create_sheet("Empty")
    sheet = book.create_sheet("Data")
    for row in [["Bore grinder"], [], ["Time", "Power", "Stage", "Feed"]]:
        sheet.append(row)
    sheet.append([None, "kW", None, "mm/min"])
    for row in frame.itertuples():
        sheet.append([time(row.time_s), row.power_kw, row.stage, row.feed_mm_s * 60])
    sheet["G9"], sheet["H9"] = "Limit", 4.9
    sheet.append(["Mean", "=AVERAGE(B5:B99)"])
    return book


@pytest.mark.parametrize(
    "time",
    [
        float,
        str,
        lambda s: timedelta(seconds=s),
        lambda s: BEGAN + timedelta(seconds=s),
        lambda s: (BEGAN + timedelta(seconds=s)).time(),
    ],
    ids=["numbers", "text", "durations", "dates", "clock"],
)
def test_the_first_sheet_with_data_gives_the_clean_result(time, frame, clean, tmp_path):
    workbook(frame, time).save(tmp_path / "trial.xlsx")
    assert_same(cycles(tmp_path / "trial.xlsx"), clean)


def test_a_workbook_is_refused_with_its_row_or_its_sheets(frame, tmp_path):
    book = workbook(frame, float)
    book["Data"]["B700"] = "see log 4"
    book.save(tmp_path / "trial.xlsx")
    ran = grindgate("analyze", tmp_path / "trial.xlsx")
    assert ran.returncode == 2
    assert "line 700" in ran.stderr and "`see log 4`" in ran.stderr
    ran = grindgate("analyze", tmp_path / "trial.xlsx", "--sheet", "Date")
    assert ran.returncode == 2
    assert "`Data`" in ran.stderr


def test_a_damaged_workbook_is_read_or_refused_and_never_crashes(frame, tmp_path):
    workbook(frame.head(30), lambda s: BEGAN + timedelta(seconds=s)).save(tmp_path / "sound.xlsx")
    with zipfile.ZipFile(tmp_path / "sound.xlsx") as sound:
        members = {name: sound.read(name) for name in sound.namelist()}
    targets = ["xl/worksheets/sheet3.xml"] * 4 + [n for n in members if n.startswith("xl/")]
    splices = [b"", b"<", b'"', b"-", b"9" * 12, b"ZZZZZZZZ", b"e400", b"&", b"\xff"]
    codes = set()
    for case in range(int(os.environ.get("GRINDGATE_FUZZ_CASES", "60"))):
        rng = random.Random(case)
        target = rng.choice(targets)
        damaged = bytearray(members[target])
        digits = [at for at, byte in enumerate(damaged) if chr(byte).isdigit()]
        for at in rng.sample(digits, 2):
            damaged[at : at + rng.randrange(3)] = rng.choice(splices)
        with zipfile.ZipFile(tmp_path / "damaged.xlsx", "w") as archive:
            for name, content in {**members, target: bytes(damaged)}.items():
                archive.writestr(name, content)
        ran = grindgate("analyze", tmp_path / "damaged.xlsx")
        assert ran.returncode in (0, 2) and "panicked" not in ran.stderr, (case, ran.stderr)
        codes.add(ran.returncode)
    assert codes == {0, 2}


def test_pandas_reads_the_csv_output_and_no_cell_is_a_formula(frame, clean, tmp_path):
    frame.assign(part_id='=HYPERLINK("x"),1').to_csv(tmp_path / "parts.csv", index=False)
    table = pd.read_csv(io.StringIO(grindgate("analyze", tmp_path / "parts.csv", "--csv").stdout))
    assert_same(table.to_dict("records"), clean)
    assert set(table.part_id) == {'\'=HYPERLINK("x"),1'}


@pytest.mark.parametrize(
    ("header", "row", "counts"),
    [
        ("time_ms,power_kw,stage,feed_mm_s\n", "{},{},idle,0\n", (300_000, 1_200_000)),
        ("time_ms,tag,value\n", "{},power_kw,{}\n", (100_000, 200_000)),
        ("", '{{"time_ms":{},"power_kw":{}}}\n', (60_000, 120_000)),
    ],
    ids=["plain", "long", "json"],
)
def test_memory_does_not_grow_with_the_length_of_a_piped_file(header, row, counts):
    def peak_kib(child):
        with open(f"/proc/{child.pid}/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))

    def rows(start, stop):
        return "".join(row.format(n, 3.5 + n % 7 / 1000) for n in range(start, stop)).encode()

    command = [BINARY, "analyze", "/dev/stdin", "--json"]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as child:
        child.stdin.write(header.encode() + rows(0, counts[0]))
        early = peak_kib(child)
        child.stdin.write(rows(*counts))
        late = peak_kib(child)
    assert child.returncode == 0
    # Keeping four bytes of each plain row would show, or each sample of those that are sorted.
    assert late - early < 3000


def test_compare_agrees_with_scipy_and_finds_the_relief(tmp_path):
    simulate(12, ks=30, scatter=0.5, seed=2).to_csv(tmp_path / "a.csv", index=False)
    simulate(10, ks=21, scatter=0.9, seed=3).to_csv(tmp_path / "b.csv", index=False)
    ran = grindgate("compare", tmp_path / "a.csv", tmp_path / "b.csv", "--json")
    result = json.loads(ran.stdout)
    a, b = ([r["ks_kw_s_per_mm"] for r in cycles(tmp_path / f"{name}.csv")] for name in "ab")
    welch = stats.ttest_ind(b, a, equal_var=False).confidence_interval()
    ks = result["ks_kw_s_per_mm"]
    assert ks["difference"] == pytest.approx(np.mean(b) - np.mean(a))
    # It is Welch's interval, widened for whatever correlation the parts happen to show.
    widening = (ks["difference_high"] - ks["difference_low"]) / (welch.high - welch.low)
    assert 0.99 < widening < 2
    assert result["dynamic_relief_low"] < 0.7 < result["dynamic_relief_high"]


@pytest.mark.parametrize("speed", ["max", 20])
def test_a_replay_gives_the_cycles_of_analyze_and_the_gateway_runs_on(
    speed, frame, clean, tmp_path
):
    PANDAS["german"](frame, tmp_path / "shift.csv")
    signals = {
        signal: {"source": "tape", "address": address}
        for signal, address in [("power", "Power [W]"), ("stage", "stage"), ("feed", "feed_mm_s")]
    }
    config = {
        "sources": {"tape": {"driver": "replay", "file": "shift.csv", "speed": speed}},
        "machines": {"bore-1": {"signals": signals}},
    }
    with Gateway(tmp_path, config) as gateway:
        wait_for(lambda: gateway.metric("grindgate_cycles_total") == 3, "three cycles")
        wait_for(lambda: "the recording has ended" in gateway.output(), "the end of the file")
        stored = gateway.get("/api/v1/machines/bore-1/cycles.csv")[1]
        assert gateway.metric("grindgate_samples_dropped_total") == 0
    replayed = pd.read_csv(io.StringIO(stored)).sort_values("cycle")
    for key in ["tau_s", "ks_kw_s_per_mm", "energy_kj"]:
        assert list(replayed[key]) == pytest.approx([record[key] for record in clean], rel=1e-3)


# The column to read, then the rows and seconds that the file holds.
LABVIEW = {
    "long_single_header_multi_ch.lvm": ("F", 16384, 16383 * 0.000977),
    "multi_time_column.lvm": ("Voltage", 3, 3.90625e-5),
    "short.lvm": ("Excitation (Trigger)", 10, 9 * 3.90625e-5),
    "with_comments.lvm": ("Pressão ABS.", 9, 9.723275),
    "with_empty_fields.lvm": ("Dev0/Ai2", 7, 0.006),
}


def test_each_labview_file_is_read_or_refused_with_its_cause(reference):
    folder = reference / "measured/labview"
    assert {path.name for path in folder.glob("*.lvm")} == set(LABVIEW)
    for name, (column, rows, seconds) in LABVIEW.items():
        unaided = grindgate("analyze", folder / name)
        hint = {0: "no cycle found", 2: "Name one with `--power`"}[unaided.returncode]
        assert hint in unaided.stderr and column in unaided.stderr
        ran = grindgate("analyze", folder / name, "--power", column, "--json")
        assert (ran.returncode, ran.stdout) == (0, ""), ran.stderr
        assert f"no cycle found in {rows} rows, {seconds:.3f} s" in ran.stderr


@pytest.mark.parametrize(
    ("name", "from_s", "to_s"),
    [("Trace_080807_110057R00R110R40R50R60.csv", 0.4, 7.7), ("Trace_0912_143724.csv", 1.5, 9.6)],
)
def test_the_one_cut_in_a_sinumerik_trace_is_found(name, from_s, to_s, reference):
    current = "+/Nck/!SD/nckServoDataActCurr32 [u1; 4]"
    (cut,) = cycles(reference / "measured/sinumerik" / name, "--power", current)
    assert cut["outcome"] == "complete"
    # The ends were read off a plot.
    assert cut["start_s"] == pytest.approx(from_s, abs=0.6)
    assert cut["start_s"] + cut["duration_s"] == pytest.approx(to_s, abs=0.6)
