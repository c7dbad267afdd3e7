import csv
import gc
import os
from pathlib import Path

import pytest

from cellsim import progress
from cellsim.chip.fabric import Fabric
from cellsim.cli import main


def pytest_collection_finish():
    """Spare the garbage collector from searching the libraries and the tests again and again."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def no_progress_lines(monkeypatch):
    """On a slow host, a line of progress would fail a test that expects nothing on standard error."""
    monkeypatch.setattr(progress, "_LOG_SECONDS", float("inf"))


@pytest.fixture(autouse=True, scope="session")
def race_checker():
    """The solvers promise that they have no race. In the tests, the checker holds them to that promise."""
    build = Fabric.__init__

    def checked(fabric, machine, check_races, *others, race_free, **named):
        build(fabric, machine, check_races or race_free, *others, race_free=race_free, **named)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Fabric, "__init__", checked)
        yield build


@pytest.fixture
def unchecked(race_checker, monkeypatch):
    """In this test, a solve has the race checker only if it asks for it."""
    monkeypatch.setattr(Fabric, "__init__", race_checker)


@pytest.fixture
def cellsim(capsys):
    """Runs the command in this process, and gives its exit status, output and errors."""

    def run(*words):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, words)))
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def lp_data():
    """The folder of public LP files. They are not part of the project, so tests skip without them."""
    default = Path(__file__).resolve().parents[2] / "shared" / "lp"
    folder = Path(os.environ.get("CELLSIM_LP_DATA", default))
    if not (folder / "reference.csv").is_file():
        pytest.skip("the public LP files are absent: set CELLSIM_LP_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def public_lp(lp_data):
    """Gives the path of a Netlib problem, feasible or not, and its reference objective or None."""
    with (lp_data / "reference.csv").open(newline="") as file:
        rows = {row["name"]: row for row in csv.DictReader(file) if row["name"] != "greenbea"}

    def find(name):
        row = rows[name]
        path = next((lp_data / row["set"]).glob(f"{name}.mps*"))
        return path, float(row["objective"]) if row["objective"] else None

    return find


@pytest.fixture(scope="session")
def examples():
    """The folder of the project's own example problems."""
    return Path(__file__).resolve().parents[1] / "solvers" / "examples"
