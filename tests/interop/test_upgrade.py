"""A database that version 0.1.0 wrote, taken over by this build.

That version replayed the simulated `paper` recording, with no limits set, until the first part of
its third wheel was ground. Left to go on, it gave the counts and the advice that are expected here.
"""

import gzip
from pathlib import Path

from grinders import committed
from harness import Gateway, wait_for

RECORDINGS = Path(__file__).with_name("recordings")
STOPPED_S = 131
STORED, PARTS = 7, 24
COLUMNS = {"power": "power_kw", "stage": "stage", "feed": "feed_mm_s"}


def test_a_database_of_schema_1_resumes_in_mid_interval_and_is_due_on_the_same_parts(tmp_path):
    database = tmp_path / "data/grindgate.db"
    database.parent.mkdir()
    database.write_bytes(gzip.decompress((RECORDINGS / "schema-1.db.gz").read_bytes()))
    cycles, events = committed(database, "cycles"), committed(database, "events")
    assert len(cycles) == STORED

    header, *rows = gzip.decompress((RECORDINGS / "paper.csv.gz").read_bytes()).splitlines()
    rest = [row for row in rows if float(row.split(b",")[0]) >= STOPPED_S]
    (tmp_path / "rest.csv").write_bytes(b"\n".join([header, *rest, b""]))
    signals = {name: {"source": "tape", "address": at} for name, at in COLUMNS.items()}
    config = {
        "sources": {"tape": {"driver": "replay", "file": "rest.csv", "speed": "max"}},
        "machines": {"bore-1": {"signals": signals, "recipes": {"default": {}}}},
    }
    with Gateway(tmp_path, config) as gateway:
        wait_for(lambda: len(committed(database, "cycles")) == PARTS, "the other parts")
        assert gateway.get("/api/v1/machines/bore-1/cycles/1")[0] == 200
        assert gateway.stop() == 0

    now = committed(database, "cycles")
    assert now[:STORED] == cycles and committed(database, "events")[: len(events)] == events
    assert [record["cycle"] for record in now] == list(range(1, PARTS + 1))
    said = [(record["parts_since_dress"], record["dress"]) for record in now]
    assert said == [(1, "ok"), (2, "soon"), (3, "now")] * (PARTS // 3)
