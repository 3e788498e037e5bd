from types import SimpleNamespace

import numpy as np
import pytest

from ansmon.demo.simulated_archive import SimulatedArchive
from tests.support.archive import MemoryArchive
from tests.support.networks import Network


@pytest.fixture(params=["simulated", "memory"])
def world(request):
    """Six hours of three stations in either archive, and a clock that stands after the fourth."""
    network = Network(hours=6, stations=3)
    world = SimpleNamespace(network=network, now_s=network.start_s + 4 * 3600)
    if request.param == "simulated":
        world.archive = SimulatedArchive(network, lambda: world.now_s)
    else:
        world.archive = MemoryArchive(lambda: world.now_s)
        world.archive.add(network.miniseed())

    def check(stream, ids, start_s, end_s):
        """The stream has these channels, without gaps, and true samples in this range."""
        assert sorted(trace.id for trace in stream.merge(-1)) == ids
        for trace in stream:
            station, channel = trace.id[:6], network.channels.index(trace.id[7:])
            true = np.hstack([network.counts(station, hour)[channel] for hour in network.hours])
            first = round(network.start_s + start_s - trace.stats.starttime.timestamp)
            assert np.array_equal(trace.data[first : first + end_s - start_s], true[start_s:end_s])

    world.check = check
    return world
