import numpy as np
import obspy
import pytest
from scipy import signal

from ansmon.noise.seafloor import compliance_end_hz, remove_seafloor_noise
from tests.support.datasets import dataset

FREQ_HZ = np.fft.rfftfreq(2250)


def window_spectra(traces, samples=1800, fft_length=2250):
    windows = traces.reshape(*traces.shape[:-1], -1, samples)
    tapered = signal.detrend(windows) * signal.windows.tukey(samples, 0.1)
    return np.fft.rfft(tapered, fft_length).astype(np.complex64)


def noises(count):
    """Independent white noises [count, window, freq]."""
    return window_spectra(np.random.default_rng(5).normal(size=(count, 12 * 1800)))


def power_db(spectra, reference, band_hz, freq_hz=FREQ_HZ):
    inside = (freq_hz >= band_hz[0]) & (freq_hz <= band_hz[1])
    return 20 * np.log10(np.linalg.norm(spectra[:, inside]) / np.linalg.norm(reference[:, inside]))


@pytest.mark.parametrize("water_depth_m", [126, 0.126, None])
def test_recorded_compliance_falls_by_20_db(water_depth_m):
    names = [f"2012.063..{channel}.SAC" for channel in ("BHZ", "BH1", "BH2", "BDH")]
    day = np.array([obspy.read(dataset("obs-m08a") / name)[0].data for name in names], float)
    vertical, *horizontals, pressure = window_spectra(day, 9000, 11250)
    freq_hz = np.fft.rfftfreq(11250, 0.2)
    cleaned = remove_seafloor_noise(
        vertical, np.stack(horizontals, axis=1), pressure, freq_hz, water_depth_m
    )
    assert cleaned.dtype == np.complex64
    assert power_db(cleaned, vertical, (0.01, 0.05), freq_hz) < -20
    np.testing.assert_array_equal(cleaned[:, freq_hz > 0.112], vertical[:, freq_hz > 0.112])


@pytest.mark.parametrize("water_depth_m", [None, np.nan, 0, -300, 2.5, 126, 4000])
def test_signal_under_tilt_and_compliance_is_recovered_at_its_own_amplitude(water_depth_m):
    ground, first, second, pressure = noises(4)
    compliance = 10 * np.exp(0.3j - 20j * FREQ_HZ) * 0.03 / np.maximum(FREQ_HZ, 0.005)
    vertical = ground + 8 * first - 5 * second + compliance * pressure
    cleaned = remove_seafloor_noise(
        1e-9 * vertical, 1e-6 * np.stack([first, second], 1), 1e4 * pressure, FREQ_HZ, water_depth_m
    )
    assert power_db(1e9 * cleaned - ground, ground, (0.015, 0.05)) < -5
    band = (FREQ_HZ > 0.015) & (FREQ_HZ < 0.05)
    gain = np.vdot(ground[:, band], 1e9 * cleaned[:, band]) / np.linalg.norm(ground[:, band]) ** 2
    assert gain == pytest.approx(1, abs=0.1)


def test_a_rayleigh_wave_from_one_direction_survives():
    wave, *others = noises(4)
    horizontals = np.stack([0.6j * wave + 0.1 * others[0], 0.4j * wave + 0.1 * others[1]], axis=1)
    pressure = wave * (FREQ_HZ > 0.06) + 0.1 * others[2]
    cleaned = remove_seafloor_noise(wave, horizontals, pressure, FREQ_HZ, 3000)
    for band_hz in ((0.01, 0.05), (0.06, 0.1)):
        assert power_db(cleaned - wave, wave, band_hz) < -15
    np.testing.assert_array_equal(cleaned[:, FREQ_HZ >= 0.1], wave[:, FREQ_HZ >= 0.1])


def test_windows_are_cleaned_apart_and_missing_channels_do_no_harm():
    ground, pressure = noises(2)
    vertical = ground + 10 * pressure
    vertical[1] = pressure[2] = 0
    cleaned = remove_seafloor_noise(vertical, None, pressure, FREQ_HZ, None)
    alone = remove_seafloor_noise(vertical[:1], None, pressure[:1], FREQ_HZ, None)
    np.testing.assert_array_equal(cleaned[:1], alone)
    np.testing.assert_array_equal(cleaned[1:3], vertical[1:3])
    assert power_db(alone, vertical[:1], (0.01, 0.05)) < -17


def test_compliance_reaches_higher_in_shallow_water():
    # A deep-water wave of 10 s is 156 m long.
    assert compliance_end_hz(156) == pytest.approx(0.1, rel=0.01)
    assert compliance_end_hz(4000) == compliance_end_hz(0.126) == compliance_end_hz(None) == 0.06
