"""The writing of docs/results.md."""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks.page import INTRODUCTION, table, write_section

SCRIPT = Path(__file__).parents[2] / "benchmarks" / "figures.py"


def test_a_section_is_replaced_in_place_and_the_others_stay(tmp_path):
    page = tmp_path / "results.md"
    titles = ["First", "Second", "Third"]
    write_section(page, titles, "Third", ["three", "### Part", "more"])
    write_section(page, titles, "Second", ["old"])
    write_section(page, titles, "First", ["one"])
    write_section(page, titles, "Second", ["new"])
    sections = "\n## First\n\none\n\n## Second\n\nnew\n\n## Third\n\nthree\n\n### Part\n\nmore\n"
    assert page.read_text() == INTRODUCTION + sections


def test_a_section_that_is_no_longer_listed_is_dropped(tmp_path):
    page = tmp_path / "results.md"
    write_section(page, ["Old"], "Old", ["old"])
    write_section(page, ["New"], "New", ["new"])
    assert page.read_text() == INTRODUCTION + "\n## New\n\nnew\n"


def test_paragraphs_are_folded_and_tables_are_not(tmp_path):
    page = tmp_path / "results.md"
    long = "word " * 29 + "word"
    write_section(page, ["Title"], "Title", [long, table(["Name", "Count"], [[long, 1], ["a|b", 2]])])
    lines = page.read_text().splitlines()
    assert [len(line.split()) for line in lines[-7:-5]] == [24, 6]
    assert lines[-4:] == ["| Name | Count |", "|---|--:|", f"| {long} | 1 |", r"| a\|b | 2 |"]


def test_a_section_without_its_public_files_is_left_as_it_is(tmp_path):
    page = tmp_path / "results.md"
    page.write_text("## The papers\n\nearlier figures\n")
    command = [sys.executable, SCRIPT, "papers", "--quick", "--page", page]
    environment = os.environ | {"CELLSIM_LP_DATA": str(tmp_path)}
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (0, "")
    assert "papers: left as it is, because the public LP files are absent" in run.stderr
    assert page.read_text() == "## The papers\n\nearlier figures\n"
