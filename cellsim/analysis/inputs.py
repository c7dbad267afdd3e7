"""What plots and comparisons accept from Python, as records."""

from collections.abc import Iterable, Mapping
from typing import Any

from cellsim.analysis.records import Record, is_record
from cellsim.analysis.run_records import record_of
from cellsim.chip.results import Run
from cellsim.errors import InputError


def as_records(runs: Any) -> list[Record]:
    """The records of a sweep, of one `Run`, result or record, or of several."""
    if isinstance(runs, Mapping | Run) or hasattr(runs, "to_dict"):
        runs = [runs]
    if isinstance(runs, str | bytes) or not isinstance(runs, Iterable):
        raise InputError(f"expected a sweep, results or their records, not {type(runs).__name__}")
    records = list(map(_as_record, runs))
    if not all(map(is_record, records)):
        raise InputError("expected a sweep, results or their records")
    return records


def _as_record(run: Any) -> Any:
    if hasattr(run, "to_dict"):
        return run.to_dict()
    return record_of(run) if isinstance(run, Run) else run
