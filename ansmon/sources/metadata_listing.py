"""What the metadata readers find, checked and gathered into an inventory."""

import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

from ansmon.base.text import printable
from ansmon.network.epochs import place_epoch, resolve_epochs
from ansmon.network.geometry import Position
from ansmon.network.inventory import ANY_CHANNEL, Epoch, Inventory
from ansmon.network.records import is_channel_code, is_station_code

MAX_EPOCHS_PER_CHANNEL = 1000
NO_RESPONSE = "the metadata give no response"
NOWHERE = Position(0.0, 0.0, math.inf)
"""The position of an epoch from a format that has none."""


def channel_code(location: str, channel: str) -> str:
    """LOC.CHA. An empty location may be written as blanks, `--` or, in RESP, `??`."""
    location = location.strip()
    return f"{'' if location in ('--', '??') else location}.{channel.strip()}".upper()


def checked_position(
    latitude_deg: float | None, longitude_deg: float | None, elevation_m: float | None
) -> Position | None:
    """A position with its longitude from -180 to 180, or None if it is not on the Earth."""
    if latitude_deg is None or longitude_deg is None:
        return None
    if not (-90 <= latitude_deg <= 90 and -180 <= longitude_deg <= 360):
        return None
    if longitude_deg > 180:
        longitude_deg = round(longitude_deg - 360, 10)
    return Position(latitude_deg, longitude_deg, _finite(elevation_m) or 0.0)


def channel_position(own: Position | None, station: Position | None) -> Position:
    """A channel's own position, unless that is missing or left at 0° N 0° E."""
    position = own if own is not None and own[:2] != (0, 0) else station or own
    if position is None:
        raise ValueError("its latitude or longitude is missing or out of range")
    return position


@dataclass
class Listing:
    """Epochs as the files list them, overlaps and all."""

    epochs: dict[str, list[Epoch]] = field(default_factory=lambda: defaultdict(list))
    problems: dict[str, str] = field(default_factory=dict)

    def add(self, station: str, epoch: Epoch) -> None:
        if not is_station_code(station):
            self.leave_out(station, ANY_CHANNEL, "NET.STA must be 1 to 8 letters or digits each")
        elif epoch.channel != ANY_CHANNEL and not is_channel_code(epoch.channel):
            self.leave_out(station, epoch.channel, "not a location code and a 3-letter channel")
        elif epoch.end_s < epoch.start_s:
            self.leave_out(station, epoch.channel, "an epoch ends before it starts: mend its dates")
        else:
            self.epochs[station.upper()].append(_checked(epoch))

    def leave_out(self, station: str, channel: str, reason: object) -> None:
        name = station if channel == ANY_CHANNEL else f"{station}.{channel}"
        # The name may be anything, and goes on to logs, pages and spreadsheets.
        name = re.sub(r"^-|[^A-Za-z0-9._-]", "?", name[:40])
        self.problems.setdefault(name, printable(str(reason)))

    def update(self, other: "Listing") -> None:
        for station, epochs in other.epochs.items():
            self.epochs[station] += epochs
        self.problems = other.problems | self.problems

    def inventory(self) -> Inventory:
        stations = {}
        for station, listed in sorted(self.epochs.items()):
            try:
                stations[station] = _resolve(listed)
            except ValueError as error:
                self.problems[station] = str(error)
        return Inventory(stations, dict(sorted(self.problems.items())))


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _checked(epoch: Epoch) -> Epoch:
    rate_hz, azimuth_deg, dip_deg = map(_finite, (epoch.rate_hz, epoch.azimuth_deg, epoch.dip_deg))
    steep = dip_deg is not None and abs(dip_deg) > 90
    return replace(
        epoch,
        rate_hz=rate_hz if rate_hz and rate_hz > 0 else None,
        azimuth_deg=None if azimuth_deg is None else azimuth_deg % 360,
        dip_deg=dip_deg,
        response_problem="" if epoch.response else epoch.response_problem or NO_RESPONSE,
        problem=f"{epoch.channel} has a dip of {dip_deg:g}°, outside -90 to 90" if steep else "",
    )


def _resolve(listed: list[Epoch]) -> tuple[Epoch, ...]:
    listed = list(dict.fromkeys(listed))
    if max(Counter(epoch.channel for epoch in listed).values()) > MAX_EPOCHS_PER_CHANNEL:
        raise ValueError(f"a channel has more than the limit of {MAX_EPOCHS_PER_CHANNEL} epochs")
    epochs = resolve_epochs(epoch for epoch in listed if epoch.position != NOWHERE)
    if unplaced := resolve_epochs(epoch for epoch in listed if epoch.position == NOWHERE):
        placed = [part for epoch in unplaced for part in place_epoch(epoch, epochs)]
        if not placed and all(epoch.channel == ANY_CHANNEL for epoch in epochs):
            raise ValueError(
                "RESP files have no coordinates, and no other file gives them for these dates: "
                "put them in a folder with a CSV of network, station, latitude, longitude"
            )
        epochs = resolve_epochs([*epochs, *placed])
    if not epochs:
        raise ValueError("each of its epochs ends when it starts: mend the dates")
    # Where the metadata name channels, they say all there is to know of the station.
    return tuple(epoch for epoch in epochs if epoch.channel != ANY_CHANNEL) or epochs
