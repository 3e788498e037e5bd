"""Station faults, velocity change, ellipticity and noise direction: the task and its tables."""

from typing import Any

import numpy as np

from ansmon.base.arrays import Table
from ansmon.base.errors import NoDataError
from ansmon.base.tables import join_tables, select_rows
from ansmon.base.times import format_day
from ansmon.measure.faults import Fault, correction_text, find_faults, undecided_pairs
from ansmon.measure.velocity_change import NETWORK
from ansmon.store.names import month_name, range_name
from ansmon.store.results import Results
from ansmon.tasks import coverage
from ansmon.tasks.monitor_date import limits_of
from ansmon.tasks.monitor_files import MEANS, PAIRS, STATIONS, read_rows
from ansmon.tasks.monitor_history import History
from ansmon.tasks.monitor_stacks import (
    DIRECTIONS,
    ELLIPTICITY,
    keep_ready,
    measured,
    why_no_ellipticity,
)
from ansmon.tasks.workspace import Workspace

_STATION_VALUES = (
    *("clock_offset_s", "clock_sigma_s", "polarity", "orientation_deg", "orientation_sigma_deg"),
    *("gain_db", "stability"),
)
_STATION_COLUMNS = (
    *("station", "date", "completeness", "clock_offset_s", "polarity", "orientation_deg", "faults"),
    *("clock_sigma_s", "orientation_sigma_deg", "gain_db", "stability"),
    *("relative_to", "relative_clock_offset_s"),
)
_CHANGE_COLUMNS = (
    *("scope", "component", "band_hz", "date", "method", "dvv_percent", "sigma_percent"),
    *("coherence", "pairs", "stability"),
)
_MAX_PAST_FAULTS = 50


def update(space: Workspace) -> None:
    history = _current(space)
    stations = read_rows(history.results, STATIONS)
    faults = _faults(space, stations)
    space.store.write_state("monitor", _summary(space, history, stations, faults))
    keep_ready(space, faults)
    if history.damage:
        raise history.damage[0]


def _current(space: Workspace) -> History:
    history = History(space)
    history.update()
    return history


def _faults(space: Workspace, stations: Table | None) -> list[Fault]:
    if stations is None:
        return []
    found = find_faults(stations, limits_of(space.config), space.config.monitor.window_days)
    return [fault for fault in found if space.config.network.selects(fault.station)]


# The exports, which measure whatever is not up to date


def _exported(space: Workspace) -> Results:
    history = _current(space)
    if history.damage:
        raise history.damage[0]
    return history.results


def stations_table(space: Workspace, stack: str) -> Table:
    return _during(space, stack, _stations(space, _exported(space)), _STATION_COLUMNS)


def dvv_table(space: Workspace, stack: str) -> Table:
    results = _exported(space)
    pairs = read_rows(results, PAIRS)
    tables = [table for table in (read_rows(results, MEANS), pairs) if table]
    return _during(space, stack, join_tables(tables) if tables else None, _CHANGE_COLUMNS)


def ellipticity_table(space: Workspace, stack: str) -> Table:
    if reason := why_no_ellipticity(space):
        raise NoDataError(reason)
    faults = _faults(space, read_rows(_exported(space), STATIONS))
    if (table := measured(space, stack, faults).get(ELLIPTICITY)) is None:
        raise NoDataError(f"the stack {stack} has no pair of stations")
    return table


def directions_table(space: Workspace, stack: str) -> Table:
    return measured(space, stack, _faults(space, read_rows(_exported(space), STATIONS)))[DIRECTIONS]


def _stations(space: Workspace, results: Results) -> Table | None:
    """The history's rows of the stations that ever had data, with their completeness."""
    table, covered = read_rows(results, STATIONS), coverage.table(space)
    if not table or not covered:
        return None
    keys = zip(covered["station"].tolist(), covered["day"].tolist(), strict=True)
    shares = dict(zip(keys, covered["completeness"].tolist(), strict=True))
    table = select_rows(table, np.isin(table["station"], covered["station"]))
    keys = zip(table["station"].tolist(), table["day"].tolist(), strict=True)
    return table | {
        "date": table["day"].astype("datetime64[D]").astype("U10"),
        "completeness": np.array([shares.get(key, 0) for key in keys], np.float32),
    }


def _during(space: Workspace, stack: str, table: Table | None, columns: tuple[str, ...]) -> Table:
    if table is None:
        return {name: np.array([]) for name in columns}
    hours = space.stacks.hours(stack)
    inside = (24 * table["day"] + 24 > hours.start) & (24 * table["day"] < hours.stop)
    return {name: table[name][inside] for name in columns}


# What was last stored, for the status page. None of these measures anything.


def stored_stations(space: Workspace) -> Table | None:
    """The `stations` table."""
    table = _stations(space, space.store.results)
    return table and _during(space, "all", table, _STATION_COLUMNS)


def stored_dvv(space: Workspace, scope: str = NETWORK) -> Table | None:
    """The `dvv` rows of the network, of a station, or of a pair `A_B`."""
    results, kind = space.store.results, PAIRS if "_" in scope else MEANS
    parts = (read_rows(results, kind, [key]) for key in results.keys(kind))
    tables = [select_rows(part, part["scope"] == scope) for part in parts if part]
    return _during(space, "all", join_tables(tables), _CHANGE_COLUMNS) if tables else None


def stored_directions(space: Workspace, stack: str = "all") -> Table | None:
    """The `directions` table of `all` or of a season."""
    return result.table if (result := space.store.results.read(DIRECTIONS, stack)) else None


def stored_ellipticity(space: Workspace, stack: str = "all") -> Table | None:
    return result.table if (result := space.store.results.read(ELLIPTICITY, stack)) else None


# The summary


def _summary(
    space: Workspace, history: History, stations: Table | None, faults: list[Fault]
) -> dict[str, Any]:
    ended = sorted((fault for fault in faults if fault.until), key=lambda fault: str(fault.until))
    summary: dict[str, Any] = {
        "reference": None,
        "own_references": {},
        "date": None,
        "faults": [_described(fault) for fault in faults if not fault.until],
        "past_faults": [_described(fault) for fault in ended[-_MAX_PAST_FAULTS:]],
        "pair_faults": [],
        "stations": {},
        "velocity_change": [],
    }
    if history.references:
        summary["reference"] = space.config.monitor.reference or range_name(
            history.references.network
        )
    if stations and len(stations["day"]):
        day = int(stations["day"].max())
        latest, assignment = select_rows(stations, stations["day"] == day), history.assignment(day)
        own = zip(assignment.stations.tolist(), np.diagonal(assignment.numbers), strict=True)
        summary |= {
            "own_references": {name: range_name(assignment.spans[n]) for name, n in own if n > 0},
            "date": format_day(day),
            "pair_faults": undecided_pairs(latest, limits_of(space.config)),
            "stations": {
                station: {name: _rounded(latest[name][row]) for name in _STATION_VALUES}
                for row, station in enumerate(latest["station"].tolist())
            },
            "velocity_change": _latest_changes(history.results, day),
        }
    return summary | {"notes": _notes(space, summary)}


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


def _described(fault: Fault) -> dict[str, Any]:
    fields = {name: value for name, value in fault._asdict().items() if name != "corrections"}
    return fields | {"correction": "\n\n".join(map(correction_text, fault.corrections))}


def _latest_changes(results: Results, day: int) -> list[dict[str, Any]]:
    """One entry for each scope, band and method: ZZ, or else the most exact component."""
    if (table := read_rows(results, MEANS, [month_name(day)])) is None:
        return []
    table = select_rows(
        table, (table["date"] == format_day(day)) & np.isfinite(table["dvv_percent"])
    )
    entries: dict[tuple[str, ...], dict[str, Any]] = {}
    order = (table["sigma_percent"], table["component"] != "ZZ", table["scope"])
    for row in np.lexsort((*order, table["scope"] != NETWORK)):
        labels = {name: str(table[name][row]) for name in ("scope", "method", "band_hz")}
        values = {name: _rounded(table[name][row]) for name in ("dvv_percent", "sigma_percent")}
        entry = labels | {"component": str(table["component"][row])} | values
        entries.setdefault(tuple(labels.values()), entry)
    return list(entries.values())


def _notes(space: Workspace, summary: dict[str, Any]) -> list[str]:
    if not summary["date"]:
        return ["Station health and dv/v wait for data."]
    faults, given = summary["faults"], space.config.monitor.reference
    named = [f"{fault['station']} ({fault['kind']})" for fault in faults]
    named += [
        f"{fault['pair']} ({fault['kind']}, either station)" for fault in summary["pair_faults"]
    ]
    more = f" and {len(named) - 8} more" if len(named) > 8 else ""
    headline = f"Faults on {summary['date']}: {', '.join(named[:8])}{more}."
    notes = [headline if named else f"No station fault found on {summary['date']}."]
    if not summary["reference"]:
        lack = (
            f"monitor.reference {given} holds no usable data"
            if given
            else "there is no reference yet"
        )
        return [*notes, f"Clocks, gains and dv/v are not measured: {lack}."]
    chosen = "" if given else ", the first days with data"
    notes.append(f"Change is measured against {summary['reference']}{chosen}.")
    network = [c for c in summary["velocity_change"] if c["scope"] == NETWORK]
    if change := next((c for c in network if c["method"] == "stretching"), None):
        notes.append(
            f"The network's dv/v is {change['dvv_percent']:+.3f} ± {change['sigma_percent']:.3f} % "
            f"at {change['band_hz']} Hz."
        )
    else:
        notes.append(
            "No coda repeats well enough for dv/v: see monitor.window_days, band_hz and coda_s."
        )
    return notes
