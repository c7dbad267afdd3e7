import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def lp_data():
    """The folder of public LP files. They are not part of the project, so tests skip without them."""
    default = Path(__file__).resolve().parents[2] / "shared" / "lp"
    folder = Path(os.environ.get("CELLSIM_LP_DATA", default))
    if not (folder / "reference.csv").is_file():
        pytest.skip("the public LP files are absent: set CELLSIM_LP_DATA to their folder")
    return folder
