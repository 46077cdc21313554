"""How well `analyze` recovers known answers, beside a careful SciPy fit. `-s` prints the tables."""

import importlib.util
import json
import re
import subprocess
from statistics import median

import pandas as pd
import pytest
import sweep
from harness import BINARY, ROOT, grindgate
from peers import cell_process

# With the most median error in percent, as docs/model.md states it.
TRACES = {"paper": 0.7, "shop-floor": 1.2, "odd-parts": 0.6, "coolant-step": 1.5}
RECIPE = {key: cell_process.RECIPE[key] for key in ("work_rpm", "stages")}
# The columns beside time and power, and whether the recipe is given.
SETUPS = {
    "stage and feed": (["stage", "feed_mm_s"], False),
    "feed": (["feed_mm_s"], False),
    "stage and recipe": (["stage"], True),
    "stage": (["stage"], False),
    "power and recipe": ([], True),
    "power": ([], False),
}
SWEEP_SEEDS = range(150)
# What docs/model.md states for each: the most median error in percent, and the least share good.
STATED = {
    "stage and feed": (1.2, 0.85),
    "feed": (1.2, 0.85),
    "stage and recipe": (1.5, 0.9),
    "stage": (2.8, 0.75),
    "power and recipe": (1.8, 0.85),
    "power": (2.8, 0.65),
}


def records(*args):
    done = grindgate("analyze", "--json", *args)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def analyze(folder, trace, recipe, setup):
    columns, has_recipe = SETUPS[setup]
    file = folder / f"{'-'.join(['power', *columns])}.csv"
    if not file.exists():
        trace[["time_s", "power_kw", *columns]].to_csv(file, index=False, float_format="%.8g")
    if not has_recipe:
        return records(file)
    config = folder / "grindgate.yaml"
    machines = {"bore": {"recipes": {"default": recipe}}}
    config.write_text(json.dumps({"version": 1, "machines": machines}))
    return records(file, "--config", config)


def errors_pct(pairs):
    """A part that has a tau but was given none counts as 100 % wrong."""
    return [100 * abs(c.get("tau_s", 0) / t["tau_s"] - 1) for c, t in pairs if "tau_s" in t]


def coverage_pct(pairs):
    fitted = [(cycle, truth) for cycle, truth in pairs if "tau_s" in cycle]
    return (
        100 * sum(c["tau_low_s"] <= t["tau_s"] <= c["tau_high_s"] for c, t in fitted) / len(fitted)
    )


def careful_cycles(baseline, trace):
    """What the SciPy fit makes of each cycle. It is empty where that fit refuses to start."""
    for cycle in baseline.cycles({name: trace[name].to_numpy() for name in trace}):
        try:
            yield baseline.careful(*cycle)
        except ValueError:
            yield {}


def show(name, errors, more=""):
    tail = pd.Series(errors).quantile(0.9)
    print(f"\n{name:34} median {median(errors):.2f} %, 90th percentile {tail:.1f} % {more}", end="")


@pytest.fixture(scope="module")
def baseline(reference):
    spec = importlib.util.spec_from_file_location("baseline", reference / "traces/baseline.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def load(reference, name):
    lines = (reference / f"traces/{name}.truth.jsonl").read_text().splitlines()
    return pd.read_csv(reference / f"traces/{name}.csv"), [json.loads(line) for line in lines]


@pytest.mark.parametrize("name", TRACES)
def test_every_part_of_the_reference_traces_has_its_outcome_start_and_contact(
    reference, baseline, name
):
    trace, truths = load(reference, name)
    pairs = list(zip(records(reference / f"traces/{name}.csv"), truths, strict=True))
    for cycle, truth in pairs:
        assert cycle["outcome"] == truth["outcome"]
        assert cycle["start_s"] == pytest.approx(truth["start_s"], abs=0.07)
        if truth["outcome"] == "complete":
            assert truth["first_touch_s"] - 0.15 < cycle["contact_s"] < truth["mean_touch_s"] + 0.15
    show(name, errors_pct(pairs), f"covered {coverage_pct(pairs):.0f} %")
    theirs = errors_pct(zip(careful_cycles(baseline, trace), truths, strict=True))
    show(f"{name}, SciPy", theirs)
    assert median(errors_pct(pairs)) <= min(TRACES[name], median(theirs))


@pytest.mark.parametrize(("name", "limit_pct"), [("paper", 1), ("coolant-step", 3)])
def test_power_alone_gives_every_part_and_with_the_recipe_its_tau(
    reference, tmp_path, name, limit_pct
):
    trace, truths = load(reference, name)
    for setup in ["power", "power and recipe"]:
        pairs = list(zip(analyze(tmp_path, trace, RECIPE, setup), truths, strict=True))
        assert [cycle["outcome"] for cycle, _ in pairs] == ["complete"] * 24
        show(f"{name}, {setup}", errors_pct(pairs))
        assert median(errors_pct(pairs)) < limit_pct
    assert all("residual_um" in cycle and "finishing_s" in cycle for cycle, _ in pairs)


@pytest.mark.parametrize(
    ("file", "start_s", "end_s"), [("Trace_080807_*", 0.4, 7.7), ("Trace_0912_*", 1.5, 9.6)]
)
def test_a_measured_milling_cut_is_found_once_and_gets_no_good_tau(reference, file, start_s, end_s):
    (path,) = (reference / "measured/sinumerik").glob(file)
    (cycle,) = records(path, "--power", "+/Nck/!SD/nckServoDataActCurr32 [u1; 4]")
    assert cycle["start_s"] == pytest.approx(start_s, abs=0.3)
    assert cycle["start_s"] + cycle["duration_s"] == pytest.approx(end_s, abs=0.3)
    assert cycle["fit"] != "good"


@pytest.mark.parametrize("name", ["BoxBOD", "Misra1a"])
def test_the_solver_reaches_nists_certified_values(reference, name):
    text = (reference / f"measured/nist/{name}.dat").read_text()
    rows = [line.split() for line in text.splitlines()[60:] if line.strip()]
    # `cargo test --workspace` leaves the example beside the binary.
    built = BINARY.parent / "examples/step_response"
    build = ["cargo", "run", "--quiet", "-p", "grindgate-core", "--example", "step_response"]
    done = subprocess.run(
        [built] if built.exists() else build,
        cwd=ROOT,
        input="\n".join(f"{x} {y}" for y, x in rows),
        capture_output=True,
        text=True,
        check=True,
    )
    fit = json.loads(done.stdout)

    def certified(label, count):
        return [float(word) for word in re.search(rf"{label}(.*)", text)[1].split()[-count:]]

    found = [fit["level"], fit["level_sd"], 1 / fit["tau"], fit["tau_sd"] / fit["tau"] ** 2]
    found.append(fit["residual_sum_of_squares"])
    expected = certified("b1 =", 2) + certified("b2 =", 2) + certified("Sum of Squares:", 1)
    print(
        f"\n{name}: off by {max(abs(a / b - 1) for a, b in zip(found, expected, strict=True)):.0e}"
    )
    assert found == pytest.approx(expected, rel=1e-7)


@pytest.fixture(scope="module")
def machines(tmp_path_factory):
    return [(tmp_path_factory.mktemp("sweep"), sweep.machine(seed)) for seed in SWEEP_SEEDS]


def swept(machines, setup):
    """Each part with its cycle, which is empty unless its machine's cycles were all found."""
    pairs = []
    for folder, machine in machines:
        cycles = analyze(folder, machine.trace, machine.recipe, setup)
        if [cycle["outcome"] for cycle in cycles] != ["complete"] * len(machine.truths):
            cycles = [{}] * len(machine.truths)
        pairs += zip(cycles, machine.truths, strict=True)
    return pairs


@pytest.mark.parametrize("setup", SETUPS)
def test_over_the_whole_range_parts_are_found_and_intervals_are_honest(machines, setup):
    pairs = swept(machines, setup)
    found = sum(bool(cycle) for cycle, _ in pairs)
    good = [(cycle, truth) for cycle, truth in pairs if cycle.get("fit") == "good"]
    wrong = sum(error > 25 for error in errors_pct(good))
    more = f"found {found}, good {len(good)}, good but 25 % off {wrong}"
    show(setup, errors_pct(pairs), f"covered {coverage_pct(pairs):.1f} %, {more}")
    columns, has_recipe = SETUPS[setup]
    knows_feed = has_recipe or "feed_mm_s" in columns
    assert found >= (1 if "stage" in columns else 0.99) * len(pairs)
    assert 90 <= coverage_pct(pairs) <= 99
    most_pct, good_share = STATED[setup]
    assert median(errors_pct(pairs)) < most_pct
    assert len(good) > good_share * len(pairs)
    # With no feed from anywhere, a step too small to see slows the decay unnoticed.
    assert wrong <= (0.01 if knows_feed else 0.03) * len(good)


def test_over_the_whole_range_tau_is_no_worse_than_the_careful_scipy_fit(machines, baseline):
    careful = [
        cycle for _, machine in machines for cycle in careful_cycles(baseline, machine.trace)
    ]
    both = zip(careful, swept(machines, "stage and feed"), strict=True)
    answered = [(other, cycle, truth) for other, (cycle, truth) in both if other]
    theirs = errors_pct((other, truth) for other, _, truth in answered)
    ours = errors_pct((cycle, truth) for _, cycle, truth in answered)
    show(f"SciPy, on {len(answered)} parts", theirs)
    show("stage and feed, on the same", ours)
    assert median(ours) <= median(theirs)
