"""How each pair's SNR and stability have grown with the time stacked."""

from contextlib import suppress

import numpy as np

from ansmon.base.arrays import Table
from ansmon.base.errors import NoDataError
from ansmon.base.tables import join_tables, select_rows
from ansmon.base.times import format_hour
from ansmon.measure.convergence import forecast_snr, growth_exponents
from ansmon.store.names import month_hours, range_name
from ansmon.tasks import quality
from ansmon.tasks.scheduled_stacks import forget_others, last_stored
from ansmon.tasks.workspace import Workspace

_KIND = "growth"
_FIRST_DAYS = (1, 2, 4, 8, 16)
_MONTHLY_FOR_MONTHS = 12  # and quarterly after that
_SERIES = ("station_a", "station_b", "component")
_COLUMNS = (
    *(*_SERIES, "band_hz", "distance_km", "stacked_days", "snr", "stability", "converged"),
    *("snr_limit", "days_to_converge", "outlook"),
)


def update(space: Workspace) -> None:
    """Each step is measured once, and again only if its days change."""
    steps = _steps(space, "all")
    forget_others(space, _KIND, steps)
    for step in steps:
        with suppress(NoDataError):  # no pair yet, or sealed since: what is stored stays
            quality.main_table(space, step, _KIND, keep=True)


def table(space: Workspace, stack: str) -> Table:
    """The main band's quality of the stack's first 1, 2, 4, 8 and 16 days, months, and whole."""
    points = {}
    for step in _steps(space, stack):
        try:
            points[step] = quality.main_table(space, step, _KIND, keep=False)
        except NoDataError:
            points[step] = last_stored(space, _KIND, step) or {}
    return _series(space, stack, points, quality.main_table(space, stack))


def stored(space: Workspace) -> Table | None:
    """The last `table` of the stack `all`, even if it is stale."""
    whole = quality.stored(space, "all")
    if whole is None or not space.stacks.catalog.recorded:
        return None
    points = {step: last_stored(space, _KIND, step) or {} for step in _steps(space, "all")}
    return _series(space, "all", points, whole)


def _span(space: Workspace, stack: str) -> range:
    entries = space.stacks.recorded(space.stacks.hours(stack))
    return range(entries[0].hours.start, entries[-1].hours.stop) if entries else range(0)


def _steps(space: Workspace, stack: str) -> list[str]:
    span = _span(space, stack)
    ends = [span.start + 24 * days for days in _FIRST_DAYS]
    end, months = month_hours(ends[-1] // 24).stop, 0
    while end < span.stop:
        if months < _MONTHLY_FOR_MONTHS or months % 3 == 0:
            ends.append(end)
        end, months = month_hours(end // 24).stop, months + 1
    return [range_name(range(span.start, end)) for end in ends if end < span.stop]


def _series(space: Workspace, stack: str, points: dict[str, Table], whole: Table) -> Table:
    ends = {space.stacks.hours(step).stop: rows for step, rows in points.items() if rows}
    ends[_span(space, stack).stop] = whole
    rows = join_tables(
        [
            {name: rows[name] for name in _COLUMNS}
            | {"end": np.full(len(rows["snr"]), format_hour(end))}
            for end, rows in ends.items()
        ]
    )
    rows = select_rows(
        rows, np.isfinite(rows["snr"]) & np.isin(rows["band_hz"], whole["band_hz"][:1])
    )
    rows = select_rows(rows, np.lexsort([rows[name] for name in reversed(_SERIES)]))
    begins = np.any([rows[name][1:] != rows[name][:-1] for name in _SERIES], axis=0)
    series = np.cumsum(np.concatenate([[0], begins]))[: len(rows["snr"])]
    exponents = growth_exponents(series, rows["stacked_days"], rows["snr"])
    final_days = rows["stacked_days"][np.searchsorted(series, series, side="right") - 1]
    return rows | {
        "snr_forecast": forecast_snr(rows, final_days).astype(np.float32),
        "growth_exponent": exponents[series].astype(np.float32),
    }
