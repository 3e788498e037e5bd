"""A tiny simulated network with a file for each station-hour, for playing its operator.

site = Site(tmp_path)
site.record("ABC", days("2025-03-01", 2))    # or Take(sign=-1), for reversed records
site.run("backfill")
site.prune("*.B.*")
site.configure(network={"select": ["XX.A", "XX.C"]})
assert_same(site.stacks(), site.batch())
"""

import shutil
import zlib
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ansmon.base.times import HOUR_NS, HOUR_S, SECOND_NS, date_day
from ansmon.demo.earth import encode
from ansmon.network.records import Record
from tests.support.commands import ansmon, rows
from tests.support.networks import write_toml
from tests.support.stores import ANY_PORT, stacks_of, status

PLACES = {"A": (46.0, 7.0), "B": (46.2, 7.0), "C": (46.0, 7.3), "D": (46.25, 7.35)}
WINDOWS = 3  # of an hour
A, B, C, D = (f"XX.{letter}" for letter in PLACES)

_AXES = {"Z": (0, -90), "N": (0, 0), "E": (90, 0)}


class Take(NamedTuple):
    """One version of a station-hour's records."""

    sign: int = 1
    late_s: int = 0
    minutes: tuple = (0, 60)
    sensor: str = "LH"
    """LN is the lesser one, and records only its own noise."""
    flat: bool = False


def days(first, count):
    return [str(date.fromisoformat(first) + timedelta(n)) for n in range(count)]


def hour_of(day, hour):
    return 24 * date_day(date.fromisoformat(day)) + hour


@lru_cache(maxsize=2000)
def records_of(letter, hour, take, axes="Z"):
    """A common noise with two echoes, which reaches each station 7 s after the one before."""

    def noise(*seed):
        return np.random.default_rng(zlib.crc32(repr(seed).encode())).normal(0, 1000, HOUR_S + 200)

    content, number = b"", list(PLACES).index(letter)
    for axis in axes:
        common = noise(hour, axis)
        first = 150 - 7 * number - take.late_s
        echoes = ((1, 0), (0.5, 19 + 6 * number), (-0.5, 41 + 9 * number))
        ground = sum(size * common[first - lag_s :][:HOUR_S] for size, lag_s in echoes)
        size = (take.sensor != "LN") * (axis != "E")  # motion along one line shows a wrong turn
        samples = size * ground + 0.3 * noise(hour, axis, letter)[:HOUR_S]
        start_s, end_s = (60 * minute for minute in take.minutes)
        samples = take.sign * np.rint(samples[start_s:end_s]) * (not take.flat)
        start_ns = hour * HOUR_NS + start_s * SECOND_NS
        record = Record(f"XX.{letter}", f".{take.sensor}{axis}", start_ns, 1.0, samples)
        content += b"".join(encode(record, 4096))
    return content


class Site:
    def __init__(self, folder, axes="Z", **sections):
        self.folder, self.axes, self._sections = folder, axes, sections
        self.archive, self.store = folder / "archive", folder / "data"
        self.config = folder / "config.toml"
        self.archive.mkdir(parents=True, exist_ok=True)
        self.list_stations(PLACES)
        self.configure()

    def list_stations(self, places, upside_down=None):
        """With `upside_down`, the table lists channels, and reverses these stations' verticals."""
        lines = ["network,station,latitude,longitude,start,end"]
        if upside_down is not None:
            lines[0] += ",location,channel,azimuth,dip"
        for name, (latitude, longitude, *times) in places.items():
            line = f"XX,{name[0]},{latitude},{longitude},{','.join(times or ('', ''))}"
            for sensor in () if upside_down is None else ("LH", "LN"):
                for axis in self.axes:
                    azimuth, dip = _AXES[axis]
                    dip *= -1 if name in upside_down else 1
                    lines.append(f"{line},,{sensor}{axis},{azimuth},{dip}")
            lines += [line] * (upside_down is None)
        (self.folder / "stations.csv").write_text("\n".join(lines) + "\n")

    def configure(self, **changes):
        """The first settings with these changes, which replace those of an earlier call."""
        self.settings = {
            "store": {"path": "data"},
            "source": [{"kind": "files", "path": "archive"}],
            "network": {"inventory": "stations.csv"},
            "preprocess": {"sample_rate_hz": 1, "remove_response": False},
            "correlate": {"max_lag_s": 100, "components": ["ZZ"] if self.axes == "Z" else "all"},
            "stack": {"rolling_days": [7]},
            "monitor": {"window_days": 2, "coda_s": [15, 90]},
            "dispersion": {"periods_s": [5, 8]},
            "imaging": {"enabled": False},
            "compute": {"workers": 1},
            "http": ANY_PORT,
        }
        for name, section in (*self._sections.items(), *changes.items()):
            merges = isinstance(section, dict)
            self.settings[name] = self.settings.get(name, {}) | section if merges else section
        write_toml(self.config, self.settings)

    def path(self, letter, day, hour, sensor="LH"):
        return self.archive / f"{day}.{hour:02}.{letter}.{sensor}"

    def record(self, letters, dates, hours=(11,), take=Take()):  # noqa: B008
        for letter in letters:
            for day in dates:
                for hour in hours:
                    content = records_of(letter, hour_of(day, hour), take, self.axes)
                    self.path(letter, day, hour, take.sensor).write_bytes(content)

    def prune(self, pattern):
        for path in self.archive.glob(pattern):
            path.unlink()

    def run(self, *arguments, exit_code=0):
        return ansmon(*arguments, "-c", self.config, exit_code=exit_code)

    def stacks(self, name="all"):
        return stacks_of(self.config, name)

    def windows(self, name="all"):
        return {pair: int(windows[0]) for pair, (_, windows) in self.stacks(name).items()}

    def batch(self, name="all"):
        """The stack of one run over the archive as it is now."""
        shutil.rmtree(self.folder / "batch", ignore_errors=True)
        config = self.folder / "batch.toml"
        write_toml(config, self.settings | {"store": {"path": "batch"}})
        ansmon("backfill", "-c", config)
        return stacks_of(config, name)

    def status(self):
        return status(self.config)

    def complaints(self):
        """All that `status` says is wrong or left out, as one text."""
        found = self.status()
        lines = [*found["problems"], *(f"{name}: {why}" for name, why in found["skipped"].items())]
        return "\n".join(lines)

    def table(self, kind, *options):
        return rows(self.run("export", kind, "-", *options).stdout)

    def names(self, folder):
        return sorted(path.stem for path in (self.store / folder).rglob("*.h5"))
