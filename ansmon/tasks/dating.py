"""Telling records with a wrong date from a system clock that is wrong.

A misdated day would pass for the network's first or newest, and so move its reference and its
rolling stacks. A clock that is behind would make all real data look misdated.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

from ansmon.base.spans import runs
from ansmon.store.catalog import Entry
from ansmon.store.day_log import log_of
from ansmon.store.header import DamagedFileError

FUTURE, LONE = "which is in the future", "far from any other station's"

_APART_DAYS = 180
_LONGEST_SLIP_DAYS = 31


class Dating(NamedTuple):
    misdated: dict[range, str]
    """Days that are left out, and why."""
    clock_behind: bool
    """Whether the system clock reads a time before the store's newest data."""

    def doubts(self, day: int) -> str:
        return next((why for days, why in self.misdated.items() if day in days), "")


def judge_dates(
    stored: Collection[Entry],
    held_days: Collection[int],
    held_stations: Callable[[range], set[str]],
    today: int,
    single_station: bool,
) -> Dating:
    """`held_days` and `held_stations` are those of the waveform files."""
    stored_days = {day for entry in stored for day in entry.days}
    behind = _clock_is_behind(stored_days, today)
    days = sorted({*stored_days, *held_days})
    future = range(0) if behind or not days else range(today + 2, days[-1] + 1)
    spans = runs((day for day in days if day not in future), _APART_DAYS - 1)

    def is_lone(span: range) -> bool:
        stations = held_stations(span)
        for entry in (entry for entry in stored if entry.day in span):
            if len(stations) > 1 or (own := _stations_of(entry)) is None:
                return False
            stations |= own
        return len(stations) < 2

    lone = list(filter(is_lone, spans)) if len(spans) > 1 else []
    misdated = dict.fromkeys(lone if len(lone) < len(spans) else (), LONE)
    if single_station:  # a station that ran alone for months has given something of worth
        misdated = {span: why for span, why in misdated.items() if len(span) <= _LONGEST_SLIP_DAYS}
    return Dating(misdated | ({future: FUTURE} if future else {}), behind)


def _clock_is_behind(stored_days: Collection[int], today: int) -> bool:
    """Days in the future were stored while the clock was ahead only if they stand apart."""
    ahead = [day for day in stored_days if day > today + 1]
    others = [day for day in stored_days if day <= today + 1]
    if not ahead or not others:
        return bool(ahead)
    gap_days = min(ahead) - max(others)
    return not (gap_days > _APART_DAYS or (gap_days > 2 and len(ahead) < len(others)))


@lru_cache(maxsize=4096)
def _stations_of(entry: Entry) -> frozenset[str] | None:
    """Those that recorded on a day. None for what is sealed or cannot be read."""
    if entry.level == "days":
        with suppress(DamagedFileError, FileNotFoundError):
            day = log_of(entry, entry.day)
            return frozenset(compress(day.stations, day.log["channels"].sum(axis=1)))
    return None
