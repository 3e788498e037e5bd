import os
from contextlib import closing

from ansmon.tasks.workers import ProcessPool


def test_an_idle_pool_replaces_its_processes_now_and_then(monkeypatch):
    monkeypatch.setattr("ansmon.tasks.workers._ROUNDS_IN_A_LIFE", 2)
    with closing(ProcessPool(1)) as pool:
        process_ids = [pool.run(os.getpid) for _ in range(6)]
    assert process_ids[0] == process_ids[2] != process_ids[3] == process_ids[5]
