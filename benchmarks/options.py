"""The processor time of each specialist option, on random arrays at 1 Hz with lags to 400 s.

python benchmarks/options.py
"""

import os
import time
from functools import partial

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from ansmon.noise.equalize import equalize
from ansmon.noise.recipe import Recipe
from ansmon.noise.seafloor import remove_seafloor_noise
from ansmon.noise.settings import CorrelateSettings, PreprocessSettings
from ansmon.noise.spectra import SpectraMaker
from ansmon.noise.stacking import combine_days

BAND_HZ = (0.02, 0.3)
RANDOM = np.random.default_rng(0)


def report(name, work):
    spent_s = []
    for _ in range(7):
        began_s = time.process_time()
        work()
        spent_s.append(time.process_time() - began_s)
    print(f"{name:55} {1000 * min(spent_s):7.2f} ms")


def maker(method="cross", **preprocess):
    settings = PreprocessSettings(sample_rate_hz=1, band_hz=BAND_HZ, **preprocess)
    return SpectraMaker(Recipe(settings, CorrelateSettings(method=method, max_lag_s=400)))


def noise(*shape):
    return RANDOM.standard_normal(shape, np.float32)


def main():
    plain = maker()
    hour, hz = plain.transform(noise(3, 4, 1800)), plain.frequencies_hz
    for name, made in {
        "default": plain,
        "frequency-time": maker(normalization="frequency-time"),
        **{method: maker(method) for method in ("coherence", "phase")},
    }.items():
        report(f"weights of a station-hour: {name}", partial(made.weighted, hour[:, :3]))
    report(
        "weights of a station-hour: added by deconvolution",
        partial(plain.as_source, plain.weighted(hour[:, :3])),
    )
    channels = hour[:, 0], hour[:, 1:3], hour[:, 3]
    report("seafloor, a station-hour", partial(remove_seafloor_noise, *channels, hz, 2000))
    hz = hz[plain.recipe.bins]
    for stations in (10, 100):
        places_km = 150 * noise(stations, 2)
        wave = noise(3, 2 * len(hz)).view(np.complex64)
        source = 3 * wave * np.exp(-2j * np.pi * hz * places_km[:, :1, None, None] / 3)
        spectra = noise(stations, 3, 3, 2 * len(hz)).view(np.complex64) + source.astype("c8")
        report(
            f"equalize, an hour of {stations} stations", partial(equalize, spectra, hz, places_km)
        )
    for days in (30, 365):
        means, windows = noise(days, 1, 1, 801), np.full((days, 1, 1), 72)
        for method in ("pws", "tf-pws", "robust"):
            work = partial(combine_days, method, means, windows, 1, BAND_HZ)
            report(f"{method}, one correlation of {days} days", work)


if __name__ == "__main__":
    main()
