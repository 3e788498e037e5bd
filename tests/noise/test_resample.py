"""Resampling against theory: sines are known at every instant."""

import numpy as np
import pytest

from ansmon.noise.resample import resample
from tests.support.signals import as_records, assemble_hour

SPAN_S = 3600


def resampled_sine(frequency_hz, rate_hz, new_rate_hz, start_s=0.0, error_ppm=0):
    true_rate_hz = rate_hz * (1 + error_ppm * 1e-6)
    times_s = start_s + np.arange(round(SPAN_S * true_rate_hz)) / true_rate_hz
    samples = np.sin(2 * np.pi * frequency_hz * times_s)
    (run,), _ = assemble_hour(as_records(samples, rate_hz, start_s, true_rate_hz=true_rate_hz))
    return resample(run, new_rate_hz, 0.4 * new_rate_hz, 0, round(SPAN_S * new_rate_hz))


def gain_and_shift(values, frequency_hz, rate_hz):
    """Of each twelfth of the hour, without the ends. The shift is in samples."""
    gains = []
    for indices in np.array_split(np.arange(40, len(values) - 40), 12):
        phase = 2 * np.pi * frequency_hz * indices / rate_hz
        basis = np.column_stack([np.sin(phase), np.cos(phase), np.ones(len(phase))])
        fit = np.linalg.lstsq(basis, values[indices])[0]
        assert np.abs(basis @ fit - values[indices]).max() < 2e-3
        gains.append(complex(*fit[:2]))
    return np.abs(gains), np.angle(gains) / (2 * np.pi * frequency_hz) * rate_hz


@pytest.mark.parametrize("share", [0.02, 0.397])
@pytest.mark.parametrize(
    ("rate_hz", "new_rate_hz", "start_s", "error_ppm"),
    [
        (100, 5, 0, 0),
        (100, 5, 0.0037, 0),
        (100, 5, -0.0084, 20),
        (100, 5, 0, -20),
        (100, 5, 0, 0.5),
        (99.9999, 5, 0.005, 0),
        (50, 5, 0.0123, 0),
        (50, 20, 0.0123, 0),
        (40, 5, 0.0195, 0),
        (40, 1, 0.0195, 20),
        (31.25, 2, 0.01, 0),
        (19.99, 7, 0.01, 0),
        (2, 1, 0.25, 0),
        (1, 1, 0, 0),
        (1, 1, 0.4, 0),
        (1, 1, 0.4, 20),
    ],
)
def test_the_band_keeps_its_time_and_amplitude(rate_hz, new_rate_hz, start_s, error_ppm, share):
    frequency_hz = share * new_rate_hz
    values = resampled_sine(frequency_hz, rate_hz, new_rate_hz, start_s, error_ppm)
    gains, shifts = gain_and_shift(values, frequency_hz, new_rate_hz)
    assert np.abs(shifts).max() < 0.001
    assert np.abs(gains - 1).max() < 0.001


@pytest.mark.parametrize("error_ppm", [0, 20])
@pytest.mark.parametrize("frequency_hz", [3.01, 4.7, 8.3, 9.6, 21.1, 49])
def test_nothing_aliases_into_the_band(frequency_hz, error_ppm):
    values = resampled_sine(frequency_hz, 100, 5, error_ppm=error_ppm)[40:-40]
    assert 20 * np.log10(np.sqrt(2) * values.std()) < -80


def test_a_slower_record_is_interpolated():
    times_s = 0.3 + np.arange(SPAN_S)
    (run,), _ = assemble_hour(as_records(np.sin(2 * np.pi * 0.29 * times_s), 1, 0.3))
    gains, shifts = gain_and_shift(resample(run, 2, 0.3, 0, 2 * SPAN_S), 0.29, 2)
    assert np.abs(shifts).max() < 0.001
    assert np.abs(gains - 1).max() < 0.001


@pytest.mark.parametrize("true_rate_hz", [40, 40.0008])
def test_a_part_equals_the_same_part_of_the_whole(true_rate_hz):
    samples = np.random.default_rng(0).normal(size=40 * SPAN_S)
    (run,), _ = assemble_hour(as_records(samples, 40, 0.011, true_rate_hz=true_rate_hz))
    whole = resample(run, 3, 1.2, 0, 3 * SPAN_S)
    assert np.isfinite(whole).all()
    np.testing.assert_allclose(resample(run, 3, 1.2, 4001, 9000), whole[4001:9000], atol=1e-5)
