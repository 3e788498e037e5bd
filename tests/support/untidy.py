"""One simulated ground motion, which any instrument may record in any form.

Three stations record two hours over New Year. Times are in seconds from START_S. The tests change
the middle station, so that it is both A and B of a pair, and the third pair shows any side effect.
"""

import logging
from functools import cache
from typing import NamedTuple

import numpy as np
from pymseed import DataEncoding, MS3Record, nslc2sourceid
from scipy import fft
from scipy.interpolate import CubicSpline

from ansmon.base.times import HOUR_S, format_time
from ansmon.service.metrics import render_metrics
from tests.support import metadata
from tests.support.networks import write_toml
from tests.support.stores import assert_same, backfilled, status

START_S = 1735689600 - HOUR_S
SPAN_S, WINDOW_S = 2 * HOUR_S, 600
WINDOWS = SPAN_S // WINDOW_S
LATITUDES = {"S01": 46.0, "S02": 46.2, "S03": 46.5}
ODD = "XX.S02"
OTHERS = ("XX.S01", "XX.S03")
AXES = {"Z": (0, -90), "N": (0, 0), "E": (90, 0)}

_PERIOD_S, _OVERSAMPLING = 8192, 16
_FREQUENCIES_HZ = fft.rfftfreq(_PERIOD_S)
_S = 2j * np.pi * _FREQUENCIES_HZ


class Instrument(NamedTuple):
    gain: float = 1e9
    unit: str = "M/S"
    zeros: tuple = (0j, 0j)
    poles: tuple = metadata.POLES

    def transfer(self):
        """Counts per m/s."""

        def shape(s):
            above, below = ([s - root for root in roots] for roots in (self.zeros, self.poles))
            return np.prod(above, axis=0) / np.prod(below, axis=0)

        return self.gain * shape(_S) * (_S if self.unit == "M/S**2" else 1)

    def response(self):
        return metadata.response(metadata.sensor_stage(*self), self.gain, self.unit)


@cache
def _ground(station):
    """[up, north, east] spectra: noise that travels north at 3 km/s, and local noise."""

    def noise(seed):
        return fft.rfft(np.random.default_rng(seed).standard_normal((3, _PERIOD_S)))

    latitude = LATITUDES[station]
    band = np.exp(-((np.log(np.maximum(_FREQUENCIES_HZ, 1e-6) / 0.11) / 1.05) ** 6))
    travelling = noise(0) * np.exp(-_S * (latitude - 46) * 111 / 3)
    return 1e-5 * band * (travelling + 0.5 * noise(round(10 * latitude)))


@cache
def _voltage(station, azimuth, dip, instrument):
    azimuth, dip = np.radians([azimuth, dip])
    axis = [-np.sin(dip), np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth)]
    count = _PERIOD_S * _OVERSAMPLING
    fine = fft.irfft(axis @ _ground(station) * instrument.transfer(), count) * _OVERSAMPLING
    return CubicSpline(np.arange(count) / _OVERSAMPLING - 400, fine)


class Channel(NamedTuple):
    """One epoch, with both its metadata and its samples."""

    code: str
    azimuth: float
    dip: float
    station: str = "S02"
    location: str = ""
    rate_hz: float = 2
    start_s: float = 0
    end_s: float = SPAN_S
    instrument: Instrument = Instrument()

    def xml(self, **fields):
        start = format_time(START_S + self.start_s) if self.start_s > 0 else "2000-01-01"
        end = format_time(START_S + self.end_s) if self.end_s < SPAN_S else None
        described = {
            "location": self.location,
            "latitude": LATITUDES[self.station],
            "azimuth": self.azimuth,
            "dip": self.dip,
            "rate": self.rate_hz,
            "response": self.instrument.response(),
        }
        return metadata.channel(self.code, start, end, **described | fields)

    def times_s(self):
        count = np.ceil((self.end_s - self.start_s) * self.rate_hz - 1e-6)
        return self.start_s + np.arange(count) / self.rate_hz

    def counts(self):
        voltage = _voltage(self.station, self.azimuth, self.dip, self.instrument)
        return np.rint(voltage(self.times_s())).astype(np.int32)

    def packed(self, samples=None, encoding="STEIM2", version=2, length=512, network="XX"):
        """miniSEED records."""
        samples = self.counts() if samples is None else samples
        record = MS3Record()
        record.sourceid = nslc2sourceid(network, self.station, self.location, self.code)
        record.formatversion, record.reclen = version, length
        record.encoding, record.samprate = DataEncoding[encoding], self.rate_hz
        record.starttime = START_S * 10**9 + round(self.start_s * 1e9)
        kind = {"FLOAT32": "f", "FLOAT64": "d"}.get(encoding, "i")
        return list(record.generate(samples.astype(kind), kind))


def sensor(band="MH", axes=AXES, **fields):
    return [Channel(band + letter, *axis, **fields) for letter, axis in axes.items()]


def packed(channels, **form):
    return [record for channel in channels for record in channel.packed(**form)]


def without(channel, start_s, end_s):
    """The channel's records, with a gap."""
    return packed([channel._replace(end_s=start_s), channel._replace(start_s=end_s)])


def inventory(*channels, more=""):
    """StationXML with these channels, as Channel or as text, at the odd station."""
    described = {name[3:]: sensor(station=name[3:]) for name in OTHERS} | {"S02": channels}
    stations = (
        metadata.station(*(c if isinstance(c, str) else c.xml() for c in listed), code=code)
        for code, listed in described.items()
    )
    return metadata.document(*stations, more)


@cache
def others_records():
    return b"".join(packed(c for name in OTHERS for c in sensor(station=name[3:])))


def write(folder, records=None, channels=None, **sections):
    """The odd station has `records`, which by default are those of its `channels`."""
    channels = sensor() if channels is None else channels
    (folder / "in").mkdir(parents=True, exist_ok=True)
    (folder / "in/others").write_bytes(others_records())
    if records := packed(channels) if records is None else records:
        (folder / "in/odd").write_bytes(b"".join(records))
    (folder / "stations.xml").write_bytes(inventory(*channels))
    config = {
        "store": {"path": "data"},
        "source": [{"kind": "files", "path": "in"}],
        "network": {"inventory": "stations.xml"},
        "preprocess": {"sample_rate_hz": 1, "band_hz": [0.05, 0.25]},
        "correlate": {"window_s": WINDOW_S, "overlap": 0, "max_lag_s": 60},
        "compute": {"workers": 1},
    }
    for name, section in sections.items():
        config[name] = config.get(name, {}) | section if isinstance(section, dict) else section
    return write_toml(folder / "config.toml", config)


def stacked(folder, *arguments, **sections):
    return backfilled(write(folder, *arguments, **sections))


def assert_only_odd_differs(found, expected, within=1e-5):
    """`within` is for the odd station: the other pair may differ by rounding alone."""
    assert all(np.isfinite(means).all() for means, _ in found.values())
    assert_same(found, expected, within)
    assert_same({OTHERS: found[OTHERS]}, {OTHERS: expected[OTHERS]}, 1e-6)


def metrics(config):
    """The lines that a daemon would serve for this store."""
    daemon = {"tasks": {}, "config_problem": None}
    return render_metrics(status(config) | {"daemon": daemon}, []).decode().splitlines()


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno > logging.INFO]
