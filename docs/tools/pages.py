"""A Sphinx extension that adds to the pages what plain Markdown cannot say, so that they need no directives.

The index gets the site's navigation, and the page on machines gets the table of parameters. A link to a file
outside docs/ leads to a highlighted copy of that file, so the site needs no network.
"""

import posixpath
import re
from collections.abc import Iterator
from pathlib import Path

from reference import parameter_tables
from sphinx.application import Sphinx
from sphinx.util import logging

ROOT = Path(__file__).resolve().parents[2]
LEXERS = {".py": "python", ".toml": "toml", ".md": "markdown"}

_linked_files: set[Path] = set()


def setup(app: Sphinx) -> None:
    app.connect("source-read", complete_page)
    app.connect("html-collect-pages", source_pages)


def complete_page(app: Sphinx, name: str, source: list[str]) -> None:
    text = source[0]
    if name == "index":
        text += navigation(text)
    if name == "machines":
        text += parameter_tables()
    source[0] = re.sub(r"\]\((\.\./[^)#]*)[^)]*\)", lambda link: redirect(link, app.srcdir, name), text)


def navigation(index: str) -> str:
    """A hidden table of contents for each section of the index, with the pages that it links to."""
    trees = []
    for section in index.split("\n## ")[1:]:
        caption = section.splitlines()[0]
        pages = "\n".join(re.findall(r"\]\((\w[\w/-]*)\.(?:md|rst)\)", section))
        trees.append(f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{pages}\n```\n")
    return "".join(trees)


def redirect(link: re.Match[str], manual: Path, page: str) -> str:
    """The link as the site needs it. MyST itself handles links inside the manual, and to notebooks."""
    folder = posixpath.dirname(page)
    target = (manual / folder / link[1]).resolve()
    if target.is_relative_to(manual) or target.suffix == ".ipynb":
        return link[0]
    if target.is_file():
        _linked_files.add(target)
    else:
        logging.getLogger(__name__).warning("the link %s leads to no file", link[1], location=page)
    return f"]({posixpath.relpath(page_of(target), folder or '.')}.html){{.external}}"


def page_of(file: Path) -> str:
    return f"source/{file.relative_to(ROOT).as_posix()}"


def source_pages(app: Sphinx) -> Iterator[tuple[str, dict[str, str], str]]:
    for file in sorted(_linked_files):
        title = file.relative_to(ROOT).as_posix()
        text = file.read_text(encoding="utf-8")
        code = app.builder.highlighter.highlight_block(text, LEXERS.get(file.suffix, "none"))
        yield page_of(file), {"title": title, "body": f"<h1>{title}</h1>{code}"}, "page.html"
