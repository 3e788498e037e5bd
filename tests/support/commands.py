"""Run ansmon's commands as a user would."""

import csv
import io

from click.testing import CliRunner

from ansmon.cli.main import cli


def ansmon(*arguments, exit_code=0):
    """Run a command in this process. The result has `.stdout` and `.stderr`."""
    result = CliRunner().invoke(cli, [str(a) for a in arguments], catch_exceptions=False)
    assert result.exit_code == exit_code, result.output
    return result


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))
