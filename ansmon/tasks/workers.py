"""Running tasks in this process, in worker processes, or on a Dask cluster."""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any, TypeVar

from ansmon.base.errors import AnsmonError, UsageError
from ansmon.config.sections import ComputeSettings
from ansmon.tasks.threads import map_in_order

Job = TypeVar("Job")
Product = TypeVar("Product")

_TRIES_AFTER_A_DEATH = 2
_ROUNDS_IN_A_LIFE = 200
"""A round begins when an idle pool is given work."""
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_PARENTS_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class WorkerDiedError(AnsmonError):
    def __str__(self) -> str:
        return "a worker process died: if memory ran out, lower compute.workers"


def _keep_freed_memory() -> None:
    """glibc returns each hour's arrays to the kernel, and getting them back costs a fifth more."""
    with suppress(AttributeError, OSError):
        set_option = ctypes.CDLL(None).mallopt
        set_option(_M_MMAP_THRESHOLD, 32 << 20)
        set_option(_M_TRIM_THRESHOLD, 64 << 20)


def _start_worker(niceness: int) -> None:
    _keep_freed_memory()
    # The parent decides when work stops, also when a signal is sent to the whole group.
    for number in _PARENTS_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    os.nice(niceness)
    threading.Thread(target=_die_with_parent, daemon=True).start()


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _submit(pool: Executor, work: Callable[..., Product], *arguments: Any) -> Future[Product]:
    """A new worker inherits the blocked signals, so that none kills it before it ignores them."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _PARENTS_SIGNALS)
    try:
        return pool.submit(work, *arguments)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


_inherited: list[Callable[[Any], Any]] = []


def _start_fork(work: Callable[[Any], Any]) -> None:
    _start_worker(0)
    _inherited.append(work)


def _do_inherited(job: Any) -> Any:
    return _inherited[-1](job)


def map_forks(work: Callable[[Job], Product], jobs: list[Job], processes: int) -> Iterator[Product]:
    """In order, in copies of this process. `work` is not pickled, and must not use HDF5."""
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("fork"), _start_fork, (work,))
    try:
        yield from map_in_order(pool, _do_inherited, jobs, 2 * processes)
    except BrokenProcessPool:
        raise WorkerDiedError from None


class ProcessPool:
    """Starts its processes when they are first needed, and again after one has died.

    They are also replaced now and then, so that no library's caches grow for years.
    """

    def __init__(self, size: int, niceness: int = 0) -> None:
        self._size, self._niceness = size, niceness
        self._pool: ProcessPoolExecutor | None = None
        self._lock, self._closed = threading.Lock(), False
        self._unfinished: list[Future[Any]] = []
        self._rounds = 0

    def submit(self, work: Callable[..., Product], *arguments: Any) -> Future[Product]:
        with self._lock:
            if self._closed:
                raise AnsmonError("ansmon is stopping")
            self._unfinished = [future for future in self._unfinished if not future.done()]
            self._rounds += not self._unfinished
            if self._rounds > _ROUNDS_IN_A_LIFE:
                self._kill()
            try:
                future = _submit(self._started(), work, *arguments)
            except BrokenProcessPool:
                self._kill()
                future = _submit(self._started(), work, *arguments)
            self._unfinished.append(future)
            return future

    def _started(self) -> ProcessPoolExecutor:
        if self._pool is None:
            # A fork saves the imports, and is safe while no other thread can be using HDF5.
            alone = sys.platform == "linux" and threading.active_count() == 1
            context = multiprocessing.get_context("fork" if alone else "spawn")
            self._pool = ProcessPoolExecutor(self._size, context, _start_worker, (self._niceness,))
            self._rounds = 0
        return self._pool

    def run(self, work: Callable[..., Product], *arguments: Any) -> Product:
        try:
            return self.submit(work, *arguments).result()
        except BrokenProcessPool:
            raise WorkerDiedError from None

    def _kill(self) -> None:
        if (pool := self._pool) is not None:
            self._pool = None
            processes = list(pool._processes.values())  # public only from Python 3.14
            for process in processes:
                process.kill()
            deadline_s = time.monotonic() + 0.5  # on a busy machine, even dying waits its turn
            for process in processes:
                process.join(max(0, deadline_s - time.monotonic()))
            pool.shutdown(wait=False, cancel_futures=True)

    def close(self) -> None:
        """At once: no task has anything to finish that the store would miss."""
        with self._lock:
            self._closed = True
            self._kill()


class Workers:
    def __init__(self, compute: ComputeSettings, *, isolated: bool) -> None:
        """`isolated` keeps all work out of this process, so that it stays responsive."""
        self._compute, self._isolated = compute, isolated
        self._pool = ProcessPool(compute.cores, niceness=5 if isolated else 0)
        self._client: Any = None

    def threads_for(self, job: int, jobs: int) -> int:
        """The jobs of a last round that does not fill the cores share them all."""
        left_over = jobs % (cores := self._compute.cores)
        return 1 if self._compute.dask or job < jobs - left_over else cores // left_over

    def map_locally(self, work: Callable[[Job], Product], jobs: list[Job]) -> list[Product]:
        if self._compute.cores < 2 and not self._isolated:
            return list(map(work, jobs))
        try:
            return [future.result() for future in [self._pool.submit(work, job) for job in jobs]]
        except BrokenProcessPool:
            raise WorkerDiedError from None

    def run(
        self, work: Callable[[Job], Product], jobs: Iterable[Job], count: int
    ) -> Iterator[tuple[Job, Product | Exception]]:
        """Each job with its product or its error, as they finish. Few are in flight at a time."""
        if self._compute.dask:
            cluster = self._cluster()
            yield from _run_bounded(lambda job: cluster.submit(work, job), jobs, self._cluster_room)
        elif self._isolated or min(count, self._compute.cores) > 1:
            cores = self._compute.cores
            yield from _run_bounded(lambda job: self._pool.submit(work, job), jobs, lambda: cores)
        else:
            _keep_freed_memory()
            for job in jobs:
                try:
                    product = work(job)
                except Exception as error:
                    yield job, error
                else:
                    yield job, product

    def _cluster(self) -> Executor:
        try:
            from distributed import Client
        except ImportError:
            raise UsageError("compute.dask needs Dask: install ansmon[cluster]") from None
        if self._client is None or self._client.status != "running":
            try:
                self._client = Client(self._compute.dask, timeout=15, set_as_default=False)
            except OSError as error:
                address = self._compute.dask
                raise AnsmonError(f"cannot reach the Dask scheduler {address}: {error}") from None
        executor: Executor = self._client.get_executor(pure=False)
        return executor

    def _cluster_room(self) -> int:
        return 1 + max(1, int(sum(self._client.nthreads().values())))

    def close(self) -> None:
        self._pool.close()
        if self._client is not None:
            with suppress(OSError):
                self._client.close(timeout=2)


def _run_bounded(
    submit: Callable[[Job], Future[Product]], jobs: Iterable[Job], room: Callable[[], int]
) -> Iterator[tuple[Job, Product | Exception]]:
    waiting = iter(jobs)
    running: dict[Future[Product], tuple[Job, int]] = {}
    while True:
        for _ in range(room() - len(running)):
            if (job := next(waiting, None)) is not None:
                running[submit(job)] = job, 0
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            job, deaths = running.pop(future)
            try:
                product = future.result()
            except BrokenProcessPool:
                if deaths < _TRIES_AFTER_A_DEATH:
                    running[submit(job)] = job, deaths + 1
                else:
                    yield job, WorkerDiedError()
            except Exception as error:
                yield job, error
            else:
                yield job, product
