"""What a worker is told about one day, and what it tells the store's writer."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ansmon.config.model import Config
from ansmon.network.inventory import Epoch
from ansmon.sources.files import Holding


@dataclass(frozen=True)
class DayJob:
    config: Config
    day: int
    epochs: Mapping[str, Sequence[Epoch]]
    holdings: Mapping[str, Mapping[tuple[str, int], Sequence[Holding]]]
    """For each files source, by name, where the day's station-hours lie."""
    hours: range
    """The hours that may be added to the day."""
    remote_before_hour: int
    """Data centres are not asked for this hour or later ones."""
    ask_incomplete: bool
    """Ask data centres for the hours that lack samples."""
    refetch: frozenset[str]
    """Stations whose complete hours are fetched again too."""
    rebuild: bool
    """Take no notice of the stored day."""
    rewrite: bool
    """Write the day even if nothing has changed, which restores its missing units."""
    unit_hours: int
    keep_spectra: bool
    threads: int
    run_id: str
    """Jobs of one run share their connections, and what those have learnt of a server."""


@dataclass
class DayReport:
    staged: list[tuple[Path, Path]] = field(default_factory=list)
    """Finished files and their places in the store, in the order in which to put them there."""
    windows_added: Counter[str] = field(default_factory=Counter)
    asked: set[str] = field(default_factory=set)
    failures: dict[str, str] = field(default_factory=dict)
    """By source."""
    unfetched: set[str] = field(default_factory=set)
    """The stations that those failures concern."""
    damage: set[str] = field(default_factory=set)
    problems: dict[str, str] = field(default_factory=dict)
    """By station: why it could not be used."""
    partly_usable: dict[str, str] = field(default_factory=dict)
    """By station: why the metadata rule out a channel of its sensor, or a part of the day."""
    rejections: set[tuple[str, str]] = field(default_factory=set)
    """Stations and outcomes of the windows that were newly rejected."""
    incomplete: bool = False
    stage_s: Counter[str] = field(default_factory=Counter)
    """Processor time by stage."""

    def absorb(self, part: "DayReport") -> None:
        """Take in what another process found while it fetched."""
        for name in ("asked", "failures", "unfetched", "damage", "problems", "stage_s"):
            getattr(self, name).update(getattr(part, name))
