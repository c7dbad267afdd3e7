"""The wait for a tiny solve, with an empty cache and with a warm one.

As a script, it compares this checkout with another, such as that of a release.
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path

from page import table
from runs import ROOT, Scope, host

WORDS = ("solve", "example:foundry")
PACKAGES = ("cellsim", "solvers")
CASES = ("Empty cache", "Warm cache", "Warm cache, without Python's bytecode files for the project")


class Checkout:
    """Runs the command from a copy of one checkout in a `scratch` folder, whichever checkout is installed."""

    def __init__(self, root: Path, scratch: Path) -> None:
        self._scratch = scratch
        self._cache = ""
        project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
        metadata = scratch / f"{project['name'].replace('-', '_')}-{project['version']}.dist-info"
        for package in PACKAGES:
            shutil.copytree(root / package, scratch / package, ignore=shutil.ignore_patterns("__pycache__"))
        metadata.mkdir()
        (metadata / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
        with (metadata / "entry_points.txt").open("w") as file:
            for group, entries in project["entry-points"].items():
                print(f"[{group}]", *(f"{name} = {to}" for name, to in entries.items()), sep="\n", file=file)

    def seconds(self) -> list[float]:
        """The wall time of each of the `CASES`. The warm ones are the best of three."""
        self._cache = tempfile.mkdtemp(dir=self._scratch)
        for package in PACKAGES:
            compileall.compile_dir(self._scratch / package, quiet=1)
        cold = self._run()
        warm = min(self._run() for _ in range(3))
        for folder in list(self._scratch.rglob("__pycache__")):
            shutil.rmtree(folder)
        return [cold, warm, min(self._run() for _ in range(3))]

    def _run(self) -> float:
        environment = os.environ | {"CELLSIM_CACHE": self._cache, "PYTHONPATH": str(self._scratch)}
        command = [sys.executable, "-B", "-m", "cellsim", *WORDS]
        started = time.perf_counter()
        subprocess.run(command, cwd=self._scratch, env=environment, capture_output=True, check=True)
        return time.perf_counter() - started


def best_seconds(roots: list[Path], repeats: int) -> list[list[float]]:
    """For each checkout, the least time of each case. The checkouts take turns."""
    with tempfile.TemporaryDirectory() as folder:
        checkouts = [Checkout(root, Path(folder, str(number))) for number, root in enumerate(roots)]
        rounds = [[checkout.seconds() for checkout in checkouts] for _ in range(repeats)]
    return [list(map(min, zip(*times, strict=True))) for times in zip(*rounds, strict=True)]


def wait(scope: Scope) -> Iterator[str]:
    repeats = scope.pick(1, 2, 3)
    yield (
        f"These are the wall times of the whole command `cellsim {' '.join(WORDS)}`, as the best of "
        f"{repeats} rounds. {host()}"
    )
    (times,) = best_seconds([ROOT], repeats)
    yield table(("Case", "Seconds"), ((case, f"{each:.2f}") for case, each in zip(CASES, times, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the root of the other checkout")
    parser.add_argument("--repeats", type=int, default=3, help="the rounds, of which the best counts")
    asked = parser.parse_args()
    print(host(), end="\n\n")
    ours, theirs = best_seconds([ROOT, asked.other], asked.repeats)
    rows = [
        (case, f"{our:.2f}", f"{their:.2f}", f"{our / their:.2f}")
        for case, our, their in zip(CASES, ours, theirs, strict=True)
    ]
    print(table(("Case", "Seconds here", "Seconds there", "Ratio"), rows))


if __name__ == "__main__":
    main()
