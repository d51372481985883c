import os
from pathlib import Path

import pytest

import portmort_pipeline as portmort
from tests.builders import GAUSSIAN_DELAY, only_extract_as_lives

pytest_plugins = ["tests.homes", "tests.services"]


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("PORTMORT_TEST_DATA")
    if not folder:
        pytest.skip("PORTMORT_TEST_DATA does not name the folder of real data")
    return Path(folder)


@pytest.fixture(scope="session")
def fra():
    return portmort.simulate("fra", seed=1, **GAUSSIAN_DELAY)


@pytest.fixture(scope="session")
def fra_lives(fra):
    return only_extract_as_lives(fra)


@pytest.fixture(scope="session")
def small_extract():
    """A simulated extract dated 2021-01-01. Copy it before changing it."""
    (extract,) = portmort.simulate(lives=8000, seed=2).extracts.values()
    return extract
