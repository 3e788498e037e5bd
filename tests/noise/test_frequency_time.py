import numpy as np
import pytest
from scipy import signal

from ansmon.noise.frequency_time import normalize_frequency_time


def normalized(traces, band_hz=(0.02, 0.3), rate_hz=1.0):
    samples = traces.shape[-1]
    length = samples * 5 // 4
    spectra = np.fft.rfft(traces * signal.windows.tukey(samples, 0.1), length).astype(np.complex64)
    freq_hz = np.fft.rfftfreq(length, 1 / rate_hz)
    return normalize_frequency_time(spectra, freq_hz, band_hz, length, samples, rate_hz)


def noise(*shape):
    return np.random.default_rng(2).normal(size=shape)


def band_level(traces, band_hz, rate_hz=1.0):
    sections = signal.butter(6, band_hz, "band", fs=rate_hz, output="sos")
    return signal.sosfiltfilt(sections, traces) / np.sqrt(band_hz[1] - band_hz[0])


@pytest.mark.parametrize(("band_hz", "rate_hz"), [((0.02, 0.3), 1), ((0.02, 2), 5)])
def test_red_noise_comes_out_flat_with_unit_norm(band_hz, rate_hz):
    traces = normalized(1e-12 * noise(4, 3, 1800 * rate_hz).cumsum(axis=-1), band_hz, rate_hz)
    assert traces.shape == (4, 3, 1800 * rate_hz)
    assert traces.dtype == np.float32
    assert np.sqrt(3 * np.mean(traces**2)) == pytest.approx(1, rel=0.25)
    edges_hz = np.geomspace(*band_hz, 5)
    levels = [band_level(traces, edges_hz[i : i + 2], rate_hz).std() for i in range(4)]
    assert max(levels) / min(levels) < 1.2


def test_a_narrow_band_burst_is_levelled_and_other_bands_keep_their_noise():
    quiet = noise(4, 1, 3600)
    time_s = np.arange(3600)
    loud = quiet + 300 * np.exp(-(((time_s - 1800) / 200) ** 2)) * np.sin(2 * np.pi * 0.05 * time_s)
    traces, during = normalized(loud), slice(1600, 2000)
    low = band_level(traces, (0.04, 0.06))
    assert low[..., during].std() < 1.5 * low[..., 300:1000].std()

    def likeness(result):
        high = [band_level(x, (0.15, 0.28))[..., during].ravel() for x in (result, quiet)]
        return np.corrcoef(*high)[0, 1]

    assert likeness(traces) > 0.85
    assert likeness(np.sign(loud)) < 0.3  # one-bit loses every band while the burst lasts


def test_a_delay_between_two_stations_is_kept():
    common = noise(1, 1, 1837)
    first, second = (normalized(x)[0, 0] for x in (common[..., 37:], common[..., :-37]))
    assert np.argmax(signal.correlate(second, first)) - 1799 == 37


def test_components_share_one_weight():
    traces = noise(2, 3, 1800) * np.array([1, 3, 0.5])[:, None]
    rotation = np.linalg.qr(noise(3, 3))[0]
    np.testing.assert_allclose(
        normalized(rotation @ traces), rotation @ normalized(traces), atol=1e-4
    )


def test_what_is_missing_stays_zero():
    traces = noise(2, 3, 1800)
    traces[0, 1:] = traces[1] = 0
    result = normalized(traces)
    assert not result[0, 1:].any()
    assert not result[1].any()
    np.testing.assert_allclose(result[:1, :1], normalized(traces[:1, :1]), atol=1e-5)
