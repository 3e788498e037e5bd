"""Azimuthal anisotropy, c₀ + A cos 2(ψ − φ): whether paths show it, and where they can map it."""

import math

import numpy as np

from ansmon.base.arrays import Bools, Floats, Ints
from ansmon.imaging.grid import Grid
from ansmon.imaging.least_squares import RaySystem, Smoothing
from ansmon.imaging.rays import Rays, anisotropy_grid

SECTORS = 6
MIN_SECTORS = 5
"""Anisotropy is given where paths run in this many of the sectors, of 30° each."""
_MIN_PATHS_PER_SECTOR = 2
_MIN_PATHS_TO_DETECT = 100
_DETECTED_VARIANCE_RATIO = 0.2


def sectors(azimuths_rad: Floats) -> Ints:
    return np.asarray(np.floor(azimuths_rad * SECTORS / math.pi) % SECTORS, int)


def axis_and_strength(cosine: Floats, sine: Floats) -> tuple[Floats, Floats]:
    """Fast axis in degrees and strength in percent, from the factors of relative slowness."""
    return np.degrees(np.arctan2(-sine, -cosine)) / 2 % 180, 100 * np.hypot(cosine, sine)


def shows_anisotropy(system: RaySystem, velocity_km_s: Floats) -> bool:
    """Whether direction explains much of what a smooth isotropic map leaves over."""
    network = system.rays.network
    if len(velocity_km_s) < _MIN_PATHS_TO_DETECT:
        return False
    data = _without_extremes(np.median(velocity_km_s) / velocity_km_s - 1)[:, None]
    smoothing = Smoothing(network.spacing_km, network.spacing_km)
    residuals = data - system.predict(system.solve(data, np.ones_like(data), smoothing))
    left, twice = _without_extremes(residuals[:, 0]), 2 * network.azimuths_rad
    design = np.stack([np.ones(len(left)), np.cos(twice), np.sin(twice)], axis=1)
    explained = design @ np.linalg.lstsq(design, left)[0]
    return bool(explained.var() > _DETECTED_VARIANCE_RATIO * left.var() + 1e-8)


def well_crossed(rays: Rays, used: Bools, grid: Grid) -> Bools:
    """The cells of `grid` near which the used paths run in enough directions."""
    network, coarse = rays.network, anisotropy_grid(rays.grid)
    in_sector = sectors(network.azimuths_rad)[:, None] == np.arange(SECTORS)
    crossings = rays.azimuthal[0].T @ (in_sector * (used * network.lengths_km)[:, None])
    filled = np.sum(crossings >= _MIN_PATHS_PER_SECTOR * coarse.cell_km, axis=1)
    return np.asarray(filled[coarse.cell_of(*grid.centres_deg)] >= MIN_SECTORS)


def _without_extremes(values: Floats) -> Floats:
    low, high = np.quantile(values, [0.05, 0.95])
    return np.asarray(np.clip(values, low, high))
