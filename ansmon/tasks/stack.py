"""The task that follows each change of the day files."""

from ansmon.tasks import coverage, restack, retention
from ansmon.tasks.workspace import Workspace


def update(space: Workspace) -> None:
    coverage.update(space)
    retention.expire_units(space)
    restack.update(space)
