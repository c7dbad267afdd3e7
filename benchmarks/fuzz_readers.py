"""Fuzz a reader with atheris, which is not a dependency: `pip install atheris` first.

    python benchmarks/fuzz_readers.py mps|lp|basis FOLDER [--seconds 600]

Any input must be refused in one line, or give a problem whose decimals round to its doubles and that both
writers give back unchanged. FOLDER keeps the inputs that reached new code, and any that failed.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["solvers.lp"]):
    from runs import DATA, ROOT

    from cellsim.errors import InputError
    from solvers.lp import Problem, load, write_problem
    from solvers.lp.basis import BASIC
    from solvers.lp.formats.basis_file import parse_basis
    from solvers.lp.formats.text import decode

LONGEST = 1500
WORDS = {
    "mps": "NAME OBJSENSE MAX OBJNAME ROWS COLUMNS RHS RANGES BOUNDS ENDATA 'MARKER' 'INTORG' 'INTEND' "
    "UP LO FX FR MI PL BV LI UI SC QUADOBJ $ * 1D2",
    "lp": "min max st s.t. subject to bounds free gen bin int semi-continuous sos end <= >= =< == -> :: ; "
    "[ ] ^ ( ) ~upper 2e1 __pwl(",
    "basis": "NAME XU XL UL LL BS ENDATA _dummy_ CARBON steel",
}
NUMBERS = "1e30 -1e30 1e20 9e19 -9e19 1e308 1e999 1e-320 inf -infinity nan -0 .5 1,5"
BASIS = (
    b"* cellsim basis format 1\nNAME\n XU steel     CARBON 1.5\n UL pig_iron\n* at zero: row CARBON\nENDATA\n"
)
SCRATCH = tempfile.TemporaryDirectory()
FOUNDRY = load("example:foundry")


def parts(problem: Problem) -> list[np.ndarray]:
    vectors = [problem.cost, problem.lower, problem.upper, problem.row_lower, problem.row_upper]
    return [problem.matrix.dense_columns(0, LONGEST), np.array([problem.offset, problem.maximise]), *vectors]


def try_problem(content: bytes) -> None:
    Path("input").write_bytes(content)
    problem = load("input")
    for (part, index), decimal in (problem.decimals or {}).items():
        doubles = problem.matrix.values if part == "matrix" else np.atleast_1d(getattr(problem, part))
        assert float(decimal) == doubles[index], "a decimal does not round to its double"
    for path in ("written.mps", "written.lp"):
        try:
            write_problem(problem, path)
        except InputError:  # the writer has said what it cannot hold
            continue
        assert all(map(np.array_equal, parts(load(path)), parts(problem))), Path(path).read_text()


def try_basis(content: bytes) -> None:
    basis = parse_basis(decode("input", content), FOUNDRY)
    assert (basis.statuses == BASIC).sum() == FOUNDRY.shape[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kind", choices=WORDS)
    parser.add_argument("folder", type=lambda name: Path(name).resolve())
    parser.add_argument("--seconds", type=float, default=600, help="of processor time")
    asked = parser.parse_args()
    corpus = asked.folder / asked.kind
    dictionary = asked.folder / f"{asked.kind}.words"
    corpus.mkdir(parents=True, exist_ok=True)
    dictionary.write_text("".join(f'" {word} "\n' for word in f"{WORDS[asked.kind]} {NUMBERS}".split()))
    if asked.kind == "basis":
        (corpus / "seed").write_bytes(BASIS)
    for folder in (ROOT / "solvers" / "examples", DATA / "cases", DATA / "formats"):
        for seed in folder.glob(f"*.{asked.kind}"):
            if seed.stat().st_size <= LONGEST:
                (corpus / seed.name).write_bytes(seed.read_bytes())
    tried = 0
    end = time.process_time() + asked.seconds

    def one(content: bytes) -> None:
        nonlocal tried
        tried += 1
        try:
            (try_basis if asked.kind == "basis" else try_problem)(content)
        except InputError as error:
            assert str(error).startswith("input:") and str(error).isprintable(), error
        if time.process_time() > end:  # libFuzzer's own limit is on the wall clock
            print(f"{tried:,} inputs in {asked.seconds:g} s, and no fault", flush=True)
            SCRATCH.cleanup()
            os._exit(0)

    flags = [
        f"-max_len={LONGEST}",
        f"-dict={dictionary}",
        f"-artifact_prefix={asked.folder}/",
        "-timeout=120",
    ]
    os.chdir(SCRATCH.name)
    atheris.Setup([sys.argv[0], str(corpus), *flags], one)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
