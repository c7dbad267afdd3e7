"""Run the examples of the README and the guide, and rewrite their output and their pictures.

    python docs/tools/examples.py [PAGE]...

Each page runs in an empty folder. A block that opens with "```python NAME.py" is appended to that file. In a
block that opens with "```console", a line that begins with "$ " is a command, and the rest is its output.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/guide/*.md"))]
PICTURES = {"scaling/scaling.png": "scaling.png", "buffers/timeline.png": "buffering.png"}
"""The plots that the examples draw, and their names in docs/images."""


def run_page(page: Path, folder: Path) -> str:
    """Run a page's examples in `folder`, and return the page's text with the output that they gave."""
    text = page.read_text(encoding="utf-8")
    for name, code in re.findall(r"```python (\S+)\n(.*?)```", text, re.DOTALL):
        with (folder / name).open("a", encoding="utf-8") as file:
            file.write(code)

    def rerun(block: re.Match[str]) -> str:
        commands = re.findall(r"^\$ (.*)", block[0], re.MULTILINE)
        session = "".join(f"$ {command}\n{output_of(command, folder)}" for command in commands)
        return f"```console\n{session}```"

    return re.sub(r"```console\n.*?```", rerun, text, flags=re.DOTALL)


def output_of(command: str, folder: Path) -> str:
    """The standard output of a shell command, which finds this Python and its `cellsim` first."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", command],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        encoding="utf-8",
    )
    if done.returncode:
        raise RuntimeError(f"`{command}` ended with status {done.returncode}:\n{done.stderr}")
    return "".join(line.rstrip() + "\n" for line in done.stdout.splitlines())


def keep_pictures(folder: Path) -> None:
    """Copy the plots into the manual with a palette, which makes each a third of the size."""
    for plot, name in PICTURES.items():
        if (folder / plot).exists():
            picture = Image.open(folder / plot).convert("RGB")
            picture = picture.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
            picture.save(ROOT / "docs" / "images" / name, optimize=True)


if __name__ == "__main__":
    for page in [Path(name) for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as scratch:
            page.write_text(run_page(page, Path(scratch)), encoding="utf-8")
            keep_pictures(Path(scratch))
