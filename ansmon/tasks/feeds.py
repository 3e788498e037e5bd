"""The writer's view of the local sources: which days they hold, and when those change."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from ansmon.base.digest import fingerprint
from ansmon.base.errors import SourceError
from ansmon.base.times import format_day
from ansmon.config.model import Config
from ansmon.sources.file_index import FileIndex, ScanFiles
from ansmon.sources.files import FilesSource, Holding
from ansmon.sources.interface import Source
from ansmon.sources.spool import SpoolSource
from ansmon.store.store import Store

_APART_DAYS = 180


class Feeds:
    def __init__(self, config: Config, store: Store) -> None:
        self.indexes: dict[str, FileIndex] = {}
        self.spools: dict[str, SpoolSource] = {}
        self.has_remote = any(source.kind == "fdsn" for source in config.source)
        self._needs_pairs = not config.correlate.single_station
        self._misdated: dict[range, str] = {}
        for source in config.source:
            if source.kind == "files":
                database = store.index_path(f"files-{fingerprint(source.path)}")
                self.indexes[source.name] = FileIndex(source.path, database, store.own_paths())
            elif source.kind == "seedlink":
                self.spools[source.name] = SpoolSource(source, store.spool_folder(source.name))

    def close(self) -> None:
        for index in self.indexes.values():
            index.close()

    def scan(self, days: range | None, scan_files: ScanFiles, today: int) -> dict[str, str]:
        """Look for new and changed files. Returns each files source's problem, or ""."""
        problems = dict.fromkeys(self.indexes, "")
        for name, index in self.indexes.items():
            try:
                index.refresh(days, scan_files)
            except SourceError as error:
                problems[name] = str(error)
        self._misdated = self._find_misdated(today)
        return problems

    def _find_misdated(self, today: int) -> dict[range, str]:
        """Days that a wrong clock made up, which would pass for the network's first or newest."""
        indexes, spans = self.indexes.values(), list[range]()
        days = sorted({day for index in indexes for day in index.days()})
        for day in (day for day in days if day <= today + 1):
            joins = spans and day - spans[-1].stop < _APART_DAYS
            spans.append(range(spans.pop().start if joins else day, day + 1))
        lone = [s for s in spans if len({n for i in indexes for n in i.some_stations(s)}) < 2]
        found = {}
        if self._needs_pairs and len(lone) < len(spans):
            found = dict.fromkeys(lone, "far from any other station's")
        if days and days[-1] > today + 1:
            found[range(today + 2, days[-1] + 1)] = "which is in the future"
        return found

    def days(self) -> dict[int, list[str]]:
        """Tokens for each day that is held."""
        tokens = defaultdict(list)
        holders: list[FileIndex | SpoolSource] = [*self.indexes.values(), *self.spools.values()]
        for holder in holders:
            for day, token in holder.days().items():
                if isinstance(holder, SpoolSource) or not any(day in s for s in self._misdated):
                    tokens[day].append(token)
        return dict(tokens)

    def tokens_of(self, hours: range) -> list[str]:
        """For part of a day, so that packets of the hour under way do not make it due."""
        day = hours.start // 24
        sources: list[Source] = [FilesSource(*item) for item in self.holdings(day).items()]
        return [
            fingerprint(
                sorted(i for i in (source.revisions(day) or {}).items() if i[0][1] in hours)
            )
            for source in (*sources, *self.spools.values())
        ]

    def holdings(self, day: int) -> dict[str, Mapping[tuple[str, int], Sequence[Holding]]]:
        return {name: index.holdings(day) for name, index in self.indexes.items()}

    def stations(self) -> set[str]:
        return {station for index in self.indexes.values() for station in index.stations()}

    def skipped_files(self) -> dict[str, str]:
        skipped: dict[str, str] = {}
        for index in self.indexes.values():
            skipped |= index.damage()
            for days, why in self._misdated.items():
                for path, day in index.files_of(days).items():
                    cause = f"some records are dated {format_day(day)}, {why}"
                    skipped[path] = "; ".join(filter(None, (skipped.get(path), cause)))
        return skipped
