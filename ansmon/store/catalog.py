"""Which files of sums a store holds, read from their names and headers."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

from ansmon.base.times import date_day, format_day
from ansmon.store.header import DamagedFileError, read_header

Level = Literal["days", "units", "sums", "sealed"]

_NAME = re.compile(r"(\d{4}-\d\d-\d\d)(?:T(\d\d)-(\d\d)|_(\d{4}-\d\d-\d\d))?\.h5")


class Entry(NamedTuple):
    level: Level
    hours: range
    path: Path
    revision: str
    """Changes whenever the sums do. Empty if the header is damaged."""
    windows: int
    recipe: str

    @property
    def day(self) -> int:
        return self.hours.start // 24


def path_of(root: Path, level: Level, hours: range) -> Path:
    day = format_day(hours.start // 24)
    if level == "days":
        return root / level / day[:4] / f"{day}.h5"
    if level == "units":
        first = hours.start % 24
        return root / level / day / f"{day}T{first:02d}-{first + len(hours):02d}.h5"
    return root / level / f"{day}_{format_day(hours.stop // 24)}.h5"


def _hours_of(name: str) -> range | None:
    if match := _NAME.fullmatch(name):
        with suppress(ValueError):
            start = 24 * date_day(date.fromisoformat(match[1]))
            if match[4]:
                return range(start, 24 * date_day(date.fromisoformat(match[4])))
            return range(start + int(match[2] or 0), start + int(match[3] or 24))
    return None


class Lister:
    """Reads a header again only when its file has changed."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._known: dict[Level, dict[str, tuple[tuple[int, ...], Entry]]] = {}

    def entries(self, level: Level, day: int | None = None) -> list[Entry]:
        """Oldest first. `day` narrows the units to one day's."""
        known, found = self._known.get(level, {}), {}
        folder = self._root / level / ("" if day is None else format_day(day))
        for file in _files_below(str(folder)):
            with suppress(FileNotFoundError):
                stat = file.stat()
                stamp = stat.st_ino, stat.st_size, stat.st_ctime_ns
                if file.path in known and known[file.path][0] == stamp:
                    found[file.path] = known[file.path]
                elif hours := _hours_of(file.name):
                    found[file.path] = stamp, _entry(level, hours, Path(file.path))
        self._known[level] = found
        return sorted((entry for _, entry in found.values()), key=lambda e: e.hours.start)


def _files_below(folder: str) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as listing:
            entries = list(listing)
    except FileNotFoundError:
        return []
    return [file for e in entries for file in (_files_below(e.path) if e.is_dir() else [e])]


def _entry(level: Level, hours: range, path: Path) -> Entry:
    try:
        header = read_header(path)
    except DamagedFileError:
        return Entry(level, hours, path, "", 0, "")
    return Entry(level, hours, path, header["revision"], header["windows"], header["recipe"])


@dataclass(frozen=True)
class Catalog:
    """A store's files at one moment."""

    days: dict[int, Entry]
    sealed: list[Entry]
    sums: list[Entry]

    @cached_property
    def recorded(self) -> list[Entry]:
        """The days and sealed spans that hold windows, or may, oldest first. None overlap."""
        entries = [e for e in (*self.days.values(), *self.sealed) if e.windows or not e.revision]
        return sorted(entries, key=lambda entry: entry.hours.start)

    @property
    def newest_day(self) -> int | None:
        return self.recorded[-1].hours.stop // 24 - 1 if self.recorded else None

    @cached_property
    def sealed_days(self) -> dict[int, Entry]:
        return {hour // 24: entry for entry in self.sealed for hour in entry.hours[::24]}
