"""Reading what went into a day: per station and hour, the coverage and each window's outcome."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ansmon.base.arrays import Array
from ansmon.store.catalog import Catalog, Entry
from ansmon.store.header import Stamp, stamp_of
from ansmon.store.sum_file import SumFile


@dataclass(frozen=True)
class DayLog:
    stations: list[str]
    log: Array
    """[station, hour], of `noise.station_hour.log_type`."""


def logged_days(catalog: Catalog) -> dict[int, str]:
    """Each day that has a log, sealed or not, with a token that changes when the log does."""
    entries = catalog.days | catalog.sealed_days
    return {day: entries[day].revision for day in sorted(entries)}


def read_log(catalog: Catalog, day: int) -> DayLog:
    entry = catalog.days.get(day) or catalog.sealed_days[day]
    return log_of(entry, day)


def log_of(entry: Entry, day: int) -> DayLog:
    """One day's part of a day file's or a sealed span's log."""
    read = _sealed_log if entry.level == "sealed" else _whole_log
    stations, log = read(entry.path, stamp_of(entry.path))
    first = 24 * day - entry.hours.start
    return DayLog(list(stations), log[:, first : first + 24].copy())


def _whole_log(path: Path, _: Stamp) -> tuple[list[str], Array]:
    with SumFile(path) as file:
        return file.stations.tolist(), file.log()


_sealed_log = lru_cache(maxsize=1)(_whole_log)  # its days are read one after another
