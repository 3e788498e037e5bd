"""How fast the metrics and the status page answer with 114 simulated stations.

    python -m benchmarks.page FOLDER

The first run fills FOLDER with three days of data and their store, which takes some minutes.
"""

import html
import json
import re
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from pathlib import Path
from urllib.parse import urljoin

import numpy as np
import psutil
import requests

from tests.support.networks import Network
from tests.support.stores import ANY_PORT, process, wait_until

STATIONS, START, DAYS = 114, date(2025, 3, 30), 3
BROWSER_CONNECTIONS = 6
VISITORS = 4


def run(*arguments: object) -> str:
    command = [sys.executable, "-m", "ansmon", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def prepare(folder: Path) -> Path:
    if not (config := folder / "config.toml").exists():
        network = Network(24 * DAYS, stations=STATIONS, aperture_km=700, local_power=1, start=START)
        network.write(
            folder,
            network={"end": START + timedelta(DAYS)},
            correlate={"max_lag_s": 500},
            dispersion={"velocity_km_s": [2, 4.5], "periods_s": [5, 8, 10, 15, 20]},
            compute={"workers": 2},
            http=ANY_PORT,
        )
        run("backfill", "-c", config)
    run("measure", "-c", config)
    return config


def get(url: str) -> requests.Response:
    with requests.Session() as session:
        session.trust_env = False
        return session.get(url, timeout=120)


def visit(url: str) -> tuple[float, float]:
    """Seconds until the page has come, and until all of its figures have."""
    began_s = time.monotonic()
    (page := get(url)).raise_for_status()
    page_s = time.monotonic() - began_s
    links = re.findall(r'<img src="([^"]*figure/[^"]*)"', page.text)
    with ThreadPoolExecutor(BROWSER_CONNECTIONS) as browser:
        for reply in browser.map(get, (urljoin(url, html.unescape(link)) for link in links)):
            reply.raise_for_status()
    return page_s, time.monotonic() - began_s


def report(label: str, times_s: list[tuple[float, float]]) -> None:
    page_s, whole_s = np.transpose(times_s)
    print(
        f"{label}: the page in {1000 * np.median(page_s):.0f} ms (at most "
        f"{1000 * page_s.max():.0f}), with its figures in {np.median(whole_s):.2f} s (at most "
        f"{whole_s.max():.2f}); {len(times_s)} visits"
    )


def during_backfill(config: Path, url: str, pairs: list[str], visitors: int) -> None:
    for day_file in sorted(config.parent.glob("data/days/*/*.h5"))[1:]:
        day_file.unlink()  # so that there is something to correlate
    scrapes_s, visits_s, done = [], [], threading.Event()

    def browse() -> None:
        while not done.is_set():
            visits_s.append(visit(pairs.pop()))

    with (
        process("backfill", "--refetch", "-c", config) as backfill,
        ThreadPoolExecutor(visitors) as crowd,
    ):
        browsing = [crowd.submit(browse) for _ in range(visitors)]
        while backfill.poll() is None:
            began_s = time.monotonic()
            get(url + "metrics").raise_for_status()
            scrapes_s.append(time.monotonic() - began_s)
            time.sleep(0.1)
        done.set()
        for visitor in browsing:
            visitor.result()
    assert backfill.returncode == 0
    median, high, most = 1000 * np.percentile(scrapes_s, [50, 99, 100])
    print(
        f"/metrics during a backfill, {visitors} browsing: median {median:.0f} ms, "
        f"99 % within {high:.0f}, at most {most:.0f}; {len(scrapes_s)} scrapes"
    )
    report(f"a new pair during a backfill, {visitors} browsing", visits_s)


def main() -> None:
    config = prepare(Path(sys.argv[1]))

    def status() -> dict:
        return json.loads(run("status", "--json", "-c", config))

    with process("run", "-c", config) as daemon:
        url = wait_until(lambda: (status()["daemon"] or {}).get("url"))
        tasks = lambda: get(url + "api/v1/status").json()["daemon"]["tasks"].values()  # noqa: E731
        wait_until(lambda: all(task["last_success_s"] for task in tasks()), 1800)
        names = list(status()["stations"])
        pairs = [f"{url}pair/{a}_{b}" for a in names for b in names if a < b]
        np.random.default_rng(0).shuffle(pairs)
        print(f"{len(names)} stations; load average {psutil.getloadavg()[0]:.1f}")
        before = set(psutil.Process(daemon.pid).children())
        report("the very first visit, to a pair", [visit(pairs.pop())])
        workers = set(psutil.Process(daemon.pid).children()) - before
        began_s = sum(sum(worker.cpu_times()[:2]) for worker in workers)
        report("a new pair", [visit(pairs.pop()) for _ in range(10)])
        used_s = sum(sum(worker.cpu_times()[:2]) for worker in workers) - began_s
        print(f"processor time for a pair's figures: {used_s / 10:.2f} s")
        report("the network", [visit(url)])
        report("the network again", [visit(url) for _ in range(5)])
        sizes = ", ".join(f"{worker.memory_info().rss / 1e6:.0f} MB" for worker in workers)
        print(f"the figure workers: {sizes}")
        for visitors in (1, VISITORS):
            during_backfill(config, url, pairs, visitors)


if __name__ == "__main__":
    main()
