"""Reading what went into a day: per station and hour, the coverage and each window's outcome."""

from dataclasses import dataclass

from ansmon.base.arrays import Array
from ansmon.store.catalog import Catalog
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
    with SumFile(entry.path) as file:
        first = 24 * day - entry.hours.start
        return DayLog(file.stations.tolist(), file.array("log")[:, first : first + 24])
