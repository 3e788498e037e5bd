"""The recorded and known-answer data sets, which are not part of the repository."""

import os
from pathlib import Path

import pytest

ROOT = Path(os.environ.get("ANSMON_TEST_DATA", Path(__file__).parents[3] / "shared" / "data"))


def dataset(name):
    """The folder of a data set. Skips the test if it is absent."""
    if not (ROOT / name).is_dir():
        pytest.skip(f"the data set {name} is not in {ROOT} (set ANSMON_TEST_DATA)")
    return ROOT / name
