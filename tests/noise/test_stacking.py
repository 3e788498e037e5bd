import numpy as np
import pytest
from scipy import signal

from ansmon.noise.stacking import combine_days

METHODS = ("pws", "tf-pws", "robust")
BAND_HZ = (0.02, 0.3)
LAGS_S = np.arange(-400, 401)


def wavelet(lag_s, period_s, width_s=15):
    return np.exp(-(((LAGS_S - lag_s) / width_s) ** 2)) * np.cos(2 * np.pi * LAGS_S / period_s)


def noise(*shape, band_hz=BAND_HZ, seed=0):
    white = np.random.default_rng(seed).normal(size=(*shape, len(LAGS_S) + 400))
    values = signal.sosfilt(signal.butter(4, band_hz, "band", fs=1, output="sos"), white)[..., 400:]
    return values / values.std()


def combined(method, days, windows=72):
    """`days` is [day, pair, lag]."""
    counts = np.broadcast_to(np.reshape(windows, (-1, 1, 1)), (*days.shape[:2], 1))
    return combine_days(method, days[:, :, None].astype(np.float32), counts, 1, BAND_HZ)[:, 0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize("unit", [1e-25, 1e20])
def test_equal_days_give_that_day(method, count, unit):
    day = noise(1)
    stack = combined(method, np.array([unit * day] * count))
    np.testing.assert_allclose(stack / unit, day, atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_pair_depends_on_neither_its_block_nor_days_without_data(method):
    days = wavelet(80, 8) + noise(9, 4)
    days[2] *= 5
    padded = np.insert(days, [0, 4], 99, axis=0)
    together = combined(method, padded, np.insert(np.full(9, 72), [0, 4], 0))
    np.testing.assert_array_equal(together[2:3], combined(method, days[:, 2:3]))


@pytest.mark.parametrize("method", METHODS)
def test_nothing_gives_zeros(method):
    assert not combined(method, noise(5, 1), 0).any()
    assert not combined(method, 0 * noise(5, 1)).any()


@pytest.mark.parametrize("method", ["pws", "tf-pws"])
@pytest.mark.parametrize("turn_deg", [60, 120])
def test_the_weight_is_the_squared_length_of_the_mean_phasor(method, turn_deg):
    analytic, turn = signal.hilbert(wavelet(0, 8, 60)), np.exp(1j * np.radians(turn_deg))
    days = np.array([[analytic.real], [(turn * analytic).real]])
    weight = abs(0.75 + 0.25 * turn) ** 2
    expected = weight * (0.75 * days[0] + 0.25 * days[1])
    np.testing.assert_allclose(combined(method, days, [72, 24]), expected, atol=2e-3)


def test_only_tf_pws_keeps_a_weak_band_under_noise_in_another():
    arrival = wavelet(100, 4)
    days = arrival + 4 * noise(20, 1, band_hz=(0.03, 0.08))
    kept = {m: combined(m, days)[0] @ arrival / (arrival @ arrival) for m in ("pws", "tf-pws")}
    assert kept["tf-pws"] > 0.9
    assert kept["pws"] < 0.3
    assert (combined("tf-pws", days) - arrival).std() < 0.3 * (days.mean(axis=0) - arrival).std()


@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(lambda days: -days, id="reversed"),
        pytest.param(lambda days: np.roll(days, 4, axis=-1), id="clock"),
        pytest.param(lambda days: noise(*days.shape[:2], seed=1), id="dead"),
        pytest.param(lambda days: days + 20 * wavelet(-30, 20), id="earthquake"),
    ],
)
@pytest.mark.parametrize(("count", "spoiled"), [(10, [2, 7]), (40, range(5, 17))])
def test_robust_leaves_out_exactly_the_spoiled_days(spoil, count, spoiled):
    days = 7 * (wavelet(80, 8) + wavelet(-80, 8)) + noise(count, 6)
    days[spoiled] = spoil(days[spoiled])
    expected = np.delete(days, spoiled, axis=0).mean(axis=0)
    np.testing.assert_allclose(combined("robust", days), expected, atol=1e-4)


@pytest.mark.parametrize("strength", [0, 1, 10])
def test_robust_is_the_mean_of_sound_days_however_short_some_are(strength):
    windows = np.array([72] * 10 + [3, 20])
    days = strength * wavelet(80, 8) + noise(12, 100) * np.sqrt(72 / windows)[:, None, None]
    difference = combined("robust", days, windows) - np.average(days, axis=0, weights=windows)
    assert np.mean(np.abs(difference).max(axis=1) < 1e-4) >= 0.9
