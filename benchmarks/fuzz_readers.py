"""Fuzz a reader with atheris, which is not a dependency: `pip install atheris` first.

    python benchmarks/fuzz_readers.py mps|lp|basis FOLDER [--seconds 600]

Any input must be refused in one line, or give a problem that is the same in fractions and that both writers
give back unchanged. FOLDER keeps the inputs that reached new code, for the next run, and any that failed.
"""

import argparse
import os
import sys
import time
from dataclasses import replace
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["solvers.lp"]):
    from common import DATA, ROOT

    from cellsim.errors import InputError
    from solvers.lp import Problem, load
    from solvers.lp.basis import BASIC
    from solvers.lp.formats import basis_file as basis_files
    from solvers.lp.formats import lp_writer, mps_writer
    from solvers.lp.formats.builder import Fault, read_fraction
    from solvers.lp.formats.names import fit_names
    from solvers.lp.formats.text import decode
    from solvers.lp.formats.writer import check_numbers
    from solvers.lp.sources import read_model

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
FOUNDRY = load("example:foundry")


def parts(problem: Problem) -> list[np.ndarray]:
    vectors = [problem.cost, problem.lower, problem.upper, problem.row_lower, problem.row_upper]
    return [problem.matrix.dense_columns(0, LONGEST), np.array([problem.offset, problem.maximise]), *vectors]


def try_problem(content: bytes) -> None:
    text = decode("input", content)
    problem = read_model(text).to_problem()
    exact = read_model(text, read_fraction).to_problem()
    assert (exact.row_names, exact.column_names) == (problem.row_names, problem.column_names)
    for fractions, doubles in zip(
        parts(exact), parts(problem), strict=True
    ):  # long numbers round before a sum
        assert np.allclose(fractions, doubles, rtol=1e-12, atol=1e-9), "the exact reading differs"
    for writer in (mps_writer, lp_writer):
        rows, columns = (tuple(fit_names(n, writer.fits)) for n in (problem.row_names, problem.column_names))
        try:
            check_numbers(problem)
            written = "\n".join(writer.lines(replace(problem, row_names=rows, column_names=columns)))
            again = read_model(decode("written", written.encode())).to_problem()
        except Fault:  # the writer has said what it cannot hold
            continue
        except InputError as error:
            raise AssertionError(f"{error}\n{written}") from None
        assert (again.row_names, again.column_names) == (rows, columns), written
        assert all(map(np.array_equal, parts(again), parts(problem))), written


def try_basis(content: bytes) -> None:
    basis = basis_files.parse_basis(decode("input", content), FOUNDRY)
    assert (basis.statuses == BASIC).sum() == FOUNDRY.shape[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kind", choices=WORDS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seconds", type=float, default=600, help="of processor time")
    asked = parser.parse_args()
    corpus, dictionary = asked.folder / asked.kind, asked.folder / f"{asked.kind}.words"
    corpus.mkdir(parents=True, exist_ok=True)
    dictionary.write_text("".join(f'" {word} "\n' for word in f"{WORDS[asked.kind]} {NUMBERS}".split()))
    if asked.kind == "basis":
        (corpus / "seed").write_bytes(BASIS)
    for folder in (ROOT / "solvers" / "examples", DATA / "cases", DATA / "formats"):
        for seed in folder.glob(f"*.{asked.kind}"):
            if seed.stat().st_size <= LONGEST:
                (corpus / seed.name).write_bytes(seed.read_bytes())
    tried, end = 0, time.process_time() + asked.seconds

    def one(content: bytes) -> None:
        nonlocal tried
        tried += 1
        try:
            (try_basis if asked.kind == "basis" else try_problem)(content)
        except InputError as error:
            assert str(error).startswith("input:") and str(error).isprintable(), error
        if time.process_time() > end:  # libFuzzer's own limit is on the wall clock
            print(f"{tried:,} inputs in {asked.seconds:g} s, and no fault", flush=True)
            os._exit(0)

    flags = [
        f"-max_len={LONGEST}",
        f"-dict={dictionary}",
        f"-artifact_prefix={asked.folder}/",
        "-timeout=120",
    ]
    atheris.Setup([sys.argv[0], str(corpus), *flags], one)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
