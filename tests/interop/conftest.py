"""Fixtures that several test files use, and the order in which tests go to the workers."""

import os
from pathlib import Path

import pytest
from harness import Mosquitto, Subscriber

# Files with a test or a shared fixture that lasts minutes. One that started last would end alone.
LONGEST_FIRST = ["test_page", "test_chaos", "test_cell", "test_opcua"]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a module's fixture stay on one worker, so that it is set up once."""
    for item in items:
        fixtures = item._fixtureinfo.name2fixturedefs.values()
        if any(definitions[-1].scope == "module" for definitions in fixtures):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))
    rank = {name: place for place, name in enumerate(LONGEST_FIRST)}
    items.sort(key=lambda item: rank.get(item.path.stem, len(rank)))


@pytest.fixture(scope="session")
def reference():
    """Other people's measurements, which may not be copied into the project."""
    folder = os.environ.get("GRINDGATE_REFERENCE")
    if not folder:
        pytest.skip("GRINDGATE_REFERENCE does not name a folder of reference data")
    return Path(folder)


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "broker") as running:
        yield running


@pytest.fixture
def subscriber(broker):
    with Subscriber(broker.port) as listening:
        yield listening
