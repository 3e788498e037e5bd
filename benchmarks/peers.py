"""Time whole `ansmon backfill` processes beside the peers, in one run.

    python benchmarks/peers.py BENCH WORK

BENCH holds the peers' harness (make_workload.py, run_peers.py), which needs `uv` on PATH.
Workloads and the peers' environments are kept in WORK.
"""

import argparse
import json
import shutil
import statistics
import subprocess
import sys
from pathlib import Path

from workloads import check_lags, timed_command, warm, write_job

FIGURES = ("wall_s", "cpu_s", "peak_rss_mib")


def time_ansmon(workload: Path, folder: Path, cores: int, repeats: int) -> list[dict]:
    results = []
    for _ in range(repeats):
        shutil.rmtree(folder, ignore_errors=True)
        warm(workload)
        results.append(timed_command("backfill", "-c", write_job(workload, folder, cores)))
        check_lags(workload, folder / "data")
    return results


def time_peer(peer: str, bench: Path, workload: Path, cache: Path, cores: int) -> dict:
    command = [sys.executable, bench / "run_peers.py", peer, workload, "--cache", cache]
    command += ["--cores", str(cores), "--timeout", "3000"]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bench", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--workloads", nargs="+", default=["W1", "W2"])
    parser.add_argument("--peers", nargs="*", default=["noisepy", "msnoise"])
    parser.add_argument("--days", type=int, default=4)
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3, help="of ansmon, beside each peer")
    options = parser.parse_args()
    work, met = options.work.resolve(), True
    for name in options.workloads:
        if not (workload := work / name).exists():
            command = [sys.executable, options.bench / "make_workload.py", workload]
            subprocess.run([*command, "--preset", name, "--days", str(options.days)], check=True)
        before = time_ansmon(workload, work / "run", options.cores, options.repeats)
        print(name, "ansmon", json.dumps(before[-1]), flush=True)
        for peer in options.peers:
            theirs = time_peer(peer, options.bench, workload, work / "peers", options.cores)
            # A shared machine's speed drifts, so ansmon is timed on both sides of each peer.
            after = time_ansmon(workload, work / "run", options.cores, options.repeats)
            ours = {key: statistics.median(run[key] for run in before + after) for key in FIGURES}
            before = after
            ratios = {key: theirs[key] / ours[key] for key in FIGURES}
            cells = (f"{k} {ours[k]:.1f}, {theirs[k]} ({ratios[k]:.1f}x)" for k in FIGURES)
            print(name, f"ansmon, {peer}:", "; ".join(cells), flush=True)
            met &= min(ratios["wall_s"], ratios["cpu_s"]) >= 8
            met &= peer != "noisepy" or ratios["peak_rss_mib"] >= 2
    sys.exit(0 if met else "the goal of 8 times the speed in half of NoisePy's memory was missed")


if __name__ == "__main__":
    main()
