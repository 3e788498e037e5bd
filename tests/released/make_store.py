"""How `store-0.1.0.tar.gz` was made: a store of simulated data, and what release 0.1.0 gave for it.

It must be run with the code of commit 9dc57f0, as `python -m tests.released.make_store`. The
fixture is never remade: it stands for the stores that users have. A later release adds its own.

The tests import the scenario, to write the same raw records and config.
"""

import gzip
import io
import shutil
import subprocess
import sys
import tarfile
import tempfile
from datetime import date
from pathlib import Path

import numpy as np

import ansmon as api
from tests.support.commands import ansmon
from tests.support.networks import Fault, Network, VelocityChange

COMMIT = "9dc57f0"
ARCHIVE = Path(__file__).parent / "store-0.1.0.tar.gz"

START = date(2025, 1, 24)
HOURS_OF_DAY = range(10, 14)  # two in each half
BATCHES = (
    ("2025-01-24", "2025-01-25", "2025-01-26", "2025-02-03", "2025-02-06"),
    ("2025-02-10", "2025-02-14", "2025-02-20"),
    ("2025-03-12", "2025-04-01"),
    ("2025-04-02", "2025-04-03"),
)
"""Each is backfilled and then measured."""
DAYS = tuple(day for batch in BATCHES for day in batch)
SEALED_MONTH = "2025-02"  # January holds the reference, and March is too recent
SEALED_STEP = "2025-02-09"
"""Where the first 16 days end, which is inside a sealed span."""
STALE_DAY, MENDED, DESELECTED = "2025-04-02", "XX.S02", "XX.S03"
"""That day's pair of these two still holds the records from before they were mended."""

STACKS = (
    *("all", "rolling-7d", SEALED_MONTH, "2025-02-01/2025-02-14", "2025-02-14/2025-03-01"),
    *("2025-01-25", STALE_DAY, "2025-04-03T12:00/2025-04-04T00:00"),
)
TABLES = ("dvv", "stations", "convergence")


def _age(day):
    return (date.fromisoformat(day) - START).days


def _network(*faults):
    clock = Fault(
        "XX.S01", clock_offset_s=1, start_day=_age("2025-02-14"), end_day=_age("2025-03-01")
    )
    return Network(
        stations=3,
        aperture_km=80,
        start=START,
        scattered_power=0.5,
        local_power=0.02,
        faults=(clock, *faults),
        changes=(VelocityChange(-0.3, start_day=_age("2025-02-06")),),
    )


NETWORK = _network()
SECTIONS = {
    "store": {"keep_days": 30},
    "preprocess": {"band_hz": [0.1, 0.4]},
    "correlate": {"max_lag_s": 150, "components": ["ZZ"]},
    "stack": {"unit_hours": 12, "unit_keep_days": 10, "rolling_days": [7]},
    "quality": {"converged_snr": 4},
    "dispersion": {"periods_s": [4, 5], "min_wavelengths": 1, "min_snr": 3},
    "monitor": {"reference": "2025-01-24/2025-01-27", "window_days": 1, "coda_s": [25, 120]},
    "imaging": {"enabled": False},
    "correction": [
        {
            "station": "XX.S01",
            "start": date(2025, 2, 14),
            "end": date(2025, 3, 1),
            "clock_offset_s": 1,
        }
    ],
}


def write_config(folder, **sections):
    return NETWORK.write_config(folder, **SECTIONS | sections)


def write_records(folder, days, network=NETWORK, stations=None):
    hours = [network.hours.start + 24 * _age(day) + hour for day in days for hour in HOURS_OF_DAY]
    network.write_sds(folder / "sds", hours, stations)


def read_stack(store, name):
    """Through the public API. Each array has a row for each pair."""
    with api.open_store(store).stack(name) as stack:
        found = [stack.correlation(*pair) for pair in stack.pairs]
    fields = ("station_a", "station_b", "windows", "distance_km", "lags_s", "data")
    return {field: np.array([getattr(each, field) for each in found]) for field in fields}


def stack_file(folder, name):
    return folder / "given" / f"{name.replace('/', '_').replace(':', '')}.npz"


def _write_store(folder):
    config, wrong = write_config(folder), _network(Fault(MENDED, clock_offset_s=2))
    for batch in BATCHES:
        for day in batch:
            write_records(folder, [day], wrong if day == STALE_DAY else NETWORK)
        ansmon("backfill", "-c", config)
        ansmon("measure", "-c", config)
    for path in folder.glob(f"sds/**/{MENDED}.*.{date.fromisoformat(STALE_DAY):%Y.%j}"):
        path.unlink()
    write_records(folder, [STALE_DAY], stations=[MENDED])
    others = [name for name in NETWORK.names if name != DESELECTED]
    ansmon("backfill", "-c", write_config(folder, network={"select": others}))
    ansmon("measure", "-c", write_config(folder))
    return config


def _write_given(folder, config):
    given = folder / "given"
    given.mkdir()
    for name in STACKS:
        np.savez(stack_file(folder, name), **read_stack(folder / "data", name))
    (given / "stack_names.txt").write_text("\n".join(api.open_store(folder / "data").stack_names()))
    for kind in TABLES:
        ansmon("export", kind, given / f"{kind}.csv", "-c", config)
    ansmon("plot", "convergence", given / "convergence-figure.csv", "-c", config)


def _pack(folder):
    for name in ("sds", "data/index", "data/cache"):
        shutil.rmtree(folder / name, ignore_errors=True)
    (folder / "data/lock").unlink(missing_ok=True)
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for path in sorted(path for path in folder.rglob("*") if path.is_file()):
            content = path.read_bytes()
            if path.suffix == ".json":
                content = content.replace(bytes(folder), b"/srv/ansmon")
            assert folder.name.encode() not in content, path
            member = tarfile.TarInfo(path.relative_to(folder).as_posix())  # no owner and no time
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    ARCHIVE.write_bytes(gzip.compress(packed.getvalue(), mtime=0))


def main():
    if ARCHIVE.exists():
        sys.exit(f"{ARCHIVE.name} is never remade")
    code = Path(api.__file__).parent
    if subprocess.run(["git", "diff", "--quiet", COMMIT, "--", "."], cwd=code).returncode:
        sys.exit(f"this needs the code of commit {COMMIT}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        _write_given(folder, _write_store(folder))
        _pack(folder)


if __name__ == "__main__":
    main()
