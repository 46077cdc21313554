"""Before a release: fails if a program written against the last one would no longer compile.

Usage: python3 tests/public_api.py [COMMIT]

It needs `cargo install --locked cargo-semver-checks`, which is too slow to build for `.ci/run`.

That tool takes an item for removed when it has moved to another crate and is re-exported at its old
path. So it is given rustdoc's JSON, with the items of such re-exports copied in.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

RELEASE = "f1543d6"
ROOT = Path(__file__).resolve().parents[1]
TARGET = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")
WORK = TARGET / "public-api"

# rustdoc's JSON is unstable. Only rustdoc is unlocked for it, so that no library is compiled again.
RUSTDOC = """#!/bin/sh
RUSTC_BOOTSTRAP=1 exec rustdoc -Zunstable-options --output-format=json --cap-lints=allow \\
  --document-private-items --document-hidden-items "$@"
"""
# The keys under which rustdoc's JSON holds the ids of items and of crates.
ID_KEYS = {"id", "items", "impls", "fields", "variants", "tuple", "implementations", "crate_id"}

Json = Any


def describe(workspace: Path) -> dict[str, Json]:
    """Each library's items, by the library's name."""
    for old in TARGET.glob("doc/*.json"):
        old.unlink()
    command = ["cargo", "doc", "--quiet", "--workspace", "--lib", "--no-deps"]
    env = {**os.environ, "RUSTDOC": str(WORK / "rustdoc"), "CARGO_TARGET_DIR": str(TARGET)}
    subprocess.run(command, cwd=workspace, env=env, check=True)
    return {file.stem: json.loads(file.read_text()) for file in TARGET.glob("doc/*.json")}


def check_out(commit: str) -> Path:
    folder = WORK / "release"
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "--extract", "--directory", folder], input=archive, check=True)
    # Under the same version, cargo would take today's builds of these crates for theirs.
    manifest = folder / "Cargo.toml"
    version = f'version = "0.0.0-at-{re.sub(r"[^0-9A-Za-z]", "-", commit)}"'
    manifest.write_text(re.sub(r'(?m)^version = ".*"$', version, manifest.read_text()))
    return folder


def shifted(value: Json, by: int, key: str = "") -> Json:
    """The same with every id raised, but for that of the crate itself."""
    if isinstance(value, dict):
        return {name: shifted(inner, by, name) for name, inner in value.items()}
    if isinstance(value, list):
        return [shifted(inner, by, key) for inner in value]
    is_id = key in ID_KEYS and isinstance(value, int) and (key, value) != ("crate_id", 0)
    return value + by if is_id else value


def with_moved_items(name: str, libraries: dict[str, Json]) -> Json:
    library: Json = json.loads(json.dumps(libraries[name]))
    shifts: dict[str, int] = {}
    for item in libraries[name]["index"].values():
        use = item["inner"].get("use") if item["visibility"] == "public" else None
        summary = library["paths"].get(str(use["id"])) if use else None
        if not summary or (home := summary["path"][0]) == name or home not in libraries:
            continue
        other = libraries[home]
        if home not in shifts:
            shifts[home] = by = 1 + max(map(int, [*library["index"], *library["paths"]]))
            for table in ("index", "paths", "external_crates"):
                library[table] |= {
                    str(int(k) + by): shifted(v, by) for k, v in other[table].items()
                }
        same = (summary["path"], summary["kind"])
        [found] = [k for k, v in other["paths"].items() if (v["path"], v["kind"]) == same]
        library["index"][str(item["id"])]["inner"]["use"]["id"] = int(found) + shifts[home]
    return library


def main(commit: str) -> int:
    if not shutil.which("cargo-semver-checks"):
        sys.exit(
            "cargo-semver-checks is missing. Run `cargo install --locked cargo-semver-checks`."
        )
    shutil.rmtree(WORK, ignore_errors=True)
    WORK.mkdir(parents=True)
    (WORK / "rustdoc").write_text(RUSTDOC)
    (WORK / "rustdoc").chmod(0o755)
    released, current = describe(check_out(commit)), describe(ROOT)
    broken = sorted(released.keys() - current.keys())
    for name in sorted(released.keys() & current.keys()):
        print(f"== {name}", flush=True)
        command = ["cargo", "semver-checks", "--release-type", "minor"]
        for side, libraries in (("baseline", released), ("current", current)):
            file = WORK / f"{name}-{side}.json"
            file.write_text(json.dumps(with_moved_items(name, libraries)))
            command.append(f"--{side}-rustdoc={file}")
        if subprocess.run(command, check=False).returncode != 0:
            broken.append(name)
    print(f"{len(released)} libraries of {commit}; broken or gone: {', '.join(broken) or 'none'}")
    return 1 if broken or not released else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1] if len(sys.argv) > 1 else RELEASE))
