"""The folder of a sweep. docs/sweeps.md gives its format."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from cellsim.analysis.plots import FILE_NAMES
from cellsim.analysis.records import FAILED, describe, read_lines
from cellsim.analysis.timeline import Timeline
from cellsim.errors import InputError
from cellsim.experiments.sweeps.points import Finished, Point, Record
from cellsim.files import PathLike, replacing, write_errors, write_text

FORMAT = 1
MANIFEST = "sweep.json"
RESULTS = "results.jsonl"
TABLE = "results.csv"
DAMAGED = "damaged.txt"
TIMELINES = "timelines"


class Store:
    """The records in a folder that this process has locked."""

    def __init__(
        self, folder: Path, points: Sequence[Point], version: str, command: str | None = None
    ) -> None:
        """Take over the records that the folder holds, or refuse before anything in it is changed."""
        self.folder = folder
        self.failures = 0
        self._points = {point.id: point for point in points}
        self._records: dict[str, Record] = {}
        stored_version = read_manifest(folder).get("version") if (folder / MANIFEST).exists() else None
        lines, self.damaged = read_results(folder)
        self._adopt([record for record in lines.values() if record["status"] != FAILED])
        if self._records and stored_version != version:
            raise InputError(
                f"{folder} holds results of version {stored_version} of the code, and this is {version}; "
                "give another --out"
            )
        if self.damaged:
            _append(folder / DAMAGED, b"\n".join(self.damaged) + b"\n")
        self._manifest = {"format": FORMAT, "version": version, "points": len(points), "command": command}
        if (folder / RESULTS).exists():
            self.rewrite()
        else:
            self._write_manifest()

    @property
    def records(self) -> list[Record]:
        """The records in the order of the grid."""
        return [self._records[key] for key in self._points if key in self._records]

    def missing(self) -> list[Point]:
        """The points that have no record."""
        return [point for key, point in self._points.items() if key not in self._records]

    def add(self, point: Point, outcome: Finished) -> None:
        """Write a point's outcome. The timeline goes first, so that no stored record lacks its timeline."""
        if outcome.timeline is not None:
            with write_errors(self.folder):
                (self.folder / TIMELINES).mkdir(exist_ok=True)
            timeline = json.dumps(outcome.timeline, separators=(",", ":"))
            write_text(_timeline_path(self.folder, point.id), timeline)
        record = outcome.record
        if record is None:
            record = point.blank | {"status": FAILED, "error": outcome.error}
            self.failures += 1
        record = _with_point(record, point)
        _append(self.folder / RESULTS, _line(record))
        self._records[point.id] = record

    def rewrite(self) -> None:
        """Rewrite the file of results in the order of the grid, and then the manifest.

        In that order, a kill cannot leave old lines under a new version.
        """
        with replacing(self.folder / RESULTS) as file:
            file.writelines(map(_line, self.records))
        self._write_manifest()

    def _write_manifest(self) -> None:
        provenances = filter(None, (record.get("provenance") for record in self.records))
        inputs = {provenance["input"]: provenance["sha256"] for provenance in provenances}
        write_text(self.folder / MANIFEST, json.dumps(self._manifest | {"inputs": inputs}, indent=2) + "\n")

    def _adopt(self, records: Sequence[Record]) -> None:
        foreign = [record for record in records if record.get("point_id") not in self._points]
        if foreign:
            raise InputError(
                f"{self.folder} holds results that are not of this sweep ({len(foreign)}, the first of "
                f"{describe(foreign[0])}): an option, a parameter, or the content of the problem or workload "
                "differs; "
                "give another --out, or lists that include them"
            )
        for record in records:
            point = self._points[record["point_id"]]
            self._records[point.id] = _with_point(record, point)


@contextmanager
def open_store(
    folder: Path, points: Sequence[Point], version: str, command: str | None = None
) -> Iterator[Store]:
    """Make the folder if need be, and lock it. The lock ends with the process, however that ends."""
    import filelock

    with write_errors(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: this is a file, and --out takes a folder")
        folder.mkdir(parents=True, exist_ok=True)
        names = sorted(os.listdir(folder))
        taken = [name for name in names if name in (RESULTS, TABLE, TIMELINES) or FILE_NAMES.fullmatch(name)]
        if taken and MANIFEST not in names:
            raise InputError(f"{folder} has a {taken[0]} but is not a sweep's folder; give another --out")
        try:
            lock = filelock.FileLock(folder / ".lock").acquire(timeout=0)
        except filelock.Timeout:
            raise InputError(f"{folder}: another sweep is running in this folder") from None
    with lock:
        # A sweep that was killed may have left files half written.
        for pattern in (f".{RESULTS}.*.part", f".{TABLE}.*.part", f"{TIMELINES}/.*.part"):
            for draft in folder.glob(pattern):
                draft.unlink()
        yield Store(folder, points, version, command)


def folder_of(name: PathLike) -> Path:
    """The path of a folder. An empty name, as from an unset variable, does not mean the current folder."""
    if not isinstance(name, str | os.PathLike) or not os.fspath(name) or "\0" in os.fspath(name):
        raise InputError(f"{name!r} is not the name of a folder")
    return Path(name)


def read_manifest(folder: Path) -> Record:
    """The folder's `format`, the `version` of the code that filled it, and its count of `points`."""
    path = folder / MANIFEST
    try:
        manifest: Record = json.loads(path.read_bytes())
        found = manifest["format"]
    except (FileNotFoundError, NotADirectoryError):
        cause = f"not a sweep's folder: it has no {MANIFEST}" if folder.exists() else "no such folder"
        raise InputError(f"{folder}: {cause}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: damaged, or not written by a sweep") from None
    if found != FORMAT:
        raise InputError(f"{folder}: its format is {found!r}, and this release reads format {FORMAT}")
    return manifest


def read_results(folder: Path) -> tuple[dict[int, Record], list[bytes]]:
    """The folder's records by line number, and its damaged lines."""
    return read_lines(folder / RESULTS) if (folder / RESULTS).exists() else ({}, [])


def read_timeline(folder: Path, point_id: str) -> Timeline | None:
    """A point's timeline, or None if it has none that can be read. The results stand without it."""
    try:
        return Timeline.load(_timeline_path(folder, point_id))
    except InputError:
        return None


def _timeline_path(folder: Path, point_id: str) -> Path:
    return folder / TIMELINES / f"{Path(point_id).name}.json"


def _with_point(record: Record, point: Point) -> Record:
    return record | {"point": dict(point.at), "point_id": point.id}


def _line(record: Record) -> bytes:
    return json.dumps(record, allow_nan=False).encode() + b"\n"


def _append(path: Path, data: bytes) -> None:
    with write_errors(path), path.open("ab") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
