"""Runs the benchmarks named on the command line, or all of them, and prints what they measure."""

import sys
import tempfile
from pathlib import Path

import drivers
import fleet
import forwarding
import offline
import soak

BENCHMARKS = {
    "analyze": offline.analyze,
    "node-red": forwarding.beside_node_red,
    "drivers": drivers.cost,
    "fleet": fleet.cost,
    "latency": fleet.latency,
    "soak": soak.replay,
    "wear": soak.wear,
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"no benchmark is called {unknown.pop()}; choose from {', '.join(BENCHMARKS)}")
    for name in names or BENCHMARKS:
        print(f"== {name}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            for line in BENCHMARKS[name](Path(folder)):
                print(line, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
