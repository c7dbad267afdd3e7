"""The manual's Python, its generated reference, and its links."""

import re
import runpy
from pathlib import Path

import solvers
from cellsim.machine import Machine
from cellsim.options import flag
from solvers.methods import OPTIONS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("[!.]*/README.md")]


def test_the_reference_names_all_that_is_public_and_its_examples_run():
    text = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in solvers.__all__ if name not in text or not getattr(solvers, name)] == []
    examples = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    assert examples
    for code in examples:
        exec(code, {})


def test_the_generated_reference_has_every_option_command_and_parameter():
    reference = runpy.run_path(str(ROOT / "docs" / "tools" / "reference.py"))
    page = reference["options_page"]()
    assert [name for name in OPTIONS if f"| `{flag(name)}` |" not in page] == []
    assert "### cellsim bench dma" in page and "`--write-basis" in page
    tables = reference["parameter_tables"]()
    assert [key for key in Machine().settings() if f"| `{key}` |" not in tables] == []


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(
            r"\]\((?!https?:)([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")
        ):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []
