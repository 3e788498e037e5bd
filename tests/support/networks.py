"""Small simulated networks for tests and benchmarks.

    network = Network(hours=48, faults=(Fault("XX.S02", clock_offset_s=1, start_day=1),))
    config = network.write(tmp_path, correlate={"max_lag_s": 200})   # SDS tree and config
    with network.served() as servers:                                # or over FDSN and SeedLink
        config = network.write_config(tmp_path, source=[servers.fdsn_source])
    network.records("XX.S01", network.hours[0])                      # or in memory
    network.earth.phase_km_s("rayleigh", [8, 10])                    # the truth

Other keywords are those of `Scenario`. The data begin on 2025-01-01.
"""

import json
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import NamedTuple

from ansmon.base.times import HOUR_S, system_clock, to_datetime
from ansmon.demo.earth import Simulation, encode
from ansmon.demo.fdsn_server import FdsnServer
from ansmon.demo.scenario import Fault, FixedSource, Scenario, VelocityChange
from ansmon.demo.seedlink_server import SeedLinkServer
from tests.support.archive import MemoryArchive

__all__ = ["Fault", "FixedSource", "Network", "VelocityChange", "write_toml"]


class Servers(NamedTuple):
    archive: MemoryArchive
    fdsn: FdsnServer
    seedlink: SeedLinkServer

    @property
    def fdsn_source(self):
        return {"kind": "fdsn", "url": self.fdsn.url}

    @property
    def seedlink_source(self):
        return {"kind": "seedlink", "url": self.seedlink.url}


class Network(Simulation):
    """Methods that take `hours` (since 1970) and `stations` default to all of them."""

    def __init__(self, hours=24, **scenario):
        super().__init__(Scenario(**scenario))
        self.hours = range(self.scenario.first_hour, self.scenario.first_hour + hours)
        self.start_s, self.end_s = self.hours.start * HOUR_S, self.hours.stop * HOUR_S
        self.earth = self.scenario.earth

    def all_records(self, hours=None, stations=None):
        for hour in self.hours if hours is None else hours:
            for station in self.names if stations is None else stations:
                yield from self.records(station, hour)

    def miniseed(self, hours=None, stations=None, **encoding):
        records = self.all_records(hours, stations)
        return b"".join(part for record in records for part in encode(record, **encoding))

    def write_sds(self, root, hours=None, stations=None, **encoding):
        """Append to the day files of an SDS tree."""
        for record in self.all_records(hours, stations):
            day = to_datetime(record.start_ns / 1e9)
            folder = Path(root, str(day.year), *record.station.split("."))
            path = (
                folder / f"{record.channel[-3:]}.D/{record.station}.{record.channel}.D.{day:%Y.%j}"
            )
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("ab") as file:
                file.writelines(encode(record, **encoding))
        return Path(root)

    def write_config(self, folder, **sections):
        """Write stations.xml and config.toml, and return the path of the latter.

        A dict adds to a section, in which None removes a key. A list replaces the section.
        """
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "stations.xml").write_bytes(self.stationxml())
        config = {
            "store": {"path": "data"},
            "source": [{"kind": "files", "path": "sds"}],
            "network": {"inventory": "stations.xml", "start": self.scenario.start},
            "preprocess": {"sample_rate_hz": 1, "band_hz": [0.02, 0.4]},
            "correlate": {"window_s": 1800, "max_lag_s": 400, "components": "all"},
            "compute": {"workers": 1},
        }
        for name, section in sections.items():
            config[name] = config.get(name, {}) | section if isinstance(section, dict) else section
        return write_toml(folder / "config.toml", config)

    def write(self, folder, **sections):
        """All that `ansmon backfill` needs. Returns the config's path."""
        self.write_sds(Path(folder) / "sds")
        return self.write_config(folder, **sections)

    @contextmanager
    def served(self, clock=system_clock, hours=None, versions=(3, 4)):
        """Both servers on free loopback ports. A record appears when `clock` passes its end."""
        archive = MemoryArchive(clock)
        archive.add(self.miniseed(hours))
        with (
            FdsnServer(archive, self.stationxml()) as fdsn,
            SeedLinkServer(archive, versions=versions) as seedlink,
        ):
            yield Servers(archive, fdsn, seedlink)


def write_toml(path, config):
    """Write sections, each a dict or a list of dicts."""
    lines = []
    for name, section in config.items():
        is_one = isinstance(section, dict)
        for table in [section] if is_one else section:
            lines.append(f"[{name}]" if is_one else f"[[{name}]]")
            lines += [
                f"{key} = {_toml(value)}" for key, value in table.items() if value is not None
            ]
    path.write_text("\n".join(lines) + "\n")
    return path


def _toml(value):
    return value.isoformat() if isinstance(value, date) else json.dumps(value, default=str)
