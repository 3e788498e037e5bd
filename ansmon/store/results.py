"""Measurements: small files of named arrays, each with the fingerprint of what it was made from."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from ansmon.base.arrays import Table
from ansmon.base.disk import replacing
from ansmon.store.hdf5 import creating, open_file, read_array, reading, write_array
from ansmon.store.header import DamagedFileError, read_header


@dataclass(frozen=True)
class Result:
    table: Table
    inputs: str
    meta: dict[str, Any]


class Results:
    """A result that is damaged counts as missing, so the task that made it makes it again."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def _path(self, kind: str, key: str) -> Path:
        return self._folder / kind / f"{quote(key, safe='')}.h5"

    def write(
        self, kind: str, key: str, table: Table, inputs: str, meta: dict[str, Any] | None = None
    ) -> None:
        """Arrays may have any shape with at least one axis. `meta` holds JSON values."""
        size_bytes = sum(column.nbytes for column in table.values())
        about = json.dumps({"columns": list(table), "meta": meta or {}}).encode()
        with (
            replacing(self._path(kind, key)) as path,
            creating(path, {"inputs": inputs}, size_bytes) as file,
        ):
            write_array(file, ".about", np.frombuffer(about, np.uint8))
            for name, column in table.items():
                write_array(file, name, column)

    def read(self, kind: str, key: str, inputs: str | None = None) -> Result | None:
        """None if there is none, or if `inputs` is given and it was made from others."""
        if inputs is not None and self.inputs(kind, key) != inputs:
            return None
        with suppress(FileNotFoundError, DamagedFileError):
            result = read_result(self._path(kind, key))
            return result if inputs in (None, result.inputs) else None
        return None

    def inputs(self, kind: str, key: str) -> str | None:
        """The fingerprint alone, which is quick to read."""
        with suppress(FileNotFoundError, DamagedFileError):
            return str(read_header(self._path(kind, key))["inputs"])
        return None

    def keys(self, kind: str) -> list[str]:
        return sorted(unquote(path.stem) for path in (self._folder / kind).glob("[!.]*.h5"))

    def delete(self, kind: str, key: str) -> None:
        self._path(kind, key).unlink(missing_ok=True)


def read_result(path: Path) -> Result:
    file, header = open_file(path)
    with file, reading(path):
        about = json.loads(read_array(file, ".about").tobytes())
        table = {name: read_array(file, name) for name in about["columns"]}
    return Result(table, header["inputs"], about["meta"])
