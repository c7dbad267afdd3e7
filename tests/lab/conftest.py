from pathlib import Path

import pytest

from cellsim.lab.server import Lab

TROUBLED = f"{Path(__file__).with_name('workloads.py')}:troubled"


@pytest.fixture(scope="session")
def lab():
    with Lab([TROUBLED], port=0).in_background() as running:
        yield running


@pytest.fixture
def troubled():
    return TROUBLED
