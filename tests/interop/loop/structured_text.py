"""Runs a function block in IEC 61131-3 Structured Text, by turning it into Python.

It knows what the shipped program uses and no more: assignments, IF, calls of TON, and LIMIT.
"""

import re
from pathlib import Path
from typing import Any

START_VALUES = {"INT": "0", "REAL": "0.0", "BOOL": "False", "TON": "TON()"}
WORDS = {"AND": "and", "OR": "or", "NOT": "not", "MOD": "%", "TRUE": "True", "FALSE": "False"}
SIGNS = {":=": "=", "<>": "!=", "=": "=="}
DECLARATIONS = re.compile(r"\bVAR\w*(.*?)END_VAR", re.DOTALL)
STATEMENT = re.compile(r"\s*(?:(IF|ELSIF)\b(.*?)\bTHEN\b|(ELSE)\b|(END_IF);|(.+?);)", re.DOTALL)


def expression(text: str) -> str:
    text = re.sub(r"T#(\d+)MS\b", r"(\1 / 1000)", text)
    text = re.sub(r"T#(\d+)S\b", r"\1", text)
    text = re.sub(r":=|<>|[<>]?=", lambda sign: SIGNS.get(sign[0], sign[0]), text)
    return " ".join(re.sub(r"\w+", lambda word: WORDS.get(word[0], word[0]), text).split())


def statements(text: str) -> str:
    lines, depth = [], 0
    for opener, condition, otherwise, end, plain in STATEMENT.findall(text):
        depth -= bool(opener == "ELSIF" or otherwise or end)
        if opener:
            plain = f"{'if' if opener == 'IF' else 'elif'} {expression(condition)}:"
        else:
            plain = "else:" if otherwise else expression(plain)
        lines.append("    " * depth + plain)
        depth += bool(opener or otherwise)
    return "\n".join(lines)


class FunctionBlock:
    """Its variables are in `values`, by name."""

    def __init__(self, file: Path) -> None:
        block = self

        class TON:
            Q = False
            since_s: float | None = None

            def __call__(self, IN: bool, PT: float) -> None:
                if not IN or self.since_s is None:
                    self.since_s = block.now_s if IN else None
                self.Q = self.since_s is not None and block.now_s - self.since_s >= PT

        self.now_s = 0.0
        self.values: dict[str, Any] = {"TON": TON, "LIMIT": lambda a, x, b: min(max(a, x), b)}
        text = re.sub(r"\(\*.*?\*\)", "", file.read_text(), flags=re.DOTALL)
        declared = "".join(DECLARATIONS.findall(text))
        for name, kind, start in re.findall(r"(\w+) : (\w+)(?: := ([^;]+))?;", declared):
            exec(f"{name} = {expression(start) or START_VALUES[kind]}", self.values)  # noqa: S102
        body = text.rsplit("END_VAR", 1)[1].removesuffix("\n").removesuffix("END_FUNCTION_BLOCK")
        self.code = compile(statements(body), str(file), "exec")

    def scan(self, now_s: float, **inputs: object) -> dict[str, Any]:
        assert inputs.keys() <= self.values.keys(), inputs
        self.now_s = now_s
        self.values.update(inputs)
        exec(self.code, self.values)  # noqa: S102
        return self.values
