"""The joint coefficient of several components (Ma 2016).

    γ = Σ_c Σ_i x_ci y_ci / sqrt(Σ_c Σ_i x_ci² · Σ_c Σ_i y_ci²)

with each component demeaned on its own. One lag and one normalization serve all components, so
the strong ones weigh more, and turning the axes changes nothing.
"""

import numpy as np

from ansmon.base.arrays import Bools, Floats


def joint_stability(current: Floats, reference: Floats, lags: Bools | None = None) -> Floats:
    """Each pair's coefficient between two stacks [pair, component, lag], at zero shift.

    `lags`, as [lag] or [pair, lag], selects what is compared. A component that either stack lacks
    (all zeros) is left out of both. NaN where nothing is left.
    """
    chosen = np.ones(current.shape[-1], bool) if lags is None else lags
    shared = np.asarray(current.any(axis=-1) & reference.any(axis=-1))
    used = chosen[..., None, :] & shared[..., None]
    count = np.maximum(used.sum(axis=-1, keepdims=True), 1)

    def centred(stack: Floats) -> Floats:
        values = np.where(used, stack, np.float64(0))
        values -= used * (values.sum(axis=-1, keepdims=True) / count)
        return values.reshape(*used.shape[:-2], used.shape[-2] * used.shape[-1])

    first, second = centred(current), centred(reference)
    norm = np.sqrt(np.vecdot(first, first) * np.vecdot(second, second))
    return np.asarray(np.clip(np.vecdot(first, second) / np.where(norm > 0, norm, np.nan), -1, 1))
