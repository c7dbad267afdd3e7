"""The folder of a sweep. docs/sweeps.md gives its format."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from cellsim.analysis.records import FAILED, describe, read_lines
from cellsim.errors import InputError
from cellsim.experiments.sweeps.points import Finished, Point, Record
from cellsim.files import PathLike, replacing, write_text

FORMAT = 1
MANIFEST, RESULTS, TABLE, DAMAGED = "sweep.json", "results.jsonl", "results.csv", "damaged.txt"
TIMELINES = "timelines"


class Store:
    """The records of a folder that this process has locked."""

    def __init__(self, folder: Path, points: Sequence[Point], version: str) -> None:
        """Take over what the folder holds, or refuse before anything in it is changed."""
        self.folder = folder
        self._points = {point.id: point for point in points}
        self._records: dict[str, Record] = {}
        stored_version = read_manifest(folder).get("version") if (folder / MANIFEST).exists() else None
        lines, self.damaged = read_lines(folder / RESULTS) if (folder / RESULTS).exists() else ({}, [])
        self._adopt([record for record in lines.values() if record["status"] != FAILED])
        if self._records and stored_version != version:
            raise InputError(
                f"{folder} holds results of version {stored_version} of the code, and this is {version}; "
                "give another --out"
            )
        if self.damaged:
            _append(folder / DAMAGED, b"".join(line + b"\n" for line in self.damaged))
        # In this order, a kill between the two cannot leave old lines under a new version.
        if (folder / RESULTS).exists():
            self.tidy()
        manifest = {"format": FORMAT, "version": version, "points": len(points)}
        write_text(folder / MANIFEST, json.dumps(manifest, indent=2) + "\n")

    @property
    def records(self) -> list[Record]:
        """In the order of the grid."""
        return [self._records[key] for key in self._points if key in self._records]

    def missing(self) -> list[Point]:
        """The points that have no record."""
        return [point for key, point in self._points.items() if key not in self._records]

    def add(self, point: Point, finished: Finished) -> Record:
        """Put a point's record on the disk. Its timeline goes first, so a stored point is never without."""
        if finished.timeline is not None:
            with _explained(self.folder):
                (self.folder / TIMELINES).mkdir(exist_ok=True)
            write_text(
                timeline_path(self.folder, point.id), json.dumps(finished.timeline, separators=(",", ":"))
            )
        found = finished.record or point.blank | {"status": FAILED, "error": finished.error}
        record = _placed(found, point)
        _append(self.folder / RESULTS, _line(record))
        self._records[point.id] = record
        return record

    def tidy(self) -> None:
        """Rewrite the lines in the order of the grid."""
        with replacing(self.folder / RESULTS) as file:
            file.writelines(map(_line, self.records))

    def _adopt(self, records: Sequence[Record]) -> None:
        foreign = [record for record in records if record.get("point_id") not in self._points]
        if foreign:
            raise InputError(
                f"{self.folder} holds results that are not of this sweep ({len(foreign)}, the first of "
                f"{describe(foreign[0])}): an option, a parameter or the problem's content differs; "
                "give another --out, or lists that include them"
            )
        for record in records:
            self._records[record["point_id"]] = _placed(record, self._points[record["point_id"]])


@contextmanager
def opened(folder: Path, points: Sequence[Point], version: str, ours: re.Pattern[str]) -> Iterator[Store]:
    """Make the folder if need be, and lock it. `ours` matches the other files that the sweep will write."""
    with _explained(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: this is a file, and --out takes a folder")
        folder.mkdir(parents=True, exist_ok=True)
        names = sorted(os.listdir(folder))
        taken = [name for name in names if name in (RESULTS, TABLE, TIMELINES) or ours.fullmatch(name)]
        if taken and MANIFEST not in names:
            raise InputError(f"{folder} has a {taken[0]} but is not a sweep's folder; give another --out")
    with _locked(folder):
        for draft in (*folder.glob(".*.part"), *folder.glob(f"{TIMELINES}/.*.part")):
            if draft.name.startswith((f".{RESULTS}.", f".{TABLE}.")) or draft.parent.name == TIMELINES:
                draft.unlink(missing_ok=True)
        yield Store(folder, points, version)


def folder_of(name: PathLike) -> Path:
    """An empty name, as from a variable that is not set, must not stand for the current folder."""
    if not isinstance(name, str | os.PathLike) or not os.fspath(name) or "\0" in os.fspath(name):
        raise InputError(f"{name!r} is not the name of a folder")
    return Path(name)


def read_manifest(folder: Path) -> Record:
    """The folder's `format`, the `version` of the code that filled it, and its count of `points`."""
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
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
    return dict(manifest)


def timeline_path(folder: Path, point_id: str) -> Path:
    """Where a point's timeline is, if it has one."""
    return folder / TIMELINES / f"{Path(point_id).name}.json"


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system holds the lock, so it ends with the process, however that ends."""
    import filelock

    lock = filelock.FileLock(folder / ".lock", timeout=0)
    with _explained(folder):
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(f"{folder}: another sweep is running in this folder") from None
    try:
        yield
    finally:
        lock.release()


def _placed(record: Record, point: Point) -> Record:
    return record | {"point": dict(point.at), "point_id": point.id}


def _line(record: Record) -> bytes:
    return json.dumps(record, allow_nan=False).encode() + b"\n"


def _append(path: Path, data: bytes) -> None:
    with _explained(path), path.open("ab") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror or error}") from None
