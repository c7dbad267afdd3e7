"""The Jinja2 templates in this folder. Every string that they are given is shown as text."""

from importlib import resources

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from cellsim.analysis.colours import ink_on
from cellsim.analysis.records import printable

REPLAY_SCRIPTS = (
    *("elements.js", "events.js", "lanes.js", "timeline.js"),
    *("ring.js", "boxes.js", "chip.js", "replay.js"),
)
"""The scripts of the replay, for the report and for the lab. Each uses only those before it."""


def render(template: str, **values: object) -> str:
    """The named template, filled in with `values`."""
    return _ENVIRONMENT.get_template(template).render(values)


def render_text(text: str, **values: object) -> str:
    """As `render`, for the text of a template that is kept elsewhere and may import those here."""
    return _ENVIRONMENT.from_string(text).render(values)


def read(name: str) -> str:
    """A style sheet or script from this folder."""
    return resources.files(__name__).joinpath(name).read_text("utf-8")


def html_text(text: str) -> Markup:
    """Escape text for HTML. Each dollar sign gets its own element, or a notebook would typeset a formula."""
    return escape(printable(text)).replace("$", Markup("<span>$</span>"))


def _finalise(value: object) -> object:
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _verbatim(name: str) -> Markup:
    return Markup(read(name))


_ENVIRONMENT = Environment(
    loader=PackageLoader("cellsim.analysis"),
    autoescape=True,
    undefined=StrictUndefined,
    finalize=_finalise,
    trim_blocks=True,
    lstrip_blocks=True,
)
_ENVIRONMENT.filters.update(html_text=html_text, ink_on=ink_on, verbatim=_verbatim, commas="{:,}".format)
_ENVIRONMENT.globals.update(REPLAY_SCRIPTS=REPLAY_SCRIPTS)
_ENVIRONMENT.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
