"""What a ray map can resolve, found by sending known patterns through the same inversion."""

import math

import numpy as np

from ansmon.base.arrays import Bools, Floats
from ansmon.imaging.grid import Grid
from ansmon.imaging.least_squares import RaySystem
from ansmon.imaging.tomography import RayFit

CHECKER_PERCENT = 5.0
_LENGTH_STEP = 2
_MAX_LENGTHS = 12


def recovered(system: RaySystem, fit: RayFit, data: Floats) -> Floats:
    """The isotropic maps that the fit's weights and smoothing make of [path, column] data."""
    return system.fields(system.solve(data, fit.weights[:, None], fit.smoothing))[0]


def resolution_km(system: RaySystem, fit: RayFit, covered: Bools) -> Floats:
    """The width of the stripes that each cell recovers at half their amplitude.

    The gain at wavenumber k is the Fourier transform of the cell's averaging kernel, which the
    responses to cos kx and sin kx give for all cells at once. It is averaged over two directions.
    """
    grid = system.rays.grid
    offsets_km = np.stack(grid.offsets_km, axis=1)
    width_km = max(1.25 * grid.cell_km, fit.smoothing.isotropic_km / 2)
    widths_km = np.full(len(grid), np.nan)
    previous = None
    for _ in range(_MAX_LENGTHS):
        phases = math.pi * offsets_km / width_km
        stripes = np.hstack([np.cos(phases), np.sin(phases)]).astype(np.float32)
        gain = np.sum(recovered(system, fit, system.rays.averages @ stripes) * stripes, axis=1) / 2
        reached = np.isnan(widths_km) & (gain >= 0.5)
        widths_km[reached] = width_km
        if previous is not None:
            excess = (gain[reached] - 0.5) / (gain[reached] - previous[reached])
            widths_km[reached] /= _LENGTH_STEP**excess
        if not np.isnan(widths_km[covered]).any():
            break
        previous, width_km = gain, width_km * _LENGTH_STEP
    return np.where(np.isnan(widths_km), width_km, widths_km)


def checkerboard(grid: Grid, square_km: float) -> Floats:
    """Relative velocity anomalies in smooth squares that alternate in sign."""
    east_km, north_km = grid.offsets_km
    pattern = np.cos(math.pi * east_km / square_km) * np.cos(math.pi * north_km / square_km)
    return np.asarray(pattern * CHECKER_PERCENT / 100, np.float32)
