"""A view that another package adds to the report and to the lab."""

from dataclasses import dataclass
from importlib import resources


@dataclass(frozen=True)
class Panel:
    """The last of the `scripts` sets `panels[name]` to a function, which draws a run's data in an element."""

    name: str
    title: str
    package: str
    """The package that holds the files."""
    scripts: tuple[str, ...]
    style_sheet: str

    def read(self, file: str) -> str:
        """The text of one of the files."""
        return resources.files(self.package).joinpath(file).read_text("utf-8")
