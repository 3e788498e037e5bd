"""The tasks that follow ingest, by name. Each is imported only when it runs."""

import importlib

from ansmon.base.arrays import Table
from ansmon.base.errors import UsageError, suggest
from ansmon.store.header import DamagedFileError
from ansmon.tasks.workspace import Workspace

MEASUREMENTS = ("quality", "monitor", "dispersion", "imaging")

_TABLES = {
    "quality": ("convergence", "quality_table"),
    "convergence": ("convergence", "table"),
    "dispersion": ("imaging", "dispersion_table"),
    "dvv": ("monitor", "dvv_table"),
    "stations": ("monitor", "stations_table"),
    "ellipticity": ("monitor", "ellipticity_table"),
    "directions": ("monitor", "directions_table"),
    "maps": ("imaging", "maps_table"),
    "model": ("imaging", "model_table"),
}


def run_task(space: Workspace, name: str) -> None:
    try:
        importlib.import_module(f"ansmon.tasks.{name}").update(space.fresh())
    except DamagedFileError as error:
        space.store.note_damage(error)
        raise


def table(space: Workspace, kind: str, stack: str) -> Table:
    """Stored results if they are up to date, or else measured now."""
    if kind not in _TABLES:
        raise UsageError(f"unknown table {kind!r}: {suggest(kind, _TABLES)}")
    module, name = _TABLES[kind]
    space.stacks.require_data(stack)
    rows: Table = getattr(importlib.import_module(f"ansmon.tasks.{module}"), name)(space, stack)
    return rows
