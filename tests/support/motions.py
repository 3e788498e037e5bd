"""Correlations written down from theory, with no noise records behind them."""

import numpy as np

from ansmon.noise.block import Block
from ansmon.noise.settings import NINE, VERTICAL
from tests.support.correlations import scattered_paths

RATE_HZ = 1.0
BAND_HZ = (0.02, 0.3)
VELOCITY_KM_S = (1.5, 4.5)


def network(count, size_km=250, seed=0):
    """The sorted stations, and all their pairs."""
    paths = scattered_paths(count, size_km, seed)
    return np.union1d(paths.station_a, paths.station_b), paths


def phase_km_s(frequency_hz):
    return 3 + 0.9 * np.exp(-frequency_hz / 0.06)


def rayleigh_block(
    paths, *, clock_s=None, axes=None, ellipticity=0.8, power=None, dvv=0.0, noise=0.02, seed=0
):
    """Retrograde plane waves from all sides, as sensors with these faults record them.

    `clock_s` and `axes` are by station; `axes` take the true up, north and east to the recorded
    ones. `power` is a function of the back azimuth in radians.
    """
    size, half = 1024, 300
    hz = np.fft.rfftfreq(size, 1 / RATE_HZ)
    band = np.sin(np.pi / 2 * np.interp(hz, [0.01, *BAND_HZ, 0.35], [0, 1, 1, 0])) ** 2
    source = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    weight = np.ones(360) if power is None else power(source)
    motion = np.stack([np.ones(360), *(-1j * ellipticity * f(source) for f in (np.cos, np.sin))])
    data = np.empty((len(paths), 9, 2 * half + 1))
    for row, pair in enumerate(paths.pairs):
        azimuth = np.radians(paths.azimuth_deg[row])
        cos, sin = np.cos(azimuth), np.sin(azimuth)
        to_zrt = np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]])
        first, second = (to_zrt @ (axes or {}).get(name, np.eye(3)) @ motion for name in pair)
        late_s = (clock_s or {}).get(pair[1], 0) - (clock_s or {}).get(pair[0], 0)
        travel_km = -paths.distance_km[row] * np.cos(source - azimuth)[:, None]
        delay_s = travel_km / (phase_km_s(hz[band > 0] / (1 + dvv)) * (1 + dvv)) + late_s
        products = (first.conj()[:, None] * second * weight).reshape(9, -1)
        spectra = np.zeros((9, len(hz)), complex)
        spectra[:, band > 0] = products @ np.exp(-2j * np.pi * hz[band > 0] * delay_s)
        data[row] = np.fft.irfft(spectra * band)[:, np.arange(-half, half + 1)]
    hiss = np.random.default_rng(seed).standard_normal((len(paths), 9, size))
    hiss = np.fft.irfft(np.fft.rfft(hiss) * band)[..., : data.shape[-1]]
    data += noise * np.median(np.abs(data[:, 0]).max(axis=1)) * hiss / hiss.std()
    return Block(paths, NINE, data.astype(np.float32), np.full((len(paths), 9), 100), RATE_HZ)


def turned(degrees, vertical=1):
    """The axes of a sensor whose north points this far clockwise."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[vertical, 0, 0], [0, cos, sin], [0, -sin, cos]])


def coda_block(paths, *, dvv=0.0, late_s=0.0, tilt=0.0, sides=(1, 1), noise=0.1, seed=0):
    """ZZ at 2 Hz to ±120 s: the same decaying sum of sines for every `seed`, and new noise.

    `tilt` multiplies the spectrum by the frequency to that power.
    """
    fixed = np.random.default_rng(99)
    hz, lags_s = np.linspace(0.07, 0.9, 300), np.arange(-240, 241) / 2
    times_s = (lags_s - late_s) * (1 + dvv)
    amplitudes = fixed.standard_normal((len(paths), 300, 2)) @ [1, 1j] * (hz / 0.4) ** tilt
    coda = (amplitudes @ np.exp(2j * np.pi * hz[:, None] * times_s)).real
    coda *= np.exp(-np.abs(times_s) / 50) * np.where(times_s > 0, *sides) / np.sqrt(300)
    data = coda + noise * np.random.default_rng(seed).standard_normal(coda.shape)
    return Block(
        paths, VERTICAL, data[:, None].astype(np.float32), np.full((len(paths), 1), 100), 2
    )
