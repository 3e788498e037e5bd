"""Install ansmon outside the checkout, from a wheel and from a git address, and run the demo.

    python benchmarks/install.py [PYTHON...]

It installs the last commit, with dependencies from the package index, for each Python named.
"""

import html
import json
import os
import re
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import suppress
from pathlib import Path
from urllib.parse import urljoin

CHECKOUT = Path(__file__).resolve().parents[1]
PATIENCE_S = 900


def run(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def get(url: str) -> bytes:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(url, timeout=PATIENCE_S) as reply:
        return bytes(reply.read())


def watch_demo(environment: Path) -> str:
    """Until every task has succeeded and there are SNRs. Then load the page, and stop."""
    variables = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    command = [environment / "bin/ansmon", "demo"]
    with subprocess.Popen(
        command, cwd=environment, env=variables, stdout=subprocess.PIPE, text=True
    ) as demo:
        try:
            found = (re.search(r"http://127\.0\.0\.1:\d+/", line) for line in demo.stdout or ())
            url = next(match[0] for match in found if match)
            deadline_s = time.monotonic() + PATIENCE_S
            while True:
                tasks = json.loads(get(url + "api/v1/status"))["daemon"]["tasks"]
                if errors := {name: task["error"] for name, task in tasks.items() if task["error"]}:
                    sys.exit(f"tasks failed: {errors}")
                pairs = get(url + "metrics").count(b"\nansmon_pair_snr{")
                if pairs and all(task["last_success_s"] for task in tasks.values()):
                    break
                if time.monotonic() > deadline_s:
                    sys.exit(f"the demo did not get through its tasks: {tasks}")
                time.sleep(1)
            parts = set(re.findall(r'(?:src|<link[^>]*href)="([^"]+)"', get(url).decode()))
            for part in parts:
                get(urljoin(url, html.unescape(part)))
        finally:
            demo.terminate()
            with suppress(subprocess.TimeoutExpired):
                demo.wait(PATIENCE_S)
            demo.kill()
    if demo.returncode:
        sys.exit(f"the demo exited with {demo.returncode}")
    return (
        f"{len(tasks)} tasks ran, {pairs} SNR series, the page and {len(parts)} of its parts load"
    )


def main() -> None:
    for python in sys.argv[1:] or [sys.executable]:
        with tempfile.TemporaryDirectory() as folder:
            environment, address = Path(folder, "venv"), f"git+{CHECKOUT.as_uri()}"
            run(python, "-m", "venv", environment)
            pip = environment / "bin/pip", "--quiet", "--disable-pip-version-check"
            run(*pip, "wheel", "--no-deps", "--wheel-dir", folder, address)
            for kind, source in (("wheel", next(Path(folder).glob("*.whl"))), ("git", address)):
                run(*pip, "install", source)
                print(f"{run(python, '-V').strip()}, {kind}: {watch_demo(environment)}", flush=True)
                run(*pip, "uninstall", "--yes", "ansmon")


if __name__ == "__main__":
    main()
