"""Whole-file writes, indexes and fingerprints."""

import hashlib
import os
from contextlib import closing

import pytest

from ansmon.base.database import open_index
from ansmon.base.digest import fingerprint
from ansmon.base.disk import write_whole

SCHEMA = "CREATE TABLE IF NOT EXISTS things (name TEXT PRIMARY KEY);"


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch, step):
    path = tmp_path / "a" / "b" / "file"
    write_whole(path, b"old")

    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, step, fail)
    with pytest.raises(OSError, match="No space"):
        write_whole(path, b"new")
    assert [(p.name, p.read_bytes()) for p in path.parent.iterdir()] == [("file", b"old")]


def test_the_file_is_flushed_before_its_rename_and_the_folder_after(tmp_path, monkeypatch):
    path, flushed = tmp_path / "file", []
    monkeypatch.setattr(
        os, "fsync", lambda fd: flushed.append((os.fstat(fd).st_ino, path.exists()))
    )
    write_whole(path, b"new")
    assert flushed == [(path.stat().st_ino, False), (tmp_path.stat().st_ino, True)]


@pytest.mark.parametrize(("damaged_at", "rows"), [(None, 2000), (0, 0), (8192, 0)])
def test_an_index_is_kept_unless_it_is_damaged(tmp_path, damaged_at, rows):
    path = tmp_path / "new" / "index"
    with closing(open_index(path, SCHEMA)) as index, index:
        index.executemany("INSERT INTO things VALUES (?)", [(str(n),) for n in range(2000)])
    if damaged_at is not None:
        with path.open("r+b") as file:
            file.seek(damaged_at)
            file.write(b"\xff" * 5000)
    with closing(open_index(path, SCHEMA)) as index:
        assert index.execute("SELECT count(*) FROM things").fetchone() == (rows,)


def test_a_fingerprint_is_of_canonical_json():
    expected = hashlib.sha256(b'[{"a":[1,2.5],"b":null},"x"]').hexdigest()[:16]
    assert fingerprint({"b": None, "a": (1, 2.5)}, "x") == expected
