"""Reading the whole store to find damage, and mending it from the level below or the sources."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ansmon.base.errors import StoreError
from ansmon.base.progress import Progress
from ansmon.store.catalog import Level
from ansmon.store.header import DamagedFileError
from ansmon.store.results import read_result
from ansmon.store.store import Store
from ansmon.store.sum_file import SumFile

if TYPE_CHECKING:
    from ansmon.tasks.ingest import Ingest
    from ansmon.tasks.metadata import Metadata

_LEVELS: tuple[Level, ...] = ("days", "units", "sealed", "sums")


def find_damage(store: Store, progress: Progress) -> dict[Path, str]:
    """Each damaged file, and what is wrong with it."""
    sums = [entry.path for level in _LEVELS for entry in store.entries(level)]
    results = sorted(store.root.glob("results/*/[!.]*.h5"))
    damage = {}
    for done, path in enumerate((*sums, *results), 1):
        try:
            with suppress(FileNotFoundError):  # the daemon has no more use for it
                if done > len(sums):
                    read_result(path)
                else:
                    with SumFile(path) as file:
                        file.verify()
        except DamagedFileError as error:
            damage[path] = error.cause
        progress(done, len(sums) + len(results))
    for path in store.root.glob("state/[!.]*.json"):
        if not store.read_state(path.stem):
            damage[path] = "it is not valid JSON"
    return damage


def discard(store: Store, damage: dict[Path, str]) -> frozenset[int]:
    """Delete what can be made again from the store. Returns the days that need the sources."""
    days = {entry.path: entry for level in _LEVELS[:3] for entry in store.entries(level)}
    needed: set[int] = set()
    for path, cause in damage.items():
        if (entry := days.get(path)) is None or entry.level == "units":
            path.unlink(missing_ok=True)
        elif entry.level == "sealed":
            store.set_aside(path)
        else:
            store.note_damage(DamagedFileError(path, cause))
        if entry is not None:
            needed |= {hour // 24 for hour in entry.hours}
    return frozenset(needed)


def rebuild(ingest: "Ingest", metadata: "Metadata", days: frozenset[int]) -> None:
    from ansmon.tasks.ingest import Order, Tally

    hours = range(24 * min(days), 24 * max(days) + 24)
    order = Order(hours, hours.stop, unattended=False, repair=days)
    ingest.scan(metadata, range(min(days), max(days) + 1))
    due = [item for item in ingest.due(order, metadata) if item.day in days]
    ingest.run(order, metadata, due, Tally(hours))


def conclude(store: Store, damage: dict[Path, str]) -> str:
    """Raises if damage remains, or if data were lost to it."""
    remaining, lines, lost = store.damage(), [], False
    for path, cause in damage.items():
        outcome = "repaired"
        if path in remaining:
            outcome, lost = "not repaired, since the sources could not be read", True
        elif path.parent.parent.name == "days" and (store.root / "damaged" / path.name).exists():
            outcome = "moved to damaged/ and rebuilt from what the sources still have"
            if not path.exists():
                outcome, lost = "moved to damaged/; the sources no longer have that day", True
        elif path.parent.name == "sealed":
            outcome = "moved to damaged/; its days were rebuilt as far as the sources have them"
        lines.append(f"{path}: {cause}: {outcome}")
    if lost:
        raise StoreError("not all could be repaired:\n" + "\n".join(lines))
    return "\n".join(lines) or "no damage found"
