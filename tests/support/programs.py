"""Programs from the system that some tests need."""

import shutil
import subprocess
from pathlib import Path

import pytest

DEPLOY = Path(__file__).parents[2] / "deploy"


def program(name, package):
    """Its path. The test is skipped without it."""
    return shutil.which(name) or pytest.skip(f"needs {name}, from Debian's {package} package")


def output_of(*command, **options):
    """What a command printed. It must succeed."""
    done = subprocess.run(
        [*map(str, command)], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )
    assert done.returncode == 0, done.stdout
    return done.stdout
