"""Fails if `cargo test --workspace` would compile a library of the README's first build again."""

import subprocess
import sys
from collections import defaultdict

FIRST_BUILD = ["--no-default-features", "--features", "demo,shared-build", "--edges", "no-dev"]


def feature_sets(*selection: str) -> dict[str, set[frozenset[str]]]:
    """Each package's sets of features. It has two if a macro or build script uses it too."""
    tree = ["cargo", "tree", "--locked", "--prefix", "none", "--format", "{p}|{f}|", *selection]
    sets: dict[str, set[frozenset[str]]] = defaultdict(set)
    for line in filter(None, subprocess.check_output(tree, text=True).splitlines()):
        package, features, _ = line.split("|")
        sets[" ".join(package.split()[:2])].add(frozenset(features.split(",")))
    return sets


def main() -> int:
    tested, differs = feature_sets("--workspace"), False
    for package, sets in sorted(feature_sets(*FIRST_BUILD).items()):
        for features in sets - tested[package]:
            if package.split()[0] != "grindgate":
                differs = True
                more = min((other - features for other in tested[package]), key=len)
                print(f"The tests build {package} with more features: {', '.join(sorted(more))}")
    if differs:
        print("Ask for them in crates/shared-build/Cargo.toml.")
    return int(differs)


if __name__ == "__main__":
    sys.exit(main())
