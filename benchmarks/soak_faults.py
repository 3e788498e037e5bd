"""The soak's network: its two servers, and all that goes wrong with them and with the store."""

import shutil
from collections import Counter
from contextlib import ExitStack, suppress

import numpy as np

from ansmon.base.times import HOUR_NS
from ansmon.demo.archive import split_records
from ansmon.demo.earth import encode
from tests.support.archive import MemoryArchive
from tests.support.servers import (
    FDSN_FAULTS,
    SEEDLINK_FAULTS,
    FaultyFdsnServer,
    FaultySeedLinkServer,
)

RING_HOURS = 12
"""What the SeedLink server still has, which is less than the long outage."""
# How often each fault begins. Its method is given the hour.
TIMES_A_DAY = {
    "seedlink_fault": 1,
    "fdsn_fault": 1,
    "hole_in_seedlink": 1,
    "late_hour": 0.5,
    "repeated_records": 0.5,
    "seedlink_outage": 0.15,
    "fdsn_outage": 0.15,
    "unwritable_store": 0.1,
    "damaged_file": 0.2,
    "deleted_cache": 0.1,
}


class World(ExitStack):
    """Keeps the final archive in `sds/`, for the batch run."""

    def __init__(self, network, folder, clock, chance):
        super().__init__()
        self._network, self._chance = network, chance
        self._store, self._archive = folder / "data", folder / "sds"
        self._archive.mkdir()
        self.seedlink = self.enter_context(FaultySeedLinkServer(MemoryArchive(clock)))
        self.fdsn = self.enter_context(FaultyFdsnServer(MemoryArchive(clock), network.stationxml()))
        self.met = Counter()
        self._ends = {}
        """For each fault that lasts, the hour at which it ends and what ends it."""
        self._made_until, self._packets = network.hours.start, []
        self.callback(self.mend)

    def prepare(self, hours):
        """Make the data of the coming hours, and draw their faults."""
        while self._made_until < min(hours.stop, self._network.hours.stop):
            self._make_day(range(self._made_until, self._made_until + 24))
            self._made_until += 24
        self.mend(hours.start)
        oldest_ns = (hours.start - RING_HOURS) * HOUR_NS
        self.seedlink.archive.remove(lambda packet: packet.end_ns < oldest_ns)
        for hour in hours:
            for name, rate in TIMES_A_DAY.items():
                if self._chance.random() < rate / 24 and name not in self._ends:
                    getattr(self, name)(hour)
                    self.met[name] += 1

    def mend(self, hour=np.inf):
        for name, (end_hour, end) in list(self._ends.items()):
            if end_hour <= hour:
                del self._ends[name]
                end()

    @property
    def stalled(self):
        """Whether the newest hours may be out of the daemon's reach."""
        if "fdsn_outage" in self._ends and not (self._store / "state/inventory.json").exists():
            return True
        return bool({"seedlink_outage", "unwritable_store"} & self._ends.keys())

    def _make_day(self, hours):
        """Records run on across the hours, and some are damaged for good."""
        chance, payloads = self._chance, []
        by_hour = [list(self._network.all_records([hour])) for hour in hours]
        for records in zip(*by_hour, strict=True):
            samples = np.concatenate([record.samples for record in records])
            at = chance.randrange(len(samples) - 600)
            harm = chance.choice(["flat", "spike", "gap", "corrupt record", *[None] * 12])
            if harm == "flat":
                samples[at : at + 600] = 0
            elif harm == "spike":
                samples[at] = 100 * samples.max()
            parts = encode(records[0]._replace(samples=samples))
            index = at % len(parts)
            if harm == "gap":
                del parts[index]
            elif harm == "corrupt record":
                parts[index] = parts[index][:200] + bytes(40) + parts[index][240:]
            self.met.update([harm] if harm else [])
            payloads += parts
        (self._archive / str(hours.start)).write_bytes(content := b"".join(payloads))
        packets = split_records(content)
        for server in (self.seedlink, self.fdsn):
            server.archive.add_packets(packets)
        self._packets = packets

    def _some_hour(self, hour):
        key = self._chance.choice(self._network.names), hour
        return lambda packet: (packet.station, packet.start_ns // HOUR_NS) == key

    def _lasts(self, name, hour, length_hours, end):
        self._ends[name] = hour + self._chance.randint(*length_hours), end

    def _down(self, name, hour, length_hours):
        if name + "_outage" in self._ends:
            self._ends.pop(name + "_outage")[1]()
        outage = ExitStack()
        outage.enter_context(getattr(self, name).down())
        self._lasts(name + "_outage", hour, length_hours, outage.close)

    def long_outage(self, hour):
        for name in ("seedlink", "fdsn"):
            self._down(name, hour, (24, 24))
        self.met["long_outage"] += 1

    def seedlink_outage(self, hour):
        self._down("seedlink", hour, (1, 18))

    def fdsn_outage(self, hour):
        self._down("fdsn", hour, (1, 18))

    def seedlink_fault(self, hour):
        fault = self._chance.choice(list(SEEDLINK_FAULTS.values()))
        self.seedlink.script(fault, after=self._chance.randrange(100))

    def fdsn_fault(self, hour):
        self.fdsn.script(self._chance.choice(list(FDSN_FAULTS.values())))

    def hole_in_seedlink(self, hour):
        self.seedlink.archive.remove(self._some_hour(hour))

    def late_hour(self, hour):
        is_late = self._some_hour(hour)
        late = list(filter(is_late, self._packets))
        for server in (self.seedlink, self.fdsn):
            server.archive.remove(is_late)
        self._lasts(f"late {hour}", hour, (2, 72), lambda: self.fdsn.archive.add_packets(late))

    def repeated_records(self, hour):
        again = list(filter(self._some_hour(hour - 3), self._packets))
        self.seedlink.archive.add_packets(again[::-1])

    def wrong_metadata(self, hour):
        """One station's gain has the wrong sign, which changes every day that it has."""
        sound = self.fdsn.stationxml
        self.fdsn.stationxml = sound.replace(b"<Value>800<", b"<Value>-800<")
        assert self.fdsn.stationxml != sound
        end = lambda: setattr(self.fdsn, "stationxml", sound)  # noqa: E731
        self._lasts("wrong_metadata", hour, (24, 48), end)

    def unwritable_store(self, hour):
        staging = self._store / "staging"
        while not staging.is_file():
            shutil.rmtree(staging, ignore_errors=True)
            staging.touch()
        self._lasts("unwritable_store", hour, (1, 12), staging.unlink)

    def damaged_file(self, hour):
        paths = sorted(self._store.glob(self._chance.choice(["days/*/[!.]*", "sums/[!.]*"])))
        with (
            suppress(FileNotFoundError, IndexError),
            self._chance.choice(paths).open("r+b") as file,
        ):
            file.write(b"rubbish")

    def deleted_cache(self, hour):
        shutil.rmtree(self._store / "cache", ignore_errors=True)
