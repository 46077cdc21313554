"""Fixtures that several test files use."""

import os
from pathlib import Path

import pytest
from harness import Mosquitto, Subscriber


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
