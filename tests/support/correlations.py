"""Correlations straight from theory: Bessel functions of a layered Earth, plus noise."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import fft, special

from ansmon.demo.crust import CRUSTS, Crust
from ansmon.network.geometry import Paths, Position
from ansmon.noise.block import Block

KM_PER_DEG = 111.3195  # along the equator
_SPECTRA = {
    "ZZ": ("rayleigh", special.j0),
    "RR": ("rayleigh", lambda x: special.j0(x) - special.jv(2, x)),
    "TT": ("love", lambda x: special.j0(x) - special.jv(2, x)),
    "ZR": ("rayleigh", special.j1),
    "RZ": ("rayleigh", lambda x: -special.j1(x)),
}


@dataclass(frozen=True)
class Earth:
    """One of the simulator's crusts, with its periods and velocities scaled."""

    crust: str = "default"
    periods: float = 1
    velocities: float = 1

    def phase_km_s(self, wave, period_s):
        crust = Crust(CRUSTS[self.crust])
        return self.velocities * crust.phase_km_s(wave, np.divide(period_s, self.periods))

    def group_km_s(self, wave, period_s):
        crust = Crust(CRUSTS[self.crust])
        return self.velocities * crust.group_km_s(wave, np.divide(period_s, self.periods))


def scattered_paths(stations, size_km, seed=0):
    """All pairs of stations strewn over a square."""
    places_deg = np.random.default_rng(seed).random((stations, 2)) * size_km / KM_PER_DEG
    positions = {f"XX.S{i:03d}": Position(*place) for i, place in enumerate(places_deg)}
    return Paths.between(list(combinations(positions, 2)), positions)


def paths_of(*distances_km):
    """From one station, eastwards."""
    positions = {f"XX.B{i}": Position(0, km / KM_PER_DEG) for i, km in enumerate(distances_km)}
    return Paths.between([("XX.A", b) for b in positions], positions | {"XX.A": Position(0, 0)})


def _band(frequencies_hz, band_hz):
    corners_hz = (band_hz[0] / 2, *band_hz, 1.15 * band_hz[1])
    return np.sin(np.pi / 2 * np.interp(frequencies_hz, corners_hz, (0, 1, 1, 0))) ** 2


def _lags(spectra, size, half):
    return np.roll(fft.irfft(spectra, size), half, -1)[..., : 2 * half + 1].astype(np.float32)


def ideal(
    paths, earth=None, components=("ZZ",), band_hz=(0.02, 0.35), rate_hz=1, max_lag_s=500, speed=1
):
    """`speed` scales the velocities, for all paths or for each."""
    half = round(max_lag_s * rate_hz)
    size = fft.next_fast_len(8 * half, real=True)
    frequencies_hz = fft.rfftfreq(size, 1 / rate_hz).clip(1e-9)
    spectra = []
    for wave, bessel in (_SPECTRA[name] for name in components):
        per_km = (
            2 * np.pi * frequencies_hz / (earth or Earth()).phase_km_s(wave, 1 / frequencies_hz)
        )
        phase_rad = (paths.distance_km / speed)[:, None] * per_km
        # Undo the spreading, so that one noise level gives all paths and periods a like SNR.
        spectra.append(bessel(phase_rad) * np.sqrt(1 + phase_rad) * _band(frequencies_hz, band_hz))
    data = _lags(np.stack(spectra, axis=1), size, half)
    return Block(paths, tuple(components), data, np.ones(data.shape[:2], int), float(rate_hz))


def noisy(block, level, parts=1, band_hz=(0.02, 0.35), seed=0):
    """A stack and its sub-stacks. `level` is the stack's noise against the signal, by frequency."""
    random, samples = np.random.default_rng(seed), block.data.shape[-1]
    gain = _band(fft.rfftfreq(samples, 1 / block.sample_rate_hz), band_hz).astype(np.float32)
    substacks = []
    for _ in range(parts):
        white = random.standard_normal(block.data.shape, np.float32)
        noise = fft.irfft(fft.rfft(white) * gain, samples) * np.float32(
            level * (parts / samples) ** 0.5
        )
        substacks.append(replace(block, data=block.data + noise))
    return stacked(substacks), substacks


def stacked(blocks):
    windows = sum(block.windows for block in blocks)
    total = sum(block.data * block.windows[..., None].astype(np.float32) for block in blocks)
    return replace(blocks[0], data=total / windows[..., None].clip(1).astype("f4"), windows=windows)
