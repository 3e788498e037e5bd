"""Equalization of the array's covariance eigenvalues (after Seydoux et al. 2017)."""

import numpy as np

from ansmon.base.arrays import Complexes, Floats


def equalize(spectra: Complexes, frequencies_hz: Floats, positions_km: Floats) -> Complexes:
    """One hour's spectra [station, component, window, frequency], without a dominant wave."""
    stations, components, windows, frequencies = spectra.shape
    if stations < 3 or windows < 2:
        return spectra
    snapshots = spectra.reshape(stations * components, windows, frequencies).transpose(2, 0, 1)
    left, values, right = np.linalg.svd(snapshots, full_matrices=False)
    values[:, 0] = values[:, 1]
    result = ((left * values[:, None]) @ right).transpose(1, 2, 0).reshape(spectra.shape)
    return np.asarray(result * spectra.any(axis=-1, keepdims=True), np.complex64)
