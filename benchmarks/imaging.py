"""Time and memory of `ansmon tomo` and `ansmon invert` on simulated tables.

Run from the repository's root: python -m benchmarks.imaging
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ansmon.base.tables import join_tables, select_rows
from tests.support.surveys import Survey, judge_profile, layered_curve, load, save


def run(label, *arguments, **environment):
    began_s = time.perf_counter()
    command = [sys.executable, "-m", "ansmon", *map(str, arguments)]
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL, env=os.environ | environment)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    print(
        f"{label}: {time.perf_counter() - began_s:.1f} s, "
        f"{usage.ru_utime + usage.ru_stime:.1f} s of processor, {usage.ru_maxrss / 1e6:.2f} GB",
        flush=True,
    )


def tomo(folder, survey, periods_s):
    paths = join_tables([survey.paths(period_s) for period_s in periods_s])
    wild = survey.rng.random(len(paths["period_s"])) < 0.02
    paths["velocity_km_s"][wild] *= survey.rng.uniform(0.85, 1.15, wild.sum())
    label = f"tomo, {len(periods_s)} × {len(wild) // len(periods_s):,} paths"
    run(label, "tomo", save(paths, folder / "paths.csv"), folder / "maps.csv")
    maps = load(folder / "maps.csv")
    cells = select_rows(maps, maps["period_s"] == periods_s[0])
    print(f"  {len(cells['lat']):,} cells, RMS error {survey.error_percent(cells):.2f} %")


def invert(folder):
    crust = ([2, 12, 18, 0], [2.5, 3.4, 3.8, 4.5])
    curve = save(layered_curve(*crust, [5, 6, 8, 10, 12, 15, 20, 25, 30]), folder / "curve.csv")
    for label in ("invert, first run", "invert, later runs"):
        run(label, "invert", curve, folder / "profile.csv", NUMBA_CACHE_DIR=str(folder))
    print(f"  mean error {judge_profile(load(folder / 'profile.csv'), *crust)[0]:.1f} %")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        tomo(Path(name), Survey(114, size_deg=10, waves=3), np.arange(6, 35))
        tomo(Path(name), Survey(530, size_deg=20, waves=6), [10])
        invert(Path(name))
