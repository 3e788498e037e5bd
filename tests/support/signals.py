"""Signals that are known at every instant, and the records that a digitiser makes of them."""

import numpy as np

from ansmon.network.records import Record
from ansmon.noise.assemble import assemble

HOUR_START_NS = 1_735_689_600 * 10**9


def as_records(samples, rate_hz, start_s=0.0, *, true_rate_hz=None, length=400):
    """Records labelled `rate_hz`, with correct times rounded to miniSEED 2's 0.1 ms."""
    return [
        Record(
            "XX.S01",
            ".BHZ",
            HOUR_START_NS + round((start_s + first / (true_rate_hz or rate_hz)) * 1e4) * 10**5,
            rate_hz,
            samples[first : first + length],
        )
        for first in range(0, len(samples), length)
    ]


def assemble_hour(records, max_gap_s=1):
    return assemble(records, HOUR_START_NS, 3600, max_gap_s)


def noise(count, size=1000, seed=0):
    return np.rint(np.random.default_rng(seed).normal(0, size, count)).astype(np.int32)
