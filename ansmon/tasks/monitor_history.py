"""Keeping the monitor's history: a file a month for the stations, and a file a date for the pairs.

Each date records what it was made from, so only dates whose days or references changed are redone.
"""

from dataclasses import dataclass, field
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np

from ansmon.base.arrays import Floats, Table
from ansmon.base.digest import fingerprint
from ansmon.base.tables import join_tables, select_rows
from ansmon.base.times import format_day
from ansmon.measure.references import Assignment
from ansmon.measure.velocity_change import NETWORK, all_series, in_series, mean_changes, no_changes
from ansmon.store.header import DamagedFileError
from ansmon.store.names import month_name
from ansmon.store.results import Result, Results
from ansmon.tasks.monitor_date import DateJob, DateResult, measure_date, window_of
from ansmon.tasks.monitor_logs import Logs
from ansmon.tasks.threads import map_threads
from ansmon.tasks.workspace import Workspace

STATIONS, MEANS, PAIRS = "monitor-stations", "monitor-dvv", "monitor-pairs"

_VERSION = 2
_MAX_PAIR_ROWS = 1_000_000
_MIN_PAIR_DAYS = 7
_MAX_THREADS = 4
_NOTHING = Assignment(np.array([], str), (), np.zeros((0, 0), int))


class _Draft(Results):
    """A reader's results: the store's, under whatever it had to measure itself."""

    def __init__(self, stored: Results) -> None:
        self._stored = stored
        self._own: dict[tuple[str, str], Result | None] = {}

    def write(
        self, kind: str, key: str, table: Table, inputs: str, meta: dict[str, Any] | None = None
    ) -> None:
        self._own[kind, key] = Result(table, inputs, meta or {})

    def read(self, kind: str, key: str, inputs: str | None = None) -> Result | None:
        if (kind, key) not in self._own:
            return self._stored.read(kind, key, inputs)
        result = self._own[kind, key]
        return result if result and inputs in (None, result.inputs) else None

    def keys(self, kind: str) -> list[str]:
        keys = {*self._stored.keys(kind), *(key for own, key in self._own if own == kind)}
        return sorted(key for key in keys if self._own.get((kind, key), True))

    def delete(self, kind: str, key: str) -> None:
        self._own[kind, key] = None

    def inputs(self, kind: str, key: str) -> str | None:
        # Read in full, since a reader cannot wait for a damaged result to be made again.
        return result.inputs if (result := self.read(kind, key)) else None


@dataclass
class _Month:
    """One month's rows of one kind, and what each day's were made from."""

    results: Results
    kind: str
    name: str
    inputs: dict[int, str] = field(default_factory=dict)
    rows: dict[int, Table] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if stored := self.results.read(self.kind, self.name):
            self.inputs = dict(stored.meta["inputs"])
            table = stored.table
            self.rows = {day: select_rows(table, table["day"] == day) for day in self.inputs}

    def save(self, days: list[int]) -> None:
        if inputs := [(day, self.inputs[day]) for day in days if day in self.inputs]:
            table = join_tables([self.rows[day] for day, _ in inputs])
            self.results.write(self.kind, self.name, table, fingerprint(inputs), {"inputs": inputs})


class History:
    def __init__(self, space: Workspace) -> None:
        self._space = space
        self.results = space.store.results if space.writable else _Draft(space.store.results)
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
        for name, days in groupby(inputs, month_name):
            own = {day: inputs[day] for day in days}
            stored = {self.results.inputs(kind, name) for kind in (STATIONS, MEANS)}
            if stored != {fingerprint(list(own.items()))}:
                self._update_month(name, own)
        months = set(map(month_name, self.days))
        for kind in (STATIONS, MEANS) if not self.damage else ():
            for name in set(self.results.keys(kind)) - months:
                self.results.delete(kind, name)
        self._thin_pairs()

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

    def _measure(self, day: int) -> DateResult | None:
        assignment = self.assignment(day)
        try:
            return measure_date(self._space, DateJob(day, assignment, self._usual_db(assignment)))
        except DamagedFileError as error:
            self.damage.append(error)
            return None

    def _update_month(self, name: str, inputs: dict[int, str]) -> None:
        stations, means = (_Month(self.results, kind, name) for kind in (STATIONS, MEANS))
        todo = [
            day
            for day, made_from in inputs.items()
            if made_from and not stations.inputs.get(day) == means.inputs.get(day) == made_from
        ]
        self._note_network(means.rows)
        threads = min(self._space.config.compute.cores, _MAX_THREADS, len(todo))
        for day, result in zip(todo, map_threads(self._measure, todo, threads), strict=True):
            if result is None:
                continue
            pairs = [_dated(table, date, day) for date, table in result.changes.items()]
            self.results.write(PAIRS, format_day(day), join_tables(pairs), inputs[day])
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
                stored = _Month(self.results, MEANS, month).rows
                self._note_network({d: t for d, t in stored.items() if d not in self._network})
            known = [self._network[d] for d in days if d in self._network]
            network = join_tables([no_changes(), *known])
            for series in all_series(network):
                level = network["dvv_percent"][in_series(network, series)].mean()
                baselines[rows & in_series(pairs, series)] = level
        return baselines

    def _thin_pairs(self) -> None:
        """Single pairs' rows are many, so only the newest dates keep them."""
        kept = self.days
        if kept and (newest := self.results.read(PAIRS, format_day(kept[-1]))):
            rows = max(1, len(newest.table["scope"]))
            kept = kept[-max(_MIN_PAIR_DAYS, _MAX_PAIR_ROWS // rows) :]
        for date in set(self.results.keys(PAIRS)) - set(map(format_day, kept)):
            self.results.delete(PAIRS, date)


def _dated(table: Table, date: str, day: int) -> Table:
    count = len(table["scope"])
    return table | {"date": np.full(count, date), "day": np.full(count, day)}


def read_all(results: Results, kind: str, keys: list[str] | None = None) -> Table | None:
    """The rows of every month or date, oldest first."""
    found = (results.read(kind, key) for key in (results.keys(kind) if keys is None else keys))
    tables = [result.table for result in found if result]
    return join_tables(tables) if tables else None
