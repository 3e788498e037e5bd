"""The miniSEED records that the servers hand out. A record exists once the clock passes its end."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

from ansmon.base.times import Clock
from ansmon.sources.miniseed import scan


class Packet(NamedTuple):
    """One whole miniSEED record."""

    station: str
    """NET.STA"""
    channel: str
    """LOC.CHA"""
    start_ns: int
    end_ns: int
    payload: bytes
    sequence: int = 0
    """Rises, not always by one, in the order in which a station's records arrived."""

    def overlaps(self, start_ns: float, end_ns: float) -> bool:
        return self.end_ns > start_ns and self.start_ns <= end_ns


class Archive(Protocol):
    """Shared by the threads of several servers."""

    clock: Clock

    def stations(self) -> list[str]: ...

    def extents(self, station: str) -> dict[str, tuple[int, int]]:
        """By LOC.CHA, the first and last time in nanoseconds that `feed` can give."""

    def records(self, station: str, start_ns: int, end_ns: int) -> Iterable[Packet]:
        """The records that overlap a range, its end included."""

    def sequences(self, station: str) -> range:
        """From the oldest sequence number that `feed` holds up to the next to arrive."""

    def feed(self, station: str, sequence: int) -> list[Packet]:
        """The next few records from a sequence number on. Empty only if there are none yet."""


def split_records(content: bytes) -> list[Packet]:
    """The waveform records in some miniSEED."""
    return [
        Packet(h.station, h.channel, h.start_ns, h.end_ns, content[h.offset : h.offset + h.length])
        for h in scan(content).headers
    ]
