"""How the monitor's history lies among the store's results."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ansmon.base.arrays import Table
from ansmon.base.digest import fingerprint
from ansmon.base.tables import join_tables, select_rows
from ansmon.store.results import Result, Results

STATIONS, MEANS = "monitor-stations", "monitor-dvv"
"""A file a month."""
PAIRS = "monitor-pairs"
"""A file a date."""


def packed(table: Table) -> Table:
    """As one array of records, which is read many times faster than dozens of columns."""
    columns = [c.astype(bytes) if c.dtype.kind == "U" else c for c in table.values()]
    record = np.dtype([(name, c.dtype) for name, c in zip(table, columns, strict=True)])
    return {"rows": np.asarray(np.rec.fromarrays(columns, record))}


def _unpacked(table: Table) -> Table:
    columns = {name: table["rows"][name] for name in table["rows"].dtype.names or ()}
    return {name: c.astype(str) if c.dtype.kind == "S" else c for name, c in columns.items()}


def read_rows(results: Results, kind: str, keys: list[str] | None = None) -> Table | None:
    """The rows of these months or dates, or of all, oldest first."""
    found = (results.read(kind, key) for key in (results.keys(kind) if keys is None else keys))
    tables = [_unpacked(result.table) for result in found if result and "rows" in result.table]
    return join_tables(tables) if tables else None


@dataclass
class Month:
    """One month's rows of one kind, and what each day's were made from."""

    results: Results
    kind: str
    name: str
    inputs: dict[int, str] = field(default_factory=dict)
    rows: dict[int, Table] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if (stored := self.results.read(self.kind, self.name)) and "rows" in stored.table:
            self.inputs = dict(stored.meta["inputs"])
            table = _unpacked(stored.table)
            self.rows = {day: select_rows(table, table["day"] == day) for day in self.inputs}

    def save(self, days: list[int]) -> None:
        if inputs := [(day, self.inputs[day]) for day in days if day in self.inputs]:
            table = packed(join_tables([self.rows[day] for day, _ in inputs]))
            self.results.write(self.kind, self.name, table, fingerprint(inputs), {"inputs": inputs})


class Draft(Results):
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
