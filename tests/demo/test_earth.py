"""The simulator against theory, with plain SciPy and ObsPy."""

import io
from datetime import date
from functools import cache

import numpy as np
import obspy
import pytest
from obspy.geodetics import gps2dist_azimuth
from obspy.io.stationxml.core import validate_stationxml
from scipy.special import j0, j1, jv

from ansmon.demo.crust import CRUSTS, PERIODS_S, Crust, solve_curves, tabulated_curves
from tests.support.networks import Fault, FixedSource, Network, VelocityChange

HZ = np.fft.rfftfreq(3600)
BAND = (HZ >= 0.03) & (HZ < 0.33)
DIRECT_ONLY = {"scattered_power": 0, "local_power": 0, "directivity": 0}
Z, N, E = range(3)


@cache
def inventory(network):
    return obspy.read_inventory(io.BytesIO(network.stationxml()))


def ground_spectra(network):
    """[hour, station, channel, frequency in BAND], with the response removed by evalresp."""
    counts = np.array([[network.counts(s, hour) for s in network.names] for hour in network.hours])
    responses = [
        [c.response.get_evalresp_response_for_frequencies(HZ[BAND], "VEL") for c in station]
        for station in inventory(network)[0]
    ]
    return np.fft.rfft(counts)[..., BAND] / np.array(responses)


def smooth(values):
    return values.reshape(-1, 10).mean(axis=1)


def coherence(spectra, first, second):
    """The cross-spectrum of two stations over the power of the vertical."""
    cross = np.mean(spectra[:, 0, first].conj() * spectra[:, 1, second], axis=0)
    return smooth(cross) / smooth(np.mean(abs(spectra[:, :, Z]) ** 2, axis=(0, 1)))


def correlation(spectra, lags_s):
    whitened = spectra[:, :, Z] / np.sqrt(np.mean(abs(spectra[:, :, Z]) ** 2, axis=0))
    cross = np.mean(whitened[:, 0].conj() * whitened[:, 1], axis=0) * np.hanning(BAND.sum())
    return (np.exp(2j * np.pi * np.outer(lags_s, HZ[BAND])) @ cross).real


@pytest.mark.parametrize("crust", CRUSTS)
def test_an_evenly_lit_pair_has_the_coherences_of_aki(crust):
    network = Network(hours=120, layout=((0, -20), (0, 20)), crust=crust, **DIRECT_ONLY)
    spectra, earth, period_s = ground_spectra(network), network.earth, 1 / HZ[BAND]
    rayleigh, love = (
        2 * np.pi * 40 / (period_s * earth.phase_km_s(w, period_s)) for w in ("rayleigh", "love")
    )
    ratio, love_power = earth.ellipticity(period_s), network.scenario.love_power

    def horizontal(sign):
        of_rayleigh = ratio**2 * (j0(rayleigh) - sign * jv(2, rayleigh))
        return (of_rayleigh + love_power * (j0(love) + sign * jv(2, love))) / 2

    expected = {
        (Z, Z): j0(rayleigh),
        (N, N): horizontal(1),
        (E, E): horizontal(-1),
        (Z, N): ratio * j1(rayleigh),
        (N, Z): -ratio * j1(rayleigh),
        (Z, E): 0 * ratio,
    }
    for channels, theory in expected.items():
        misfit = coherence(spectra, *channels) - smooth(theory)
        assert np.sqrt(np.mean(abs(misfit) ** 2)) < 0.035, channels


def test_a_fixed_source_sends_retrograde_waves_in_its_band():
    source = FixedSource(-900, 0, power=1e4, band_hz=(0.1, 0.11))
    network = Network(hours=1, layout=((0, 0),), fixed_sources=(source,))
    up, north, east = network.counts("XX.S01", network.hours[0]).astype(float)
    assert 0.1 <= HZ[np.argmax(abs(np.fft.rfft(up)))] <= 0.11
    # At the top of its orbit, the ground moves back towards the source.
    assert np.corrcoef(up, np.gradient(east))[0, 1] < -0.95
    assert east.std() / up.std() == pytest.approx(network.earth.ellipticity(9.5), rel=0.02)
    assert north.std() < 0.1 * east.std()


def test_noise_from_the_first_station_s_side_arrives_at_positive_lag():
    network = Network(layout=((-50, 0), (50, 0)), noise_from_deg=270, directivity=0.8)
    lags_s = np.arange(-300, 301)
    peak_s = lags_s[np.argmax(abs(correlation(ground_spectra(network), lags_s)))]
    assert peak_s == pytest.approx(100 / network.earth.group_km_s("rayleigh", 6), abs=3)


def test_the_noise_of_a_stack_falls_as_the_square_root_of_time():
    spectra = ground_spectra(Network(hours=128, stations=2))
    short, long = (correlation(spectra[:n], np.arange(600, 1500)).std() for n in (8, 128))
    assert short / long == pytest.approx(4, rel=0.15)


def test_the_coda_stretches_with_the_velocity():
    change = VelocityChange(-0.5, start_day=3)
    spectra = ground_spectra(Network(hours=144, stations=2, changes=(change,)))
    lags_s = np.r_[-220:-90, 90:220]
    after, trials = correlation(spectra[72:], lags_s), np.arange(-1, 1, 0.04)
    fits = [np.corrcoef(correlation(spectra[:72], lags_s * (1 + t / 100)), after) for t in trials]
    best = np.argmax(np.array(fits)[:, 0, 1])
    assert trials[best] == pytest.approx(-0.5, abs=0.07)
    assert fits[best][0, 1] > 0.7


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"clock_offset_s": 3}, lambda counts: np.roll(counts, 3, axis=1)),
        ({"polarity": -1}, lambda counts: counts * [[-1], [1], [1]]),
        ({"orientation_deg": 90}, lambda counts: counts[[Z, E, N]] * [[1], [1], [-1]]),
        ({"gain": 0.5}, lambda counts: counts / 2),
    ],
)
def test_a_fault_changes_only_its_station_and_its_hours(fault, expected):
    sound = Network()
    faulty = Network(faults=(Fault("XX.S02", start_day=1, end_day=2, **fault),))
    first = sound.hours[0]
    for station, hour in [("XX.S01", first + 24), ("XX.S02", first + 23), ("XX.S02", first + 48)]:
        assert np.array_equal(faulty.counts(station, hour), sound.counts(station, hour))
    got, clean = (network.counts("XX.S02", first + 24) for network in (faulty, sound))
    assert np.std((got - expected(clean))[:, 400:]) < 0.01 * clean.std()


def test_an_hour_is_the_same_alone_and_differs_by_seed():
    network = Network(hours=8)
    in_order = [network.counts("XX.S03", hour) for hour in network.hours]
    assert np.array_equal(Network().counts("XX.S03", network.hours[5]), in_order[5])
    later = Network(start=date(2031, 5, 6))
    assert np.array_equal(later.counts("XX.S03", later.hours[5]), in_order[5])
    other = Network(seed=1).counts("XX.S03", network.hours[5])
    assert abs(np.corrcoef(other[Z], in_order[5][Z])[0, 1]) < 0.15


def test_hours_join_without_a_step():
    network = Network(hours=12, stations=1, rate_hz=10)
    steps = np.diff(np.hstack([network.counts("XX.S01", hour) for hour in network.hours]))
    assert steps[:, 35999::36000].std() < 1.4 * steps.std()


@pytest.mark.parametrize(("rate_hz", "code"), [(1, "LH"), (5, "MH"), (40, "BH"), (100, "HH")])
def test_obspy_reads_an_sds_tree_and_valid_metadata(tmp_path, rate_hz, code):
    network = Network(hours=2, stations=2, rate_hz=rate_hz)
    network.write(tmp_path)
    assert validate_stationxml(str(tmp_path / "stations.xml")) == (True, ())
    (trace,) = obspy.read(tmp_path / f"sds/2025/XX/S02/{code}E.D/XX.S02.00.{code}E.D.2025.001")
    assert trace.stats.starttime == obspy.UTCDateTime(2025, 1, 1)
    assert np.array_equal(
        trace.data[3600 * rate_hz :], network.counts("XX.S02", network.hours[1])[E]
    )
    response = inventory(network).get_response(trace.id, trace.stats.starttime)
    assert 5e-7 < trace.data.std() / response.instrument_sensitivity.value < 2e-6


@pytest.mark.parametrize("centre_deg", [(46, 8), (-70, 179.9)])
def test_distances_on_the_ellipsoid_are_those_of_the_plane(centre_deg):
    network = Network(stations=4, layout="grid", aperture_km=300, centre_deg=centre_deg)
    first, second, *_ = network.positions.values()
    assert gps2dist_azimuth(*first[:2], *second[:2])[0] == pytest.approx(300e3, rel=2e-4)


def test_far_from_the_centre_the_horizontals_point_to_true_north():
    source = FixedSource(0, 0, power=1e4)
    network = Network(layout=((400, 0),), centre_deg=(70, 0), fixed_sources=(source,))
    _, north, east = network.counts("XX.S01", network.hours[0]).astype(float)
    azimuth_deg = gps2dist_azimuth(*network.positions["XX.S01"][:2], 70, 0)[1] - 180
    assert np.degrees(np.arctan2(east @ east, north @ east)) == pytest.approx(azimuth_deg, abs=0.3)


@pytest.mark.parametrize("name", CRUSTS)
def test_the_tabulated_curves_are_those_of_the_layers(name):
    tabulated = tabulated_curves(name)
    for key, solved in solve_curves(CRUSTS[name]).items():
        np.testing.assert_allclose(tabulated[key], solved, atol=1e-4)


def test_group_velocity_is_the_slope_of_frequency_against_wavenumber():
    crust, omega = Crust(CRUSTS["slow"]), 2 * np.pi / np.geomspace(*PERIODS_S[[6, -6]], 2000)
    slope = np.gradient(omega, omega / crust.phase_km_s("love", 2 * np.pi / omega))
    np.testing.assert_allclose(crust.group_km_s("love", 2 * np.pi / omega), slope, rtol=1e-3)
