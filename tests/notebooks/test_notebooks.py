"""The notebooks as they are stored, and the script that runs them. CI runs the notebooks themselves."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "notebooks"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_a_lesson_stored_with_its_outputs(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    text = "".join(line for cell in cells if cell["cell_type"] == "markdown" for line in cell["source"])
    assert "**Predict.**" in text and re.findall(r"## (.*)", text)[-1] == "Exercise"
    assert all((FOLDER / link).exists() for link in re.findall(r"\]\(([^)#]+)", text))
    assert path.name in (FOLDER / "README.md").read_text(encoding="utf-8")

    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    shown = [output.get("data", output) for cell in code for output in cell["outputs"]]
    assert any("image/png" in each for each in shown) and path.stat().st_size < 400_000
    words = json.dumps([{key: value for key, value in each.items() if key != "image/png"} for each in shown])
    assert not re.search(r"ipykernel_|\.py:|at 0x|host_seconds|Traceback", words)


def test_the_script_stores_what_passes_and_fails_on_a_false_claim(tmp_path):
    nbformat = pytest.importorskip("nbformat")
    pytest.importorskip("nbclient")
    for name, code in {"good": "x = 6 * 7\nx", "stale": "x = 41"}.items():
        claim = nbformat.v4.new_markdown_cell("It is 42.", metadata={"claims": ["x == 42"]})
        nbformat.write(
            nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code), claim]), tmp_path / name
        )
    before = (tmp_path / "stale").read_bytes()
    command = [sys.executable, FOLDER / "run.py", "--store", "stale", "good"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and "['x == 42']" in done.stdout
    assert (tmp_path / "stale").read_bytes() == before
    code, _ = nbformat.read(tmp_path / "good", 4).cells
    assert code.outputs[0].data["text/plain"] == "42"
