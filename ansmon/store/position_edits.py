"""Positions that the inventory has corrected since they were stored. Readers apply them."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from ansmon.network.geometry import Position
from ansmon.store.store import Store


class PositionEdit(NamedTuple):
    station: str
    days: range
    position: Position
    """Where the station really stood."""


def read_edits(store: Store) -> list[PositionEdit]:
    with suppress(TypeError, ValueError):
        return [
            PositionEdit(station, range(first, stop), Position(*position))
            for station, first, stop, position in store.read_state("positions").get("edits", ())
        ]
    return []


def edits_made_from(store: Store) -> str:
    return str(store.read_state("positions").get("inputs"))


def write_edits(store: Store, edits: Iterable[PositionEdit], inputs: str) -> None:
    rows = [(edit.station, edit.days.start, edit.days.stop, edit.position) for edit in edits]
    store.write_state("positions", {"inputs": inputs, "edits": rows})
