"""The results of a sweep, fresh or read from its folder."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cellsim.analysis import plots
from cellsim.analysis.overview import overview
from cellsim.analysis.records import FAILED, Record, format_value
from cellsim.analysis.rows import flat_rows
from cellsim.analysis.tables import Table
from cellsim.analysis.timeline import Timeline
from cellsim.errors import InputError
from cellsim.experiments.sweeps.store import folder_of, read_manifest, read_results, read_timeline
from cellsim.files import PathLike

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_MOST_ROWS = 100
_MOST_REASONS = 10
_MOST_POINTS_PER_REASON = 6


class Sweep:
    """The record of each point, in the order of the grid. Iterating over a sweep gives them too."""

    def __init__(
        self,
        records: Sequence[dict[str, Any]],
        folder: Path | None,
        points: int,
        timelines: Mapping[str, Timeline | None] | None = None,
    ) -> None:
        self.records = list(records)
        self.folder = None if folder is None else folder.absolute()
        self._points = points
        self._timelines = timelines or {}

    def __len__(self) -> int:
        return len(self.records)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.records)

    @property
    def failed(self) -> list[dict[str, Any]]:
        """The records of the points that gave no result. Each has its reason in `error`."""
        return [record for record in self.records if record["status"] == FAILED]

    @property
    def missing(self) -> int:
        """The number of points that have not run yet."""
        return max(0, self._points - len(self.records))

    def to_dataframe(self) -> pandas.DataFrame:
        """The rows of results.csv, indexed by the number of the point."""
        import pandas

        rows = flat_rows(self.records)
        return pandas.DataFrame(rows).set_index("point") if rows else pandas.DataFrame()

    def timeline(self, record: Record) -> Timeline | None:
        """The excerpt that was kept of the timeline of this record's run."""
        key = str(record.get("point_id"))
        return self._timelines.get(key) if self.folder is None else read_timeline(self.folder, key)

    def plot(self, kind: str = "scaling", **options: Any) -> Figure:
        """One of the plots that `cellsim.analysis.plots.plot` draws, with that function's options."""
        return plots.plot(self, kind, **options)

    def save_plots(self, folder: PathLike | None = None, **options: Any) -> list[Path]:
        """Write each plot that has something to show, by default in the sweep's folder.

        The options are those of `cellsim.analysis.plots.save_all`.
        """
        target = self.folder if folder is None else folder_of(folder)
        if target is None:
            raise InputError("this sweep has no folder of its own: name one for the plots")
        return plots.save_all(self, target, remove_stale=target.absolute() == self.folder, **options)

    def table(self) -> Table:
        """The table that a sweep prints, with all its rows and its notes."""
        table = overview(self.records)
        return replace(table, notes=[*table.notes, *self._notes()])

    def __repr__(self) -> str:
        return self._first_rows().formatted("text")

    def _repr_html_(self) -> str:
        from cellsim.analysis.templates import html_text

        table = self._first_rows()
        notes = "<br>\n".join(map(html_text, table.notes))
        return f"{table.as_html()}\n<p>{notes}</p>"

    def _first_rows(self) -> Table:
        table = self.table()
        if len(self) <= _MOST_ROWS:
            return table
        cut = f"These are the first {_MOST_ROWS} of {len(self):,} points."
        return replace(table, rows=table.rows[:_MOST_ROWS], notes=[cut, *table.notes])

    def _notes(self) -> Iterator[str]:
        if self.missing:
            yield f"{self.missing:,} of the {self._points:,} points have not run yet."
        reasons: dict[str, list[str]] = {}
        for number, record in enumerate(self.records, 1):
            if record["status"] == FAILED:
                reasons.setdefault(format_value(record.get("error")), []).append(str(number))
        for reason, numbers in list(reasons.items())[:_MOST_REASONS]:
            noun = "Points" if len(numbers) > 1 else "Point"
            unlisted = len(numbers) - _MOST_POINTS_PER_REASON
            more = f" and {unlisted:,} more" if unlisted > 0 else ""
            yield f"{noun} {', '.join(numbers[:_MOST_POINTS_PER_REASON])}{more} failed: {reason}"
        if len(reasons) > _MOST_REASONS:
            yield "Others failed for other reasons, which are in their records."


def load_sweep(folder: PathLike) -> Sweep:
    """The results in a sweep's folder, which may be unfinished or still in use."""
    path = folder_of(folder)
    points = read_manifest(path).get("points")
    lines, _ = read_results(path)
    return Sweep(list(lines.values()), path, points if isinstance(points, int) else len(lines))
