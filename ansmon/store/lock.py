"""The lock that makes one process the store's writer. The kernel frees it when that one dies."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from ansmon.base.errors import StoreError
from ansmon.base.text import printable

_PATIENCE_S = 1.0


class Holder(NamedTuple):
    command: str
    process: str


class StoreBusyError(StoreError):
    """Another process is the writer."""


def holder_of(root: Path) -> Holder | None:
    try:
        with (root / "lock").open() as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                command, _, process = printable(file.read(100)).partition(" ")
                return Holder(command, process)
    except (FileNotFoundError, NotADirectoryError):
        pass
    return None


@contextmanager
def locked(root: Path, command: str) -> Iterator[None]:
    descriptor = os.open(root / "lock", os.O_RDWR | os.O_CREAT, 0o666)
    try:
        deadline_s = time.monotonic() + _PATIENCE_S  # a reader may be looking for the holder
        while not _try_lock(descriptor):
            if time.monotonic() > deadline_s:
                holder = holder_of(root) or Holder("", "unknown")
                raise StoreBusyError(
                    f"the store {root} is locked by another ansmon, which is already running "
                    f"(`{holder.command}`, process {holder.process}): stop it, or wait for it"
                )
            time.sleep(0.05)
        # Overwritten in place, which works on a full disk too.
        os.pwrite(descriptor, f"{command} {os.getpid()}".ljust(40).encode(), 0)
        yield
    finally:
        os.close(descriptor)


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
