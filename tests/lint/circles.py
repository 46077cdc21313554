"""Fails if Rust source files import each other, directly or through other files.

Usage: circles.py [CRATE_FOLDER...]; without any, every crate of the workspace.

A path is followed through re-exports to the file that defines the item, so `use crate::Link` is an
import of `link.rs`. Declaring a module imports nothing, and test code is left out.
"""

import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

Name = tuple[str, ...]

NOT_CODE = re.compile(
    r"""//[^\n]*|/\*.*?\*/|\br(\#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.[^']*|[^'\\])'""", re.DOTALL
)
VISIBILITY = re.compile(r"\bpub\([^)]*\)")
TEST_ITEM = re.compile(r"#\[cfg\(test\)\][^;{]*[;{]")
MODULE = re.compile(r"\bmod\s+(\w+)\s*;")
USE = re.compile(r"\buse\s+([^;]+);")
PATH = re.compile(r"(?<![\w:])\w+(?:::\w+)+")
ITEM = re.compile(r"\b(?:struct|enum|trait|type|fn|const|static)\s+(\w+)")


@dataclass
class Module:
    file: Path
    items: set[str]
    paths: list[Name]
    # What each `use` binds, and the modules that it brings in with `*`.
    bound: dict[str, Name] = field(default_factory=dict)
    globs: list[Name] = field(default_factory=list)


def code_of(file: Path) -> str:
    """The file without its comments, literals, visibility paths and test items."""
    code = VISIBILITY.sub("pub", NOT_CODE.sub(" ", file.read_text(encoding="utf-8")))
    while found := TEST_ITEM.search(code):
        end, depth = found.end(), int(found[0].endswith("{"))
        while depth:
            depth += {"{": 1, "}": -1}.get(code[end], 0)
            end += 1
        code = code[: found.start()] + code[end:]
    return code


def leaves(tree: str) -> Iterator[tuple[Name, str]]:
    """Each path of a `use` tree, with the name that it is bound to."""
    stack: list[Name] = [()]
    for words, mark in re.findall(r"([^{},]*)([{},]|$)", tree):
        written, _, alias = words.partition(" as ")
        parts = tuple(re.findall(r"\w+|\*", written))
        path = stack[-1] + parts
        if mark == "{":
            stack.append(path)
            continue
        if parts:
            path = path[:-1] if path[-1] == "self" else path
            yield path, alias.strip() or path[-1]
        if mark == "}":
            stack.pop()


def read(file: Path, name: Name, crate: dict[Name, Module]) -> None:
    code = code_of(file)
    paths = [tuple(path.split("::")) for path in PATH.findall(USE.sub(" ", code))]
    module = crate[name] = Module(file, set(ITEM.findall(code)), paths)
    for tree in USE.findall(code):
        for path, alias in leaves(tree):
            if alias == "*":
                module.globs.append(path[:-1])
            else:
                module.bound[alias] = path
    folder = file.parent if file.stem in ("lib", "main", "mod") else file.with_suffix("")
    for child in MODULE.findall(code):
        flat = folder / f"{child}.rs"
        read(flat if flat.exists() else folder / child / "mod.rs", (*name, child), crate)


def home(crate: dict[Name, Module], at: Name, path: Name, seen: frozenset[Name]) -> Name | None:
    """The module that defines the item that `path` means in `at`; None if it is no item of ours."""
    if not path:
        return None
    first, rest = path[0], path[1:]
    if first == "*":
        return at
    step = {"crate": (), "super": at[:-1], "self": at}.get(first, (*at, first))
    if step in crate:
        return home(crate, step, rest, seen)
    if step in seen:
        return None
    module, seen = crate[at], seen | {step}
    if first in module.bound:
        return home(crate, at, module.bound[first] + rest, seen)
    if first in module.items:
        return at
    found = (home(crate, at, glob + path, seen) for glob in module.globs)
    return next((name for name in found if name is not None), None)


def imports(root: Path) -> dict[Path, dict[Path, str]]:
    """For each file of a crate, the files that it imports, with one path that shows it."""
    crate: dict[Name, Module] = {}
    read(root, (), crate)
    graph: dict[Path, dict[Path, str]] = {module.file: {} for module in crate.values()}
    for name, module in crate.items():
        everything = [(*glob, "*") for glob in module.globs]
        for path in [*module.bound.values(), *everything, *module.paths]:
            target = home(crate, name, path, frozenset())
            if target is not None and target != name:
                graph[module.file].setdefault(crate[target].file, "::".join(path))
    return graph


def circles(graph: dict[Path, dict[Path, str]]) -> list[list[Path]]:
    """The shortest circle through each file that lies on one, each given once."""
    found: dict[frozenset[Path], list[Path]] = {}
    for start in sorted(graph):
        ways, reached = [[start]], {start}
        for way in ways:
            if start in graph[way[-1]]:
                found.setdefault(frozenset(way), way)
                break
            onward = sorted(graph[way[-1]].keys() - reached)
            reached.update(onward)
            ways.extend([*way, file] for file in onward)
    return list(found.values())


def main(folders: list[Path]) -> int:
    count = 0
    for folder in folders:
        roots = [root for name in ("lib.rs", "main.rs") if (root := folder / "src" / name).exists()]
        if not roots:
            sys.exit(f"{folder} has no src/lib.rs or src/main.rs. Give a crate's folder.")
        for graph in map(imports, roots):
            for circle in circles(graph):
                count += 1
                print("These files import each other:")
                for file, following in zip(circle, [*circle[1:], circle[0]], strict=True):
                    print(f"  {file} uses {graph[file][following]}")
    if count:
        print(f"{count} in all. Move what they share into a file of its own, or pass it in.")
    return 1 if count else 0


if __name__ == "__main__":
    workspace = sorted(manifest.parent for manifest in Path().glob("crates/*/Cargo.toml"))
    sys.exit(main([Path(folder) for folder in sys.argv[1:]] or workspace))
