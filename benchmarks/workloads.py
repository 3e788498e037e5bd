"""The job on which ansmon is compared with its peers, and whole processes timed on it."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

import ansmon

JOB = """
[store]
path = {store}
[[source]]
kind = "files"
path = {waveforms}
[network]
inventory = {inventory}
[preprocess]
sample_rate_hz = 5
band_hz = [0.02, 2]
normalization = "one-bit"
whitening = "exact"
[correlate]
window_s = 1800
overlap = 0
max_lag_s = 300
components = {components}
[compute]
workers = {cores}
[http]
listen = "127.0.0.1:0"
"""


def write_job(workload: Path, folder: Path, cores: int) -> Path:
    vertical = json.loads((workload / "expected.json").read_text())["components"] == "Z"
    values = {
        "store": folder / "data",
        "waveforms": workload / "sds",
        "inventory": workload / "stations.xml",
        "components": ["ZZ"] if vertical else "all",
        "cores": cores,
    }
    folder.mkdir(parents=True, exist_ok=True)
    text = JOB.format_map({key: json.dumps(value, default=str) for key, value in values.items()})
    (folder / "config.toml").write_text(text)
    return folder / "config.toml"


def warm(workload: Path) -> None:
    for path in workload.glob("sds/*/*/*/*/*"):
        path.read_bytes()


def timed_command(*arguments: object) -> dict:
    """Wall time, and the processor time and summed peak RSS of the whole process tree."""
    command = [str(Path(sys.executable).with_name("ansmon")), *map(str, arguments)]
    began_s, peak_bytes = time.monotonic(), 0
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    tree, ticks = [], 0
    while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
        if ticks % 10 == 0:
            with suppress(psutil.Error):
                root = psutil.Process(child.pid)
                tree = [root, *root.children(recursive=True)]
                peak_bytes = max(peak_bytes, sum(p.memory_info().rss for p in tree))
        time.sleep(0.01)
        ticks += 1
    wall_s, (_, status, usage) = time.monotonic() - began_s, ended
    child.returncode, log = os.waitstatus_to_exitcode(status), child.stderr.read()
    if child.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{log}")
    return {
        "wall_s": round(wall_s, 2),
        "cpu_s": round(usage.ru_utime + usage.ru_stime, 2),
        "peak_rss_mib": round(max(peak_bytes / 2**20, usage.ru_maxrss / 2**10)),
        "stages": next(
            (line.split("time: ")[1] for line in log.splitlines() if "time: " in line), ""
        ),
    }


def check_lags(workload: Path, store: Path) -> None:
    """Every day holds every pair, with all its windows, and each ZZ peak is at its known lag."""
    expected = json.loads((workload / "expected.json").read_text())
    stack = ansmon.open_store(store).stack("all")
    assert len(stack.pairs) == len(expected["zz_lag_s"]), "pairs are missing"
    for name, lag_s in expected["zz_lag_s"].items():
        found = stack.correlation(*name.split("-"))
        assert found.windows == 48 * expected["days"], f"{name} has {found.windows} windows"
        assert abs(found.lags_s[found.data.argmax()] - lag_s) <= 0.2, f"{name} peaks elsewhere"
