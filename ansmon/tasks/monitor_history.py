"""Keeping the monitor's history up to date.

Each date records what it was made from, so only dates whose days or references changed are redone.
"""

from functools import cache, cached_property
from itertools import groupby

import numpy as np

from ansmon.base.arrays import Floats, Table
from ansmon.base.digest import fingerprint
from ansmon.base.tables import join_tables, select_rows
from ansmon.base.times import format_day
from ansmon.measure.references import Assignment
from ansmon.measure.velocity_change import (
    METHODS,
    NETWORK,
    all_series,
    in_series,
    mean_changes,
    no_changes,
)
from ansmon.store.header import DamagedFileError
from ansmon.store.names import month_name
from ansmon.tasks.monitor_date import DateJob, DateResult, measure_date, window_of
from ansmon.tasks.monitor_files import MEANS, PAIRS, STATIONS, Draft, Month, packed
from ansmon.tasks.monitor_logs import Logs
from ansmon.tasks.threads import map_threads
from ansmon.tasks.workspace import Workspace

_VERSION = 6
_MAX_PAIR_ROWS = 1_000_000
_MIN_PAIR_DAYS = 7
_MAX_THREADS = 4
_NOTHING = Assignment(np.array([], str), (), np.zeros((0, 0), int))


class History:
    def __init__(self, space: Workspace) -> None:
        self._space = space
        self.results = space.store.results if space.writable else Draft(space.store.results)
        self.logs = Logs(space)
        self.references = self.logs.references()
        self.days: list[int] = np.unique(self.logs.presence["day"]).tolist()
        self.damage = self.logs.damage
        """Dates that need a damaged file stay as they were."""
        self._stack_inputs = cache(lambda hours: space.stacks.fingerprint(hours, "linear"))
        self._assignment_inputs = cache(self._inputs_of)
        self._usual_db = cache(self.logs.usual_levels_db)
        self._network: dict[int, Table] = {}

    def assignment(self, day: int) -> Assignment:
        return self.references.on(day) if self.references else _NOTHING

    def update(self) -> None:
        inputs = self._inputs()
        stored_pairs = set(self.results.keys(PAIRS))
        with_pairs = {format_day(day): day for day in self._days_with_pairs}
        lacking = {day for date, day in with_pairs.items() if date not in stored_pairs}
        for name, days in groupby(inputs, month_name):
            own = {day: inputs[day] for day in days}
            # The faults come from the stations' rows, so those must be readable as well as current.
            stations = self.results.read(STATIONS, name)
            stored = {stations and stations.inputs, self.results.inputs(MEANS, name)}
            if stored != {fingerprint(list(own.items()))} or lacking & set(own):
                self._update_month(name, own, lacking)
        if self.damage:
            return
        for date in stored_pairs - set(with_pairs):
            self.results.delete(PAIRS, date)
        months = set(map(month_name, self.days))
        for kind in (STATIONS, MEANS):
            for name in set(self.results.keys(kind)) - months:
                self.results.delete(kind, name)

    def _inputs(self) -> dict[int, str]:
        """What each date is made from. It is empty for one that needs sealed days."""
        config, sealed = self._space.config, self._space.stacks.catalog.sealed_days
        settings = fingerprint(
            _VERSION,
            config.monitor.model_dump(exclude={"reference"}),
            config.dispersion.velocities_in(config.recipe.band_hz),
            config.stack.unit_hours,
            config.correlate.components,
        )
        inputs: dict[int, str] = {}
        for day in (day for day in self.days if day not in sealed):
            window, assignment = window_of(config, day), self.assignment(day)
            days = range(window.start // 24, day + 1)
            if any(earlier in sealed for earlier in days):
                inputs[day] = ""
                continue
            # A late pair's dv/v is tied to the network's during its own reference.
            ties = [inputs.get(span.stop // 24 - 1) for span in assignment.spans[1:]]
            inputs[day] = fingerprint(
                settings,
                self._space.stacks.fingerprint(window, "linear"),
                [self.logs.tokens.get(earlier) for earlier in days],
                self._assignment_inputs(assignment),
                ties,
            )
        return inputs

    def _inputs_of(self, assignment: Assignment) -> str:
        spans = [(span.start, span.stop, self._stack_inputs(span)) for span in assignment.spans]
        return fingerprint(assignment.stations.tolist(), assignment.numbers.tolist(), spans)

    def job(self, day: int) -> DateJob:
        assignment = self.assignment(day)
        return DateJob(day, assignment, self._usual_db(assignment))

    def _measure(self, day: int) -> DateResult | None:
        try:
            return measure_date(self._space, self.job(day))
        except DamagedFileError as error:
            self.damage.append(error)
            return None

    def _update_month(self, name: str, inputs: dict[int, str], lacking: set[int]) -> None:
        stations, means = (Month(self.results, kind, name) for kind in (STATIONS, MEANS))
        todo = [
            day
            for day, made_from in inputs.items()
            if made_from
            and (day in lacking or {stations.inputs.get(day), means.inputs.get(day)} != {made_from})
        ]
        self._note_network(means.rows)
        threads = min(self._space.config.compute.cores, _MAX_THREADS, len(todo))
        for day, result in zip(todo, map_threads(self._measure, todo, threads), strict=True):
            if result is None:
                continue
            if day in self._days_with_pairs:
                pairs = [_dated(table, date, day) for date, table in result.changes.items()]
                self.results.write(PAIRS, format_day(day), packed(join_tables(pairs)), inputs[day])
            averaged = [
                _dated(mean_changes(table, self._baselines(table, day)), date, day)
                for date, table in result.changes.items()
            ]
            stations.rows[day], means.rows[day] = result.stations, join_tables(averaged)
            stations.inputs[day] = means.inputs[day] = inputs[day]
            self._note_network({day: means.rows[day]})
        if todo or set(stations.inputs) - set(inputs):
            means.save(list(inputs))
            stations.save(list(inputs))

    def _note_network(self, means: dict[int, Table]) -> None:
        for day, table in means.items():
            whole = (table["scope"] == NETWORK) & (table["date"] == format_day(day))
            self._network[day] = select_rows(table, whole & np.isfinite(table["dvv_percent"]))

    def _baselines(self, pairs: Table, day: int) -> Floats:
        """The network's dv/v during each row's own reference, and NaN until that has ended."""
        assignment, baselines = self.assignment(day), np.zeros(len(pairs["scope"]))
        if not len(baselines):
            return baselines
        numbers = assignment.of_pairs(*np.char.partition(pairs["scope"], "_")[:, ::2].T)
        for number in np.unique(numbers[numbers > 0]):
            span, rows = assignment.spans[number], numbers == number
            if 24 * day < span.stop:
                baselines[rows] = np.nan
                continue
            days = [d for d in self.days if 24 * d in span]
            for month in {month_name(d) for d in days if d not in self._network}:
                stored = Month(self.results, MEANS, month).rows
                self._note_network({d: t for d, t in stored.items() if d not in self._network})
            known = [self._network[d] for d in days if d in self._network]
            network = join_tables([no_changes(), *known])
            for series in all_series(network):
                level = network["dvv_percent"][in_series(network, series)].mean()
                baselines[rows & in_series(pairs, series)] = level
        return baselines

    @cached_property
    def _days_with_pairs(self) -> set[int]:
        """Single pairs' rows are many, so only the newest dates keep them."""
        config = self._space.config
        stations = len(np.unique(self.logs.presence["station"]))
        stacks = 1 + 24 // config.stack.unit_hours * (config.stack.unit_hours < 24)
        series = len(METHODS) * len(config.monitor.bands_hz(config.recipe.band_hz))
        series *= 3 if config.recipe.horizontals else 1
        rows = max(1, stations * (stations + 1) // 2 * series * stacks)
        return set(self.days[-max(_MIN_PAIR_DAYS, _MAX_PAIR_ROWS // rows) :])


def _dated(table: Table, date: str, day: int) -> Table:
    count = len(table["scope"])
    return table | {"date": np.full(count, date), "day": np.full(count, day)}
