"""Measure the figures of docs/results.md, and write that page.

A section is a function that takes a `Scope` and yields paragraphs and tables. `SECTIONS` lists them.
"""

import argparse
import sys
import time
import traceback
from pathlib import Path

import bottlenecks
import browser
import buffering
import checking
import growth
import host
import interpreter
import kernels
import methods
import published
import speedups
import start_up
import workloads
from page import write_section
from runs import ROOT, MissingFilesError, Scope, progress

SECTIONS = {
    "validation": ("Validation against hardware", published.validation),
    "workloads": ("The workloads", workloads.trade_offs),
    "kernels": ("Kernels", kernels.speeds),
    "answers": ("Answers", methods.answers),
    "hard": ("Hard problems", checking.hard),
    "checking": ("The cost of checking", checking.costs),
    "standard": ("The standard method", speedups.standard),
    "buffering": ("How many buffers pay", buffering.regimes),
    "primal": ("The parallel revised methods", speedups.primal),
    "dual": ("The dual methods", speedups.dual),
    "race": ("The race of the methods", methods.race),
    "bottlenecks": ("The sentence on the bottleneck", bottlenecks.sentence),
    "papers": ("The papers", published.papers),
    "host": ("Host time of a solve", host.solves),
    "start": ("The wait for a first solve", start_up.wait),
    "growth": ("Growth of the host's time and memory", growth.tenfold),
    "bus": ("Host time of the bus", host.bus),
    "interpreter": ("Host time of machine code", interpreter.speed),
    "reading": ("Reading", host.reading),
    "lab": ("The lab", browser.lab),
    "sweep": ("Sweeps", host.sweep),
}


def measure(name: str, scope: Scope, page: Path) -> None:
    """Measure one section and write it."""
    title, section = SECTIONS[name]
    command = f"python benchmarks/figures.py {name} {scope.value}".strip()
    blocks = [*section(scope), f"Command: `{command}`"]
    write_section(page, [title for title, _ in SECTIONS.values()], title, blocks)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)} (default: all)"
    )
    parser.add_argument("--page", type=Path, default=ROOT / "docs" / "results.md", help="the file to write")
    scopes = parser.add_mutually_exclusive_group()
    for scope, meaning in (
        (Scope.QUICK, "only try the sections"),
        (Scope.LONG, "add larger problems; takes hours"),
    ):
        scopes.add_argument(scope.value, dest="scope", action="store_const", const=scope, help=meaning)
    parser.set_defaults(scope=Scope.USUAL)
    asked = parser.parse_args()
    if unknown := [name for name in asked.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]}; choose from {', '.join(SECTIONS)}")

    failed = []
    for name in asked.sections or SECTIONS:
        progress(f"{name}: measuring")
        started = time.monotonic()
        try:
            measure(name, asked.scope, asked.page)
        except MissingFilesError as error:
            progress(f"{name}: left as it is, because {error}")
        except Exception:  # One section's failure must not cost the others.
            traceback.print_exc()
            failed.append(name)
        else:
            progress(f"{name}: written after {time.monotonic() - started:.0f} s")
    if failed:
        progress(f"These sections failed, and are left as they were: {', '.join(failed)}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
