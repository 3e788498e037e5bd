"""What the tests' servers hand out."""

import bisect
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

from ansmon.base.times import SECOND_NS, Clock, system_clock
from ansmon.demo.archive import Packet, split_records

_BATCH = 64


class MemoryArchive:
    """An archive that can be filled and changed while it is served."""

    def __init__(self, clock: Clock = system_clock) -> None:
        self.clock = clock
        self._lock = threading.Lock()
        self._waiting: dict[str, list[Packet]] = defaultdict(list)
        self._arrived: dict[str, list[Packet]] = defaultdict(list)
        self._next_sequence: dict[str, int] = defaultdict(lambda: 1)

    def add(self, content: bytes | Path) -> None:
        """Add miniSEED: bytes, a file, or every file under a folder."""
        if isinstance(content, Path):
            paths = sorted(content.rglob("*")) if content.is_dir() else [content]
            content = b"".join(path.read_bytes() for path in paths if path.is_file())
        self.add_packets(split_records(content))

    def add_packets(self, packets: Iterable[Packet]) -> None:
        """Add records as they are, so that a payload may be damaged or disagree with its codes."""
        by_station = defaultdict(list)
        for packet in packets:
            by_station[packet.station].append(packet)
        with self._lock:
            for station, added in by_station.items():
                self._release(station)
                self._waiting[station] += added
                self._waiting[station].sort(key=lambda packet: packet.end_ns)

    def remove(self, unwanted: Callable[[Packet], bool] = lambda packet: True) -> None:
        """Forget some records, or all. Their sequence numbers are not used again."""
        with self._lock:
            for station in self._waiting:
                self._release(station)
                for held in (self._waiting, self._arrived):
                    held[station] = [packet for packet in held[station] if not unwanted(packet)]

    def stations(self) -> list[str]:
        with self._lock:
            return sorted(self._waiting)

    def extents(self, station: str) -> dict[str, tuple[int, int]]:
        extents: dict[str, tuple[int, int]] = {}
        with self._lock:
            for packet in self._release(station):
                start_ns, end_ns = extents.get(packet.channel, (packet.start_ns, packet.end_ns))
                extents[packet.channel] = min(start_ns, packet.start_ns), max(end_ns, packet.end_ns)
        return extents

    def records(self, station: str, start_ns: int, end_ns: int) -> list[Packet]:
        with self._lock:
            return [p for p in self._release(station) if p.overlaps(start_ns, end_ns)]

    def sequences(self, station: str) -> range:
        with self._lock:
            arrived, following = self._release(station), self._next_sequence[station]
            return range(arrived[0].sequence if arrived else following, following)

    def feed(self, station: str, sequence: int) -> list[Packet]:
        with self._lock:
            arrived = self._release(station)
            first = bisect.bisect_left(arrived, sequence, key=lambda packet: packet.sequence)
            return arrived[first : first + _BATCH]

    def _release(self, station: str) -> list[Packet]:
        """Number the records whose time has come, and return all that have arrived."""
        waiting, arrived = self._waiting.get(station, []), self._arrived[station]
        now_ns = round(self.clock() * SECOND_NS)
        due = bisect.bisect_right(waiting, now_ns, key=lambda packet: packet.end_ns)
        first = self._next_sequence[station]
        arrived += [p._replace(sequence=number) for number, p in enumerate(waiting[:due], first)]
        self._next_sequence[station] += due
        del waiting[:due]
        return arrived
