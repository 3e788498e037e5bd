"""Bringing one day up to date. This is the task that local and cluster workers run.

The day is made anew from all of its hours, so it does not matter in which order they came.
"""

import secrets
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from ansmon.base.arrays import Array
from ansmon.base.digest import fingerprint
from ansmon.base.disk import sync
from ansmon.base.errors import StoreError
from ansmon.network.geometry import Pair, Paths, Position
from ansmon.network.pairs import all_pairs
from ansmon.noise.outcomes import Outcome
from ansmon.noise.station_hour import accepted, complete, empty_log, last_recorded
from ansmon.store.catalog import Level
from ansmon.store.header import DamagedFileError
from ansmon.store.spectra_cache import SpectraCache
from ansmon.store.store import Store
from ansmon.store.sum_file import SumFile
from ansmon.tasks.bank import Bank
from ansmon.tasks.day_job import DayJob, DayReport
from ansmon.tasks.day_sums import DaySums, log_checksum
from ansmon.tasks.fetching import Fetched, Fetcher, spectra_maker
from ansmon.tasks.station_plan import in_short, plan_day, sensor_rule

StationHours = set[tuple[str, int]]

_SAME_DATA_WITHIN = 1e-3
_SLIVER = 0.25  # of an hour


def run_day(job: DayJob) -> DayReport:
    store, report = Store(job.config.store.path), DayReport()
    if not (store.root / "store.json").exists():
        raise StoreError(f"a worker cannot see the store at {store.root}: it must be mounted there")
    path = store.path("days", range(24 * job.day, 24 * job.day + 24))
    try:
        with ExitStack() as files:
            old = files.enter_context(SumFile(path)) if path.exists() and not job.rebuild else None
            _Day(job, store, old, report).update()
    except BaseException:
        for staged, _ in report.staged:
            staged.unlink(missing_ok=True)
        raise
    return report


class _Day:
    def __init__(self, job: DayJob, store: Store, old: SumFile | None, report: DayReport) -> None:
        self._job, self._store, self._old, self._report = job, store, old, report
        self._recipe, self._hours = job.config.recipe, range(24 * job.day, 24 * job.day + 24)
        rule = sensor_rule(job.config)
        plans = {name: plan_day(rule, epochs, job.day) for name, epochs in job.epochs.items()}
        self._plans = {name: plan for name, plan in plans.items() if plan.usable}
        self._fetcher = Fetcher(job, self._plans, report)
        with_data = {station for station, _ in self._fetcher.revisions}
        for name, plan in plans.items():
            if plan.problems and not plan.usable and (job.epochs[name] or name in with_data):
                report.problems[name] = in_short(plan.problems)
            elif flaws := plan.flaws:
                report.partly_usable[name] = in_short(flaws)
        stored = old.stations.tolist() if old else []
        self._rows = {name: row for row, name in enumerate(sorted({*self._plans, *stored}))}
        self._log = empty_log(self._recipe, (len(self._rows), 24))
        self._stored_signatures: dict[str, str] = {}
        if old:
            self._log[[self._rows[name] for name in stored]] = old.array("log")
            self._stored_signatures = dict(zip(stored, old.array("signatures"), strict=True))
        self._before = self._log.copy()
        self._bank = Bank(self._recipe, store.root / "staging")
        self._cache = SpectraCache(store.root)
        self._thinned = {n for n in stored if n not in self._plans and self._has_windows(n)}

    def _has_windows(self, station: str) -> bool:
        return bool(accepted(self._log[self._rows[station]]).any())

    def _new_metadata(self, station: str) -> bool:
        return self._stored_signatures.get(station) != self._plans[station].signature

    def update(self) -> None:
        probed = self._to_probe()
        self._fetch(probed)
        if self._changed():
            self._fetch(
                key for key in sorted(self._stored_hours() - probed) if not self._recall(*key)
            )
            self._write()
        first = self._job.hours.start - self._hours.start
        due = self._log[[self._rows[name] for name in self._plans], first:][
            :, : len(self._job.hours)
        ]
        self._report.incomplete = self._unsettled or not complete(due).all()

    @property
    def _unsettled(self) -> bool:
        """Whether sums are carried over, which are made properly if their data come back."""
        return not self._thinned.isdisjoint(self._plans)

    def _to_probe(self) -> StationHours:
        job, probes = self._job, set()
        for station in self._plans:
            log, renewed = self._log[self._rows[station]], self._new_metadata(station)
            states = zip(self._hours, log["channels"], log["revision"], complete(log), strict=True)
            for hour, recorded, revision, whole in states:
                held = self._fetcher.revisions.get((station, hour))
                remote = self._fetcher.may_ask_remotely(hour)
                forced = renewed or station in job.refetch
                due = hour in job.hours and (
                    (held and (forced or held != revision))
                    or (remote and (station in job.refetch or (job.ask_incomplete and not whole)))
                )
                if due or (recorded and renewed):
                    probes.add((station, hour))
        return probes

    def _stored_hours(self) -> StationHours:
        used = np.asarray(accepted(self._before).any(axis=(2, 3)))
        return {
            (station, self._hours[column])
            for station in self._plans
            for column in np.flatnonzero(used[self._rows[station]])
        }

    def _cache_key(self, station: str, entry: Array) -> str:
        return fingerprint(self._plans[station].signature, log_checksum(entry))

    def _recall(self, station: str, hour: int) -> bool:
        entry = self._before[self._rows[station], hour % 24]
        flat = self._cache.get(station, hour, self._cache_key(station, entry))
        if flat is not None:
            shape = len(self._recipe.window_starts), -1, self._recipe.frequencies
            self._bank.put(station, hour, flat.reshape(shape), accepted(entry))
        return flat is not None

    def _fetch(self, wanted: Iterable[tuple[str, int]]) -> None:
        for item in self._fetcher.fetch(wanted):
            self._merge(item)

    def _merge(self, item: Fetched) -> None:
        station, hour, new, spectra = item.station, item.hour, item.log, item.spectra
        place = self._rows[station], hour % 24
        old = self._before[place]
        if not new["channels"] or (old["channels"] and _dropped(old, new)):
            gained = accepted(new) & ~accepted(old)
            self._log["outcomes"][place][gained] = Outcome.ACCEPTED
            if accepted(old).any() and not gained.any() and self._recall(station, hour):
                spectra = None
            elif accepted(old).any():
                self._thinned.add(station)
        else:
            self._log[place] = new
            if spectra is not None and self._job.keep_spectra:
                self._cache.put(station, hour, self._cache_key(station, new), spectra)
        if spectra is not None:
            self._bank.put(station, hour, spectra, accepted(new))
        held = self._fetcher.revisions.get((station, hour), 0)
        self._log["revision"][place] = 0 if item.failed else held

    def _changed(self) -> bool:
        if log_checksum(self._log) != log_checksum(self._before):
            return True
        if (old := self._old) is None:
            return False
        units = self._job.unit_hours
        return (
            self._job.rewrite
            or old.header["unsettled"]
            or (units < 24 and units != old.header["unit_hours"])
            or any(self._new_metadata(name) and self._has_windows(name) for name in self._plans)
            or not set(old.pairs) >= self._wanted_pairs(self._positions())
        )

    def _positions(self) -> dict[str, Position]:
        """Where each station stood when it last recorded."""
        places = last_recorded(self._log)["position"].tolist()
        return dict(zip(self._rows, map(Position._make, places), strict=True))

    def _wanted_pairs(self, positions: dict[str, Position]) -> set[Pair]:
        active = {name: positions[name] for name in self._plans if self._has_windows(name)}
        config = self._job.config
        return set(all_pairs(active, config.network, config.correlate.single_station))

    def _signature(self, station: str) -> str:
        if station in self._plans and station not in self._thinned:
            return self._plans[station].signature
        if station in self._plans and self._new_metadata(station):
            self._report.problems[station] = (
                "its metadata changed, but no source has all its data any more, "
                "so some days stay as they were correlated"
            )
        return str(self._stored_signatures[station])

    def _write(self) -> None:
        job, positions, bank = self._job, self._positions(), self._bank
        pairs = sorted(self._wanted_pairs(positions) | set(self._old.pairs if self._old else ()))
        if self._recipe.preprocess.equalize:
            bank.equalize(positions)
        deconvolve = self._recipe.correlate.method == "deconvolution"
        sums = DaySums(
            job,
            self._report,
            positions,
            Paths.between(pairs, positions),
            self._log,
            [self._signature(station) for station in self._rows],
            bank.transformed(spectra_maker(self._recipe).as_source) if deconvolve else bank,
            bank,
            frozenset(self._thinned),
        )
        for start in self._hours[:: job.unit_hours] if job.unit_hours < 24 else ():
            self._write_unit(sums, range(start, start + job.unit_hours))
        header = {"unit_hours": job.unit_hours, "unsettled": self._unsettled}
        sums.write(self._stage("days", self._hours), self._hours, self._old, header)
        for staged, _ in self._report.staged:
            sync(staged)
        outcomes, names = self._log["outcomes"], list(self._rows)
        rejected = (outcomes != self._before["outcomes"]) & (outcomes > Outcome.ACCEPTED)
        # Where a recording begins or ends, a record reaches into the next hour. That is no gap.
        rejected[self._log["coverage"].max(axis=2) < _SLIVER] = False
        found = set(zip(np.nonzero(rejected)[0].tolist(), outcomes[rejected].tolist(), strict=True))
        self._report.rejections = {(names[row], Outcome(value).label) for row, value in found}
        added = _count_outcomes(self._log) - _count_outcomes(self._before)
        self._report.windows_added.update(
            {o.label: int(added[o]) for o in Outcome if o != Outcome.NO_DATA and added[o] > 0}
        )

    def _write_unit(self, sums: DaySums, hours: range) -> None:
        if not self._log["channels"][:, hours.start % 24 :][:, : len(hours)].any():
            return
        with ExitStack() as files:
            old, path = None, self._store.path("units", hours)
            if not self._job.rebuild:
                with suppress(FileNotFoundError, DamagedFileError):
                    old = files.enter_context(SumFile(path))
            if old is None or old.header["revision"] != sums.revision(hours):
                sums.write(self._stage("units", hours), hours, old, {})

    def _stage(self, level: Level, hours: range) -> Path:
        path = self._store.path(level, hours)
        staged = self._store.root / "staging" / f"{secrets.token_hex(6)}.{path.name}"
        staged.parent.mkdir(exist_ok=True)
        self._report.staged.append((staged, path))
        return staged


def _dropped(old: Array, new: Array) -> bool:
    """Whether an hour is the stored one with parts missing, and not a correction of it."""
    lost, both = accepted(old) & ~accepted(new), accepted(old) & accepted(new)
    return bool(
        lost.any()
        and np.isin(new["outcomes"][lost], (Outcome.NO_DATA, Outcome.GAP)).all()
        and np.allclose(new["raw_rms"][both], old["raw_rms"][both], _SAME_DATA_WITHIN, 0)
    )


def _count_outcomes(log: Array) -> Array:
    return np.bincount(log["outcomes"][..., 0].ravel(), minlength=len(Outcome))
