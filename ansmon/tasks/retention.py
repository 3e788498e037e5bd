"""Keeping the store within its budget: short units expire, and old months are sealed."""

import logging
import shutil

from ansmon.base.digest import fingerprint
from ansmon.base.times import format_day
from ansmon.network.geometry import Position, separation_km
from ansmon.noise.station_hour import empty_log
from ansmon.store.day_log import read_log
from ansmon.store.header import DamagedFileError
from ansmon.store.names import month_hours, range_name
from ansmon.store.sum_file import SumFile
from ansmon.tasks import restack
from ansmon.tasks.monitor_logs import Logs
from ansmon.tasks.restack import reference_name, save_sum
from ansmon.tasks.workspace import Workspace

_log = logging.getLogger("ansmon")


def expire_units(space: Workspace) -> None:
    if (newest_day := space.stacks.catalog.newest_day) is not None:
        oldest = format_day(newest_day + 1 - space.config.stack.unit_keep_days)
        for folder in (space.store.root / "units").glob("*"):
            if folder.name < oldest:
                shutil.rmtree(folder, ignore_errors=True)


def update(space: Workspace) -> None:
    """Replace old months' days by their sum. A month waits for days that are still to be made."""
    pending_days = space.store.read_state("ingest").get("pending_days", [])
    config, stacks = space.config, space.stacks
    if config.store.keep_days is None or stacks.catalog.newest_day is None:
        return
    kept_days = max(
        config.store.keep_days,
        *config.stack.rolling_days,
        config.monitor.window_days,
        config.schedule.horizon_days + 1,
    )
    references = found.spans if (found := Logs(space).references()) else []
    references += [stacks.hours(name)] if (name := reference_name(space)) else []
    for month in dict.fromkeys(map(month_hours, sorted(stacks.catalog.days))):
        old = month.stop // 24 <= stacks.catalog.newest_day + 1 - kept_days
        needed = any(month.start < span.stop and span.start < month.stop for span in references)
        if old and not needed and not any(24 * day in month for day in pending_days):
            for hours in _spans(space, month):
                _seal_span(space, hours)
            stacks.refresh()
    _delete_sealed_days(space)
    restack.update(space)


def _delete_sealed_days(space: Workspace) -> None:
    """Only after the sum that replaces them has been read back."""
    sealed_days = space.stacks.catalog.sealed_days
    days = [entry for entry in space.store.entries("days") if entry.day in sealed_days]
    for path in {sealed_days[entry.day].path for entry in days}:
        try:
            with SumFile(path) as file:
                file.verify()
        except DamagedFileError:
            covered = [day for day, entry in sealed_days.items() if entry.path == path]
            if min(covered) in {entry.day for entry in days}:  # no day has gone yet
                path.unlink()
            raise
    for entry in days:
        entry.path.unlink(missing_ok=True)


def _spans(space: Workspace, month: range) -> list[range]:
    """A month is split where a correction begins or ends, or a station moves."""
    stacks, limit_km = space.stacks, space.config.network.max_move_km
    starts = {span.start for span in stacks.even_spans(month)}
    starts |= {
        e for s in stacks.catalog.sealed for e in (s.hours.start, s.hours.stop) if e in month
    }
    places: dict[str, Position] = {}
    for entry in stacks.recorded(month):
        with SumFile(entry.path) as file:
            active = file.stations[file.ends].ravel().tolist()
            here = {station: file.positions[station] for station in set(active)}
        if any(separation_km(places.get(s, p), p) > limit_km for s, p in here.items()):
            starts.add(entry.hours.start)
        places |= here
    edges = sorted(starts)
    spans = map(range, edges, [*edges[1:], month.stop])
    # Days at either end that were never correlated stay open.
    held = ([hour for hour in span[::24] if hour // 24 in stacks.catalog.days] for span in spans)
    return [range(hours[0], hours[-1] + 24) for hours in held if hours]


def _seal_span(space: Workspace, hours: range) -> None:
    """The sum is kept as recorded, so a correction of the whole span can still be undone."""
    stacks, catalog = space.stacks, space.stacks.catalog
    logs = {day: read_log(catalog, day) for day in catalog.days if 24 * day in hours}
    stations = sorted({station for log in logs.values() for station in log.stations})
    joined = empty_log(space.recipe, (len(stations), len(hours)))
    for day, log in logs.items():
        first = 24 * day - hours.start
        joined[[stations.index(name) for name in log.stations], first : first + 24] = log.log
    entries, path = stacks.recorded(hours), space.store.path("sealed", hours)
    with stacks.open_files(entries, corrected=False) as stack:
        positions = {name: stack.positions.get(name, Position(0, 0)) for name in stations}
        revision = fingerprint([catalog.days[day].revision for day in sorted(logs)])
        save_sum(stacks, stack, path, revision, positions, {"log": joined})
    _log.info("sealed %s", range_name(hours))
