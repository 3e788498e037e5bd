"""How long work reports on itself."""

from collections.abc import Callable

Progress = Callable[[int, int], None]
"""Told how many steps are done, and of how many."""


def no_progress(done: int, total: int) -> None:
    """For work that nobody watches."""
