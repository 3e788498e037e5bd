"""Correlating a day's spectra into the file of the day, or of one of its shorter units."""

import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import repack_fields

from ansmon.base.arrays import Array, Floats, Ints
from ansmon.base.digest import fingerprint
from ansmon.network.geometry import Paths, Position
from ansmon.noise.correlate import Spectra, correlate, tiles
from ansmon.noise.station_hour import accepted
from ansmon.store.sum_file import SumFile, writing_sums
from ansmon.tasks.bank import Bank, by_component
from ansmon.tasks.day_job import DayJob, DayReport
from ansmon.tasks.threads import map_threads, timed


def log_checksum(log: Array) -> int:
    """Of what was recorded, whichever files it came in."""
    fields = [name for name in log.dtype.names or () if name != "revision"]
    return zlib.crc32(repack_fields(np.atleast_1d(log)[fields]).tobytes())


@dataclass(frozen=True)
class DaySums:
    job: DayJob
    report: DayReport
    positions: dict[str, Position]
    paths: Paths
    log: Array
    signatures: list[str]
    sources: Bank
    """The spectra of each station in the place of A."""
    receivers: Bank
    thinned: frozenset[str]
    """Stations with stored windows that the sources no longer give."""

    def revision(self, hours: range) -> str:
        log = self._log_of(hours)
        return fingerprint(
            log_checksum(log), self.signatures, list(self.positions), self.paths.pairs
        )

    def _log_of(self, hours: range) -> Array:
        return self.log[:, hours.start % 24 :][:, : len(hours)]

    def write(self, path: Path, hours: range, old: SumFile | None, header: dict[str, Any]) -> None:
        recipe, revision = self.job.config.recipe, self.revision(hours)
        carried = old if self.thinned else None
        header = header | {
            "revision": fingerprint(revision, carried.header["revision"]) if carried else revision,
            "recipe": fingerprint(recipe.by_key()),
        }
        shape = (9 if recipe.horizontals else 1), 2 * recipe.lag_samples + 1
        by_station = {"log": self._log_of(hours), "signatures": np.array(self.signatures, str)}
        stored = None if carried is None else _Stored(carried, self.receivers.windows_of(hours))

        def tile_sums(rows: Ints) -> tuple[Ints, Floats, Ints]:
            with timed(self.report.stage_s, "correlate"):
                return rows, *self._sums(self.paths[rows], hours, shape[0], stored)

        all_rows = tiles(self.paths, 3 if recipe.horizontals else 1, recipe)
        pairs = self.paths.pairs
        with writing_sums(path, header, self.positions, pairs, shape, by_station) as write:
            for tile in map_threads(tile_sums, all_rows, self.job.threads):
                with timed(self.report.stage_s, "write"):
                    write(*tile)

    def _sums(
        self, paths: Paths, hours: range, components: int, stored: "_Stored | None"
    ) -> tuple[Floats, Ints]:
        rest = self.receivers.windows_of(hours), components, self.job.config.recipe
        sums, counts = correlate(paths, self.sources.spectra, self.receivers.spectra, *rest)
        if stored is None:
            return sums, counts
        # A thinned station's pairs keep their stored sums, and gain only the windows that are new.
        rows = stored.file.rows_of(paths.station_a, paths.station_b)
        ends = np.isin([paths.station_a, paths.station_b], list(self.thinned))
        if (kept := ends.any(axis=0) & (rows >= 0)).any():
            known_sums, known_counts = correlate(
                paths[kept],
                lambda station: stored.known(station, self.sources),
                lambda station: stored.known(station, self.receivers),
                *rest,
            )
            sums[kept] = stored.file.read(rows[kept]) + (sums[kept] - known_sums)
            counts[kept] += stored.file.windows[rows[kept]] - known_counts
        return sums, counts


class _Stored:
    def __init__(self, file: SumFile, windows: slice) -> None:
        self.file, self._windows = file, windows
        self._accepted = dict(zip(file.stations.tolist(), accepted(file.array("log")), strict=True))

    def known(self, station: str, bank: Bank) -> Spectra:
        """Only the windows that the stored file holds already."""
        spectra = bank.spectra(station)
        if not spectra.rows:
            return spectra
        kept = np.zeros((3, spectra.present.shape[1]), bool)
        kept[:, self._windows] = by_component(self._accepted[station])
        return spectra.only(kept)
