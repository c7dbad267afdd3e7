"""Execute the notebooks, and fail if a cell raises an error or a figure in the text no longer holds.

A text cell's metadata may list `claims`: Python expressions that must be true when the reader gets there.
"""

import argparse
import base64
import io
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from PIL import Image

from cellsim.files import write_text

HERE = Path(__file__).resolve().parent
CELL_SECONDS = 1800
"""Enough to compile every kernel on a busy host."""
_CHECK = """\
_false = [_claim for _claim in {claims!r} if not eval(_claim)]
assert not _false, f"the text no longer agrees with the figures: {{_false}}"
"""


def execute(path: Path) -> nbformat.NotebookNode:
    """The notebook with fresh outputs, from a run of this Python in an empty folder."""
    notebook = nbformat.read(path, as_version=4)
    cells = notebook.cells
    metadata = dict(notebook.metadata)
    notebook.cells = [each for cell in cells for each in (cell, *_checks(cell))]
    with tempfile.TemporaryDirectory() as folder:
        manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        if os.name == "posix":  # Elsewhere the kernel listens on the loopback address.
            manager.transport = "ipc"
            manager.ip = str(Path(folder, "kernel"))
        client = NotebookClient(
            notebook, manager, timeout=CELL_SECONDS, record_timing=False, coalesce_streams=True
        )
        client.execute(cwd=folder, cleanup_kc=True)
    notebook.cells = cells
    notebook.metadata = nbformat.from_dict(metadata)
    for count, cell in enumerate((cell for cell in cells if cell.cell_type == "code"), 1):
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]  # progress
        for numbered in (cell, *(output for output in cell.outputs if "execution_count" in output)):
            numbered.execution_count = count
        for data in (output.data for output in cell.outputs if "image/png" in output.get("data", ())):
            data["image/png"] = _with_palette(data["image/png"])
    return notebook


def _checks(cell: nbformat.NotebookNode) -> list[nbformat.NotebookNode]:
    claims = cell.metadata.get("claims")
    return [nbformat.v4.new_code_cell(_CHECK.format(claims=list(claims)))] if claims else []


def _with_palette(png: str) -> str:
    """A figure has few colours, and takes a third of the room as 256 of them."""
    picture = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    packed = io.BytesIO()
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(packed, "png", optimize=True)
    return base64.b64encode(packed.getvalue()).decode()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="default: all of this folder")
    parser.add_argument("--store", action="store_true", help="rewrite the outputs of each that passes")
    arguments = parser.parse_args()
    if absent := [str(path) for path in arguments.notebooks if not path.is_file()]:
        parser.error(f"no such notebook: {', '.join(absent)}")
    failures = 0
    for path in arguments.notebooks or sorted(HERE.glob("*.ipynb")):
        try:
            notebook = execute(path)
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            failures += 1
            print(f"{path.name}: FAILED\n{error}", flush=True)
            continue
        if arguments.store:
            write_text(path, nbformat.writes(notebook) + "\n")
        print(f"{path.name}: {'stored' if arguments.store else 'passed'}", flush=True)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
