"""What the tasks that measure whole stacks share: which stacks, and a history of each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from ansmon.base.arrays import Table
from ansmon.base.errors import NoDataError
from ansmon.base.tables import join_tables, select_rows
from ansmon.store.header import DamagedFileError
from ansmon.store.names import rolling_names
from ansmon.tasks.workspace import Workspace

Product = TypeVar("Product")

_DAILY_HISTORY_DAYS = 400
_THINNED_EVERY_DAYS = 30


def moving_names(space: Workspace) -> list[str]:
    """The stacks that end with the newest data."""
    return ["all", *rolling_names(space.config.stack)] if space.stacks.catalog.recorded else []


def scheduled_names(space: Workspace) -> list[str]:
    return [*moving_names(space), *reversed(space.stacks.calendar()["seasons"])]


@dataclass
class Round(Generic[Product]):
    """One pass over some stacks, in which one that fails does not stop the others."""

    products: dict[str, Product] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    damage: DamagedFileError | None = None

    def run(self, names: Sequence[str], measure: Callable[[str], Product]) -> None:
        for name in names:
            try:
                self.products[name] = measure(name)
            except DamagedFileError as error:
                self.damage = self.damage or error
            except NoDataError as error:
                self.notes = self.notes or [f"{name} is not measured: {error}"]

    def finish(self) -> None:
        if self.damage:
            raise self.damage


def cached(
    space: Workspace, kind: str, key: str, inputs: str, measure: Callable[[], Table], keep: bool
) -> Table:
    """The result made from `inputs`. Stacks that hold the same days share one measurement."""
    results = space.store.results
    if result := results.read(kind, key, inputs):
        return result.table
    twins = (results.read(kind, name, inputs) for name in moving_names(space))
    twin = next(filter(None, twins), None)
    table = twin.table if twin else measure()
    if keep and space.writable:
        results.write(kind, key, table, inputs)
    return table


def last_stored(space: Workspace, kind: str, key: str) -> Table | None:
    result = space.store.results.read(kind, key)
    return result.table if result and result.table else None


def forget_others(space: Workspace, kind: str, keys: Sequence[str]) -> None:
    for key in set(space.store.results.keys(kind)) - set(keys):
        space.store.results.delete(kind, key)


def add_to_history(space: Workspace, kind: str, stack: str, rows: Table) -> None:
    """Keep rows under the `day` of the newest data. Old days are thinned to one in thirty."""
    today = space.stacks.catalog.newest_day or 0
    rows = {"day": np.full(len(next(iter(rows.values()))), today), **rows}
    earlier = last_stored(space, kind, stack)
    if earlier and list(earlier) == list(rows):
        days = earlier["day"]
        firsts = days[np.unique(days // _THINNED_EVERY_DAYS, return_index=True)[1]]
        kept = (days < today) & ((days > today - _DAILY_HISTORY_DAYS) | np.isin(days, firsts))
        rows = join_tables([select_rows(earlier, kept), rows])
        if all(rows[name].tobytes() == column.tobytes() for name, column in earlier.items()):
            return
    space.store.results.write(kind, stack, rows, "")
