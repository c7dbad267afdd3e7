"""The page and its files. They are read once, so no request ever leads to the file system."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from importlib import resources
from typing import NamedTuple

from cellsim.analysis import templates
from cellsim.lab import limits
from cellsim.lab.catalogue import Catalogue

_SCRIPTS = ("settings.js", "requests.js", "controls.js", "compare.js", "scaling.js", "lessons.js", "lab.js")


class Asset(NamedTuple):
    """A file that the server sends to the browser."""

    text: str
    media_type: str


def assets(catalogues: Sequence[Catalogue], first: str | None) -> dict[str, Asset]:
    """Each file by its name in an address. The page's name is empty. It opens on the subject `first`."""
    own = resources.files(__package__).joinpath("page")
    panels = [panel for catalogue in catalogues for panel in catalogue.panels]
    files = {name: templates.read(name) for name in ("common.css", *templates.REPLAY_SCRIPTS)}
    for panel in panels:
        files |= {name: panel.read(name) for name in (panel.style_sheet, *panel.scripts)}
    files |= {name: own.joinpath(name).read_text("utf-8") for name in ("lab.css", *_SCRIPTS)}
    lessons = [lesson for catalogue in catalogues for lesson in catalogue.lessons]
    menu = {
        "first": first,
        "entries": [asdict(entry) for catalogue in catalogues for entry in catalogue.entries()],
        "lessons": [lesson.to_dict() for lesson in lessons],
        "mostBytes": limits.REQUEST_BYTES,
    }
    template = own.joinpath("lab.html").read_text("utf-8")
    views = {"watch": "Watch", "compare": "Compare"} | {panel.name: panel.title for panel in panels}
    page = templates.render_text(template, files=list(files), panels=panels, views=views, menu=menu)
    found = {
        name: Asset(text, "text/css" if name.endswith(".css") else "text/javascript")
        for name, text in files.items()
    }
    return found | {"": Asset(page, "text/html")}
