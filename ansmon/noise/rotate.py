"""Turning, shifting and flipping correlations. Arrays are [pair, component, lag]."""

import numpy as np

from ansmon.base.arrays import Floats


def rotate(data: Floats, turn_a_deg: Floats, turn_b_deg: Floats) -> Floats:
    """Nine components, with each end's horizontal axes turned clockwise."""
    both = np.einsum("pij,pkl->pikjl", _turns(turn_a_deg), _turns(turn_b_deg))
    return np.asarray(both.reshape(-1, 9, 9).astype(np.float32) @ data)


def _turns(angles_deg: Floats) -> Floats:
    cos, sin = np.cos(np.radians(angles_deg)), np.sin(np.radians(angles_deg))
    matrices = np.zeros((len(cos), 3, 3))
    matrices[:, 0, 0] = 1
    matrices[:, 1, 1] = matrices[:, 2, 2] = cos
    matrices[:, 1, 2], matrices[:, 2, 1] = sin, -sin
    return matrices


def flip_verticals(data: Floats, sign_a: Floats, sign_b: Floats) -> Floats:
    signs = np.ones((len(data), 3, 3), np.float32)
    signs[:, 0, :] *= sign_a[:, None]
    signs[:, :, 0] *= sign_b[:, None]
    return np.asarray(data * signs.reshape(-1, 9, 1)[:, : data.shape[1]])


def advance(data: Floats, samples: Floats) -> Floats:
    """Each pair moved to earlier lags by a number of samples. Zeros come in at the end."""
    count = data.shape[-1]
    samples = np.clip(samples, -count, count)
    length = 1 << int(count + np.abs(samples).max() + 32).bit_length()
    ramp = np.exp(2j * np.pi * samples[:, None] * np.fft.rfftfreq(length)).astype(np.complex64)
    moved = np.fft.irfft(np.fft.rfft(data, length) * ramp[:, None], length)
    return np.asarray(moved[..., :count], np.float32)
