"""What each day was last made from, and when to ask for it again.

It only saves work: without it every day is checked against its file once more.
"""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ansmon.base.database import open_index
from ansmon.base.errors import StoreError
from ansmon.base.times import HOUR_S

_SCHEMA = """
CREATE TABLE IF NOT EXISTS days (
    day INTEGER PRIMARY KEY, request TEXT, local TEXT, revision TEXT, windows INT,
    outcome TEXT, tries INT, first_s REAL, last_s REAL
);
"""
_FIRST_AND_LONGEST_WAIT_S = {"failed": (5, 600), "incomplete": (30, 6 * HOUR_S)}


class Attempt(NamedTuple):
    day: int
    request: str
    """The fingerprint of the hours, metadata and settings."""
    local: str
    """The fingerprint of the local files."""
    revision: str
    windows: int
    outcome: str
    """`complete`, `incomplete` or `failed`."""
    tries: int
    first_s: float
    last_s: float

    def retry_due(self, now_s: float) -> bool:
        first_s, longest_s = _FIRST_AND_LONGEST_WAIT_S[self.outcome]
        wait_s = min(first_s * 2 ** min(self.tries - 1, 20), longest_s)
        return not 0 <= now_s - self.last_s < wait_s  # the clock may have been set back


class Ledger:
    def __init__(self, path: Path) -> None:
        self._database = open_index(path, _SCHEMA)
        rows = self._database.execute("SELECT * FROM days")
        self.attempts = {row[0]: Attempt(*row) for row in rows}

    def record(self, attempt: Attempt) -> None:
        self.attempts[attempt.day] = attempt
        with suppress(StoreError), self._database as database:  # a full disk shows elsewhere
            database.execute("INSERT OR REPLACE INTO days VALUES (?,?,?,?,?,?,?,?,?)", attempt)

    def close(self) -> None:
        self._database.close()
