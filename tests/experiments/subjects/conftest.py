import re
import sys
from pathlib import Path

import pytest

MANUAL = Path(__file__).parents[3] / "docs" / "workloads.md"


@pytest.fixture(scope="session")
def manual_code():
    """The Python blocks of the manual. The first is the user's file."""
    return re.findall(r"```python\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture
def mine(manual_code, tmp_path, monkeypatch):
    """The manual's `mine.py`, alone in the current folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    path = tmp_path / "mine.py"
    path.write_text(manual_code[0])
    yield path
    for name in ("mine", "helper"):
        sys.modules.pop(name, None)
