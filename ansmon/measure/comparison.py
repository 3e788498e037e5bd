"""What the measurements of change and of station health share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ansmon.base.arrays import Array, Bools, Complexes, Floats, Ints
from ansmon.network.geometry import Paths
from ansmon.noise.block import Block
from ansmon.noise.rotate import advance

TINY = np.float32(1e-20)

Rows = TypeVar("Rows", bound=tuple[Any, ...])


def smooth(values: Floats, samples: float) -> Floats:
    """A running mean along the last axis, for values that are never negative."""
    from scipy.ndimage import uniform_filter1d

    return np.asarray(np.maximum(uniform_filter1d(values, int(samples) | 1), 0))


def smooth_power(spectrum: Complexes, bins: float) -> Floats:
    return smooth(spectrum.real**2 + spectrum.imag**2, bins)


def shared_bandwidth_hz(first: Floats, second: Floats, step_hz: float) -> Floats:
    """The width of the flat band in which two noises would correlate by chance as much as
    noises with these power spectra do."""
    product = first.sum(axis=-1) * second.sum(axis=-1)
    return np.asarray(step_hz * product / (np.vecdot(first, second) + TINY))


class Peaks(NamedTuple):
    """NaN where a curve has no positive peak within reach."""

    position: Floats
    """In samples, with their fraction."""
    height: Floats
    radians_per_sample: Floats


def nearest_peaks(curves: Floats, start: Ints, reach: int) -> Peaks:
    """Climb each oscillating curve from `start`, and fit a cosine to the top."""

    def around(index: Ints) -> Floats:
        values = np.take_along_axis(curves, index[..., None] + np.arange(-1, 2), axis=-1)
        return np.moveaxis(values.astype(float), -1, 0)

    last = curves.shape[-1] - 2
    index = np.clip(np.broadcast_to(start, curves.shape[:-1]), 1, last)
    for _ in range(reach):
        index = np.clip(index + np.argmax(around(index), axis=0) - 1, 1, last)
    before, top, after = around(index)
    top = np.where((top > 0) & (top >= before) & (top > after), top, np.nan)
    rate = np.arccos(np.clip((before + after) / (2 * top), -0.99, 1 - 1e-12))
    phase = np.arctan((after - before) / (2 * top * np.sin(rate)))
    return Peaks(index + phase / rate, top / np.cos(phase), rate)


def realigned(block: Block, delay_s: Floats) -> Block:
    """With a delay taken out of each pair."""
    if not (rows := delay_s != 0).any():
        return block
    data = block.data.copy()
    data[rows] = advance(data[rows], delay_s[rows] * block.sample_rate_hz)
    return replace(block, data=data)


def ramped(positions: Floats, start: Floats, end: Floats, ramp: Floats | float) -> Floats:
    """[pair, position]: a window that rises smoothly from `start`, and has fallen by `end`."""
    inside = np.minimum(positions - start[:, None], end[:, None] - positions)
    rise = np.clip(inside / np.maximum(np.reshape(ramp, (-1, 1)), 1e-9), 0, 1).astype(np.float32)
    return np.asarray(rise * rise * (3 - 2 * rise))


def station_numbers(stations: Array, paths: Paths) -> Ints:
    """[end, pair]: where each pair's two stations are in the sorted `stations`."""
    return np.searchsorted(stations, np.stack([paths.station_a, paths.station_b]))


def enough_pairs(agreeing: Ints, tried: Ints) -> Bools:
    """Among many pairs that show nothing, one or two that do are more likely an earthquake."""
    return np.asarray(agreeing >= np.minimum(3, (tried + 1) // 2))


def join_rows(parts: Sequence[Rows]) -> Rows:
    """The results of several blocks as one. Fields that are not per pair come from the first."""

    def joined(values: tuple[Any, ...]) -> Any:
        if isinstance(values[0], Paths):
            return Paths.join(values)
        return np.concatenate(values) if isinstance(values[0], np.ndarray) else values[0]

    columns: Any = map(joined, zip(*parts, strict=True))
    return type(parts[0])(*columns)
