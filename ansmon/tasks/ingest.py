"""Deciding which days are due, handing them to workers, and putting the results in the store."""

import logging
import math
import secrets
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ansmon.base.digest import fingerprint
from ansmon.base.disk import publish
from ansmon.base.times import DAY_S, Clock
from ansmon.sources.file_index import FileContents, scan_file
from ansmon.store.catalog import Catalog
from ansmon.store.header import DamagedFileError, read_header
from ansmon.tasks.day import run_day
from ansmon.tasks.day_job import DayJob, DayReport
from ansmon.tasks.feeds import Feeds
from ansmon.tasks.findings import note_findings
from ansmon.tasks.ledger import Attempt, Ledger
from ansmon.tasks.metadata import Metadata
from ansmon.tasks.notices import Notices
from ansmon.tasks.workers import Workers
from ansmon.tasks.workspace import Workspace

_log = logging.getLogger("ansmon")
_SCAN_HERE_BYTES = 16 << 20
_LISTED = 20


@dataclass(frozen=True)
class Order:
    """What to bring up to date."""

    hours: range
    remote_before_hour: int
    unattended: bool
    """The daemon waits between tries, gives up at the horizon, and looks after all stored days."""
    refetch: frozenset[str] = frozenset()
    repair: frozenset[int] = frozenset()
    """Days to make anew. A damaged one is replaced even by less than it held."""


class DueDay(NamedTuple):
    day: int
    hours: range
    request: str
    local: str
    ask_incomplete: bool
    rebuild: bool


@dataclass
class Tally:
    """What came of an order. A day that is tried again replaces its failures."""

    hours: range
    done: int = 0
    changed: set[int] = field(default_factory=set)
    failures: dict[int, dict[str, str]] = field(default_factory=dict)
    """By day, then source."""
    unfetched: dict[int, set[str]] = field(default_factory=dict)
    """The stations that the failures of a day concern."""
    errors: dict[int, Exception] = field(default_factory=dict)
    named: set[str] = field(default_factory=set)
    """Stations whose problem has been logged."""
    stage_s: Counter[str] = field(default_factory=Counter)


class Ingest:
    def __init__(self, space: Workspace, workers: Workers, clock: Clock, notices: Notices) -> None:
        self._config, self._store = space.config, space.store
        self._workers, self._clock, self._notices = workers, clock, notices
        self._ledger = Ledger(space.store.index_path("ledger"))
        self._run_id = secrets.token_hex(4)
        self.feeds = Feeds(space.config, space.store)
        stored = space.store.read_state("ingest")
        self.state: dict[str, Any] = stored | {
            "windows": stored.get("windows", {}),
            "sources": {s.name: stored.get("sources", {}).get(s.name) for s in space.config.source},
        }
        """For `status`. A source has "" if it works, and None if it has not been tried."""

    def close(self) -> None:
        self.feeds.close()
        self._ledger.close()

    def save_state(self) -> None:
        self._store.write_state("ingest", self.state)

    def note_source(self, name: str, problem: str) -> None:
        self.state["sources"][name] = problem
        if problem:
            self._notices.warn(name, problem)
        else:
            self._notices.clear(name)

    def scan(self, metadata: Metadata, days: range | None = None) -> None:
        """Look for new files, and note what cannot be used."""
        today = int(self._clock() // DAY_S)
        for name, problem in self.feeds.scan(days, self._scan_files, today).items():
            self.note_source(name, problem)
        unknown = self.feeds.stations() - set(metadata.inventory.stations)
        selected = sorted(filter(self._config.network.selects, unknown))
        skipped = dict.fromkeys(selected, "it has data but is not in the inventory")
        skipped |= metadata.inventory.problems
        asked = (days[0], days[-1]) if days and self.feeds.has_remote else ()
        if known := [*self._store.catalog().days, *self.feeds.days(), *asked]:
            skipped |= metadata.moves(range(min(known), max(known) + 1))
        files = self.feeds.skipped_files()
        skipped |= dict(sorted(files.items())[:_LISTED])
        if len(files) > _LISTED:
            skipped["further files"] = f"{len(files) - _LISTED} are skipped wholly or in part"
        for subject, problem in skipped.items():
            self._notices.warn(subject, problem)
        self.state |= {"skipped": skipped, "listed": list(metadata.inventory.stations)}

    def _scan_files(self, paths: list[str]) -> list[FileContents]:
        if len(paths) < 2 or sum(map(_size_bytes, paths)) < _SCAN_HERE_BYTES:
            return list(map(scan_file, paths))
        return self._workers.map_locally(scan_file, paths)

    def due(self, order: Order, metadata: Metadata) -> list[DueDay]:
        """The newest first."""
        catalog, held, damage = self._store.catalog(), self.feeds.days(), self._store.damage()
        span = range(order.hours.start // 24, -(-order.hours.stop // 24))
        days = {day for day in held if day in span}
        days |= {day for day in catalog.days if order.unattended or day in span}
        if self.feeds.has_remote and order.hours:
            days |= set(span)
        damaged = {day for day, e in catalog.days.items() if not e.revision or e.path in damage}
        due = []
        for day in sorted(days - set(catalog.sealed_days), reverse=True):
            whole = range(24 * day, 24 * day + 24)
            hours = range(max(whole.start, order.hours.start), min(whole.stop, order.hours.stop))
            hours = hours or whole[:0]
            tokens = held.get(day, []) if hours else []
            local = fingerprint(
                self.feeds.tokens_of(hours) if tokens and hours != whole else tokens
            )
            request = self._request(day, hours, order, metadata)
            ask = self._asks_again(day, request, order, catalog, damaged=day in damaged)
            if ask or self._ledger.attempts[day].local != local:
                due.append(
                    DueDay(
                        day, whole if day in damaged else hours, request, local, ask, day in damaged
                    )
                )
        failed = {day for day, last in self._ledger.attempts.items() if last.outcome == "failed"}
        self.state["pending_days"] = sorted({item.day for item in due} | (failed & days))
        return due

    def _request(self, day: int, hours: range, order: Order, metadata: Metadata) -> str:
        config = self._config
        remote_stop = min(max(order.remote_before_hour, hours.start), hours.stop)
        return fingerprint(
            (hours.start, hours.stop, self.feeds.has_remote and remote_stop),
            metadata.token(day),
            (config.network.pairs, config.network.max_distance_km),
            (config.correlate.single_station, config.stack.unit_hours),
            [source.name for source in config.source],
        )

    def _asks_again(
        self, day: int, request: str, order: Order, catalog: Catalog, *, damaged: bool
    ) -> bool:
        last, now_s = self._ledger.attempts.get(day), self._clock()
        revision = catalog.days[day].revision if day in catalog.days else ""
        if last is None or (last.request, last.revision) != (request, revision):
            return True
        if order.refetch or day in order.repair:
            return True
        if last.outcome == "complete":
            return damaged
        if last.outcome == "incomplete" and not damaged and not self.feeds.has_remote:
            return False
        if not order.unattended:
            return True
        horizon_days = self._config.schedule.horizon_days
        recent = day + 1 + horizon_days > (catalog.newest_day or day)
        hopeful = recent and now_s - last.first_s < horizon_days * DAY_S
        return (last.outcome == "failed" or damaged or hopeful) and last.retry_due(now_s)

    def run(
        self,
        order: Order,
        metadata: Metadata,
        due: list[DueDay],
        tally: Tally,
        after_day: Callable[[], None] = lambda: None,
        budget_s: float = math.inf,
    ) -> list[DueDay]:
        """Returns the days that were not begun within the budget."""
        by_day, deadline_s = {item.day: item for item in due}, time.monotonic() + budget_s
        newest_day = max([self._store.catalog().newest_day or 0, *self.feeds.days()])
        newest_day = min(max([newest_day, *by_day]), int(self._clock() // DAY_S))

        def jobs() -> Iterator[DayJob]:
            for begun, item in enumerate(due):
                if begun and time.monotonic() > deadline_s:
                    return
                threads = self._workers.threads_for(begun, len(due))
                yield self._job(item, order, metadata, newest_day, threads)

        self._store.clear_staging()
        sources: dict[str, str] = {}
        for job, report in self._workers.run(run_day, jobs(), len(due)):
            outcome = "failed"
            tally.errors.pop(job.day, None)
            tally.failures.pop(job.day, None)
            try:
                if isinstance(report, Exception):
                    raise report
                outcome = self._commit(job, report, order, tally)
                sources = dict.fromkeys(report.asked, "") | sources | report.failures
            except Exception as error:  # one day must not stop the others
                if isinstance(error, DamagedFileError):
                    self._store.note_damage(error)
                tally.errors[job.day] = error
            self._record(by_day.pop(job.day), outcome)
            if outcome != "failed" and job.day in self.state["pending_days"]:
                self.state["pending_days"].remove(job.day)
            tally.done += 1
            after_day()
        for name, problem in sources.items():
            if problem or name not in (*self.feeds.spools, *self.feeds.indexes):
                self.note_source(name, problem)
        self.save_state()
        return list(by_day.values())

    def _job(
        self, item: DueDay, order: Order, metadata: Metadata, newest_day: int, threads: int
    ) -> DayJob:
        config = self._config
        keeps_units = item.day > newest_day - config.stack.unit_keep_days
        return DayJob(
            config=config,
            day=item.day,
            epochs=metadata.epochs(item.day),
            holdings=self.feeds.holdings(item.day),
            hours=item.hours,
            remote_before_hour=order.remote_before_hour,
            ask_incomplete=item.ask_incomplete,
            refetch=order.refetch,
            rebuild=item.rebuild,
            rewrite=item.day in order.repair,
            unit_hours=config.stack.unit_hours if keeps_units else 24,
            keep_spectra=item.day >= config.schedule.horizon_day(self._clock()),
            threads=threads,
            run_id=self._run_id,
        )

    def _commit(self, job: DayJob, report: DayReport, order: Order, tally: Tally) -> str:
        try:
            if job.rebuild:
                self._check_rebuilt(job.day, report, order)
            for staged, path in report.staged:
                publish(staged, path)
        finally:
            for staged, _ in report.staged:
                staged.unlink(missing_ok=True)
        if report.staged:
            tally.changed.add(job.day)
        if report.failures:
            tally.failures[job.day], tally.unfetched[job.day] = report.failures, report.unfetched
        tally.stage_s.update(report.stage_s)
        tally.named.update(report.problems)
        if not job.rebuild:
            self.state["windows"] = dict(Counter(self.state["windows"]) + report.windows_added)
        note_findings(self.state, self._notices, job, report)
        return "failed" if report.failures else "incomplete" if report.incomplete else "complete"

    def _check_rebuilt(self, day: int, report: DayReport, order: Order) -> None:
        """Unless it was asked for, a damaged day is replaced only by one that holds as much."""
        path = self._store.path("days", range(24 * day, 24 * day + 24))
        windows = read_header(report.staged[-1][0])["windows"] if report.staged else 0
        entry, last = self._store.catalog().days[day], self._ledger.attempts.get(day)
        held = entry.windows if entry.revision else last.windows if last else None
        if report.staged and held is not None and windows >= held:
            _log.info("%s was damaged, and is rebuilt from the sources", path)
        elif day in order.repair and not report.failures:
            self._store.set_aside(path)
            _log.warning("%s is set aside in damaged/: the sources hold less of that day", path)
        else:
            cause = self._store.damage().get(path, "its header fails its checksum")
            raise DamagedFileError(path, cause)

    def _record(self, item: DueDay, outcome: str) -> None:
        last, now_s = self._ledger.attempts.get(item.day), self._clock()
        try:
            header = read_header(self._store.path("days", range(24 * item.day, 24 * item.day + 24)))
        except (FileNotFoundError, DamagedFileError):
            header = {"revision": "", "windows": last.windows if last else 0}
        tries, first_s = 1, now_s
        if last and last.request == item.request:
            first_s = last.first_s
            if last.outcome == outcome:
                tries = last.tries + item.ask_incomplete
                now_s = now_s if item.ask_incomplete else last.last_s
            elif last.outcome == "failed" and not item.ask_incomplete:
                outcome, tries, now_s = last.outcome, last.tries, last.last_s
        made = header["revision"], header["windows"], outcome, tries, first_s, now_s
        self._ledger.record(Attempt(item.day, item.request, item.local, *made))


def _size_bytes(path: str) -> int:
    try:
        return Path(path).stat().st_size
    except OSError:
        return 0
