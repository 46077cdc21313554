"""`analyze` beside pandas and SciPy."""

import importlib.util
import os
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import pandas as pd
from harness import BINARY
from simulated import recording

RUNS = 9


def run_analyze(file: Path, parts: int) -> tuple[float, float]:
    """Seconds and peak MiB. GNU time starts it, since a child of Python inherits Python's peak."""
    started_s = time.perf_counter()
    done = subprocess.run(
        ["time", "--format=%M", BINARY, "analyze", "--json", file], capture_output=True, check=True
    )
    seconds = time.perf_counter() - started_s
    assert done.stdout.count(b'"fit":"good"') == parts
    return seconds, int(done.stderr.split()[-1]) / 1024


def run_scipy(script: Path, file: Path, parts: int) -> float:
    """Seconds to read and fit, leaving out Python's start and its imports."""
    spec = importlib.util.spec_from_file_location("baseline", script)
    assert spec and spec.loader
    baseline = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(baseline)
    started_s = time.perf_counter()
    table = pd.read_csv(file)
    columns = {name: table[name].to_numpy() for name in table}
    fits = [baseline.careful(*cycle) for cycle in baseline.cycles(columns)]
    seconds = time.perf_counter() - started_s
    assert len(fits) == parts
    return seconds


def analyze(folder: Path) -> Iterator[str]:
    reference = os.environ.get("GRINDGATE_REFERENCE")
    files = {parts: recording(folder, parts) for parts in (300, 3000)}
    runs: dict[int, list[tuple[float, float]]] = {parts: [] for parts in files}
    peer_s = []
    # In turns, since a virtual machine's speed drifts.
    for _ in range(RUNS):
        for parts, file in files.items():
            runs[parts].append(run_analyze(file, parts))
        if reference:
            peer_s.append(run_scipy(Path(reference) / "traces/baseline.py", files[300], 300))
    for parts, results in runs.items():
        seconds, memory_mib = zip(*results, strict=True)
        yield f"{parts} parts: {median(seconds):.3f} s, {max(memory_mib):.1f} MiB"
    if peer_s:
        ratio = median(peer_s) / median(seconds for seconds, _ in runs[300])
        yield f"pandas and SciPy on 300: {median(peer_s):.2f} s, {ratio:.1f} times as long"
    else:
        yield "pandas and SciPy: not run, since GRINDGATE_REFERENCE is not set"
