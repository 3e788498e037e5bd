"""Seafloor cleaning, equalization and nonlinear stacks, from files to exports."""

import json
import shutil
from itertools import product

import numpy as np
import obspy
import pytest
from scipy import signal, special

from ansmon.noise.spectra import cosine_band
from tests.support.commands import ansmon
from tests.support.datasets import dataset
from tests.support.networks import FixedSource, Network, write_toml

FOUR = ["XX.S01", "XX.S02", "XX.S04", "XX.S05"]
SOUND_DAYS = "2025-03-27/2025-04-03"


def configure(folder, waveforms, inventory, select="*.*", method="linear", **preprocess):
    folder.mkdir(exist_ok=True)
    sections = {
        "store": {"path": "data"},
        "source": [{"kind": "files", "path": waveforms}],
        "network": {"inventory": inventory, "select": select},
        "preprocess": {"sample_rate_hz": 1, "band_hz": [0.02, 0.3]} | preprocess,
        "correlate": {"max_lag_s": 400, "components": ["ZZ"]},
        "stack": {"method": method},
        "compute": {"workers": 1},
    }
    return write_toml(folder / "config.toml", sections)


def exported(config, stack="all"):
    """The ZZ traces by file name."""
    folder = config.parent / "sac"
    shutil.rmtree(folder, ignore_errors=True)
    ansmon("export", "stacks", folder, "--stack", stack, "-c", config)
    return {path.name: obspy.read(path, "SAC")[0] for path in sorted(folder.glob("*.ZZ.sac"))}


def backfilled(config, *options):
    ansmon("backfill", "-c", config, *options)
    return exported(config)


def band(samples, band_hz):
    return signal.sosfiltfilt(signal.butter(4, band_hz, "band", fs=1, output="sos"), samples)


def likeness(first, second, band_hz=(0.02, 0.3)):
    return np.corrcoef(band(first.data, band_hz), band(second.data, band_hz))[0, 1]


def snr(trace):
    symmetric, distance_km = (trace.data + trace.data[::-1])[400:], trace.stats.sac.dist
    peak = np.abs(symmetric[round(distance_km / 4.5) : round(distance_km / 2)]).max()
    return peak / symmetric[300:].std()


def test_the_recorded_seafloor_day_loses_20_db(tmp_path):
    (tmp_path / "sac").mkdir()
    for path in dataset("obs-m08a").glob("2012.063.*"):
        (tmp_path / "sac" / path.name).symlink_to(path)
    (tmp_path / "stations.csv").write_text(
        "network,station,latitude,longitude\n7D,M08A,44.1187,-124.8953\n"
    )
    power = {}
    for seafloor in (False, True):
        raw = {"remove_response": False, "normalization": "none", "whitening": "none"}
        config = write_toml(
            tmp_path / f"{seafloor}.toml",
            {
                "store": {"path": f"{seafloor}"},
                "source": [{"kind": "files", "path": "sac"}],
                "network": {"inventory": "stations.csv"},
                "preprocess": raw | {"band_hz": [0.01, 0.3], "seafloor": seafloor},
                "correlate": {"single_station": True, "components": ["ZZ"]},
                "compute": {"workers": 1},
            },
        )
        ansmon("backfill", "-c", config)
        ansmon("export", "stacks", tmp_path / f"{seafloor}-out", "-c", config)
        (own,) = obspy.read(tmp_path / f"{seafloor}-out" / "*ZZ.sac")
        spectrum = np.abs(np.fft.rfft(own.data * np.hanning(len(own))))
        hz = np.fft.rfftfreq(len(own))
        bands = (hz >= 0.01) & (hz <= 0.05), (hz >= 0.13) & (hz <= 0.3)
        power[seafloor] = np.array([spectrum[inside].sum() for inside in bands])
    ocean_db, microseism_db = 10 * np.log10(power[False] / power[True])
    assert ocean_db > 20
    assert abs(microseism_db) < 0.01
    status = json.loads(ansmon("status", "--json", "-c", config).stdout)
    assert status["stations"]["7D.M08A"]["seafloor_db"] > 20


def under_water(folder, earth):
    """known-earth, with a gauge at S01 and its noise on the vertical: tenfold at 20-50 s."""
    (folder / "sds").mkdir(parents=True)
    random = np.random.default_rng(0)
    for path in sorted((earth / "sds").rglob("*Z.D.*")):
        if ".S01." not in path.name:
            (folder / "sds" / path.name).symlink_to(path)
            continue
        (vertical,) = obspy.read(path)
        hz, pressure = np.fft.rfftfreq(len(vertical)), random.normal(size=len(vertical))
        compliance = cosine_band(hz, (0.018, 0.02, 0.05, 0.052)) * np.exp(0.5j - 9j * hz)
        noise = np.fft.irfft(np.fft.rfft(pressure) * compliance, len(vertical))
        sizes = [np.median(np.abs(band(x, (0.02, 0.05)))) for x in (vertical.data, noise)]
        vertical.data = np.rint(vertical.data + 10 * noise * sizes[0] / sizes[1]).astype(np.int32)
        gauge = vertical.copy()
        gauge.data, gauge.stats.channel = np.rint(1000 * pressure).astype(np.int32), "LDH"
        obspy.Stream([vertical, gauge]).write(folder / "sds" / path.name, "MSEED")
    inventory = obspy.read_inventory(earth / "stations.xml")
    channels = inventory[0][0].channels
    channels.append(channels[0].copy())
    channels[-1].code, channels[-1].response = "LDH", None
    inventory.write(folder / "stations.xml", "STATIONXML")
    return folder / "sds", folder / "stations.xml"


@pytest.fixture(scope="module")
def earth(tmp_path_factory):
    """Makes a config for the store of known-earth's verticals, given a stack method."""
    data, folder = dataset("known-earth"), tmp_path_factory.mktemp("earth")

    def stacked_by(method):
        return configure(folder, data / "sds", data / "stations.xml", method=method)

    ansmon("backfill", "-c", stacked_by("linear"))
    return stacked_by


def test_seafloor_cleaning_recovers_the_stacks_and_leaves_land_stations_alone(tmp_path, earth):
    clean = exported(earth("linear"), SOUND_DAYS)
    files = under_water(tmp_path, dataset("known-earth"))
    found = {}
    for seafloor in (False, True):
        config = configure(tmp_path / str(seafloor), *files, FOUR, seafloor=seafloor)
        stacks = backfilled(config, "--end", "2025-04-03")
        wet = [name for name in stacks if "S01" in name]
        found[seafloor] = [likeness(stacks[name], clean[name], (1 / 40, 1 / 25)) for name in wet]
        for name in stacks.keys() - wet:
            assert likeness(stacks[name], clean[name]) > 0.999999
    assert np.median(found[False]) < 0.5
    assert min(found[True]) > 0.8


def delay_s(trace, reference):
    """Of the surface wave on the causal side."""
    lags_s, distance_km = trace.times() - 400, trace.stats.sac.dist
    inside = (lags_s > distance_km / 4.5 - 10) & (lags_s < distance_km / 2.3 + 10)
    fine = [signal.resample(x.data * inside, 100 * len(x)) for x in (trace, reference)]
    return (signal.correlate(*fine).argmax() - len(fine[0]) + 1) / 100


@pytest.mark.parametrize("method", ["pws", "tf-pws"])
def test_phase_weighting_raises_the_snr_and_keeps_the_arrivals(earth, method):
    linear, weighted = (list(exported(earth(m), SOUND_DAYS).values()) for m in ("linear", method))
    before, after = (np.median(list(map(snr, traces))) for traces in (linear, weighted))
    delays_s = list(map(delay_s, weighted, linear))
    assert after > 1.5 * before
    assert np.abs(delays_s).max() < 0.1


def test_the_robust_stack_ignores_two_spoiled_days_in_ten(tmp_path, earth):
    """On one day S01 and S02 share a loud hum. On another, S01's clock is out by 7 s."""
    data = dataset("known-earth")
    for path in sorted((data / "sds").rglob("XX.S0[12]*Z.D.*")):
        (trace,) = obspy.read(path)
        if path.suffix == ".088":
            hum = np.random.default_rng(1).normal(0, 5 * trace.data.std(), len(trace))
            trace.data += hum.astype(np.int32)
        if path.suffix == ".091" and ".S01." in path.name:
            trace.data = np.roll(trace.data, 7)
        (tmp_path / "spoiled").mkdir(exist_ok=True)
        trace.write(str(tmp_path / "spoiled" / path.name), "MSEED")
    inputs = tmp_path / "spoiled", data / "stations.xml", FOUR[:2]
    ((name, linear),) = backfilled(configure(tmp_path, *inputs)).items()
    robust = exported(configure(tmp_path, *inputs, "robust"))[name]
    sound = ("2025-03-27/2025-03-29", "2025-03-30/2025-04-01", "2025-04-02/2025-04-06")
    parts = [exported(configure(tmp_path, *inputs), days)[name] for days in sound]
    expected = np.average(parts, axis=0, weights=[part.stats.sac.user0 for part in parts])
    assert np.corrcoef(linear.data, expected)[0, 1] < 0.8
    np.testing.assert_allclose(robust.data, expected, atol=1e-5 * np.abs(expected).max())


def test_equalization_halves_the_phase_velocity_error_of_a_fixed_source(tmp_path):
    source = FixedSource(east_km=500, north_km=200, power=5)
    network = Network(hours=48, stations=8, aperture_km=300, fixed_sources=(source,))
    inputs = (
        network.write_sds(tmp_path / "sds"),
        network.write_config(tmp_path).parent / "stations.xml",
    )
    errors = {}
    for equalize in (False, True):
        config = configure(tmp_path / str(equalize), *inputs, equalize=equalize)
        errors[equalize] = phase_errors(backfilled(config).values(), network.earth)
    assert np.median(errors[True]) < 0.5 * np.median(errors[False])


def test_equalization_with_a_late_station_gives_the_batch_result(tmp_path):
    network = Network(hours=3, stations=5, fixed_sources=(FixedSource(400, 100, power=5),))
    network.write_config(tmp_path)
    inputs = tmp_path / "sds", tmp_path / "stations.xml"
    network.write_sds(inputs[0], stations=network.names[1:])
    network.write_sds(inputs[0], network.hours[:1], network.names[:1])
    backfilled(config := configure(tmp_path / "late", *inputs, equalize=True))
    network.write_sds(inputs[0], network.hours[1:], network.names[:1])
    late, batch = backfilled(config), backfilled(configure(tmp_path / "b", *inputs, equalize=True))
    assert len(batch) == 10
    for name, trace in batch.items():
        np.testing.assert_allclose(late[name].data, trace.data, atol=1e-5 * trace.data.max())


def phase_errors(traces, crust):
    """Relative errors of phase velocity: the phase against J0's, at J0's arrival."""
    hz = np.fft.rfftfreq(2048)[1:]
    wavenumber = 2 * np.pi * hz / crust.phase_km_s("rayleigh", np.clip(1 / hz, 3, 50))
    errors = []
    for trace, period_s in product(traces, (6, 8, 10, 15, 20)):
        radians = wavenumber * trace.stats.sac.dist
        path_radians = np.interp(1 / period_s, hz, radians)
        if path_radians > 3 * 2 * np.pi:
            symmetric = np.fft.rfft(np.roll(np.pad(trace.data, (0, 2048 - 801)), -400))[1:].real
            narrow = np.exp(-25 * (hz * period_s - 1) ** 2)
            found, true = (
                np.fft.ifft(np.r_[0, x * narrow], 2048) for x in (symmetric, special.j0(radians))
            )
            arrival = np.abs(true[:400]).argmax()
            errors.append(abs(np.angle(found[arrival] / true[arrival])) / path_radians)
    return errors
