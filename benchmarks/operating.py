"""The state machine of tests/support/operating.py, for as long as you like, on simulated data.

python -m benchmarks.operating [--minutes 30] [--seed 0]

Each run plays up to 40 random steps of an operator on one store. The first that breaks a promise
is printed, and ends the benchmark.
"""

import argparse
import logging
import os
import time
from itertools import count


def main():
    from hypothesis import HealthCheck, Phase, seed, settings
    from hypothesis.stateful import invariant, run_state_machine_as_test

    from tests.support.operating import SEEN, Operator

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.raiseExceptions = False  # the commands' log outlives the streams that capture it
    rules = settings(
        max_examples=6,
        stateful_step_count=40,
        phases=[Phase.generate],
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    deadline_s = time.monotonic() + 60 * options.minutes
    for number in count(1000 * options.seed):
        if time.monotonic() > deadline_s:
            break

        @seed(number)
        class Counted(Operator):
            @invariant()
            def count_steps(self):
                SEEN["steps"] += 1

        run_state_machine_as_test(Counted, settings=rules)
        print(f"seed {number}: {dict(sorted(SEEN.items()))}", flush=True)


if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    main()
