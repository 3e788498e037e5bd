import io
import os
from pathlib import Path

import pytest

from ansmon.base import text
from ansmon.base.errors import UsageError, suggest
from ansmon.base.text import Text, printable, read_text, whole_lines, without_credentials


def decode_text(content, name):
    return "".join(Text(io.BytesIO(content), name))


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_usual_encoding_and_line_end(encoding, line_end):
    assert decode_text(f"Zürich{line_end}46°".encode(encoding), "a") == "Zürich\n46°"


@pytest.mark.parametrize("content", [b"PK\x03\x04\0abcdefgh", "abc".encode("utf-16")[:-1]])
def test_what_is_not_text_is_refused(content):
    with pytest.raises(UsageError, match="save it as UTF-8"):
        decode_text(content, "a")


@pytest.mark.parametrize("piece_bytes", [4, 5, 7])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_text_is_the_same_wherever_its_pieces_end(monkeypatch, encoding, piece_bytes):
    monkeypatch.setattr(text, "_PIECE_BYTES", piece_bytes)
    content = ("Ã©\r\n" * 7 + "\x1a" * 9 + "46°" + "\x1a" * 9).encode(encoding)
    pieces = list(whole_lines(Text(io.BytesIO(content), "a")))
    assert "".join(pieces) == "Ã©\n" * 7 + "\x1a" * 9 + "46°"
    assert {piece[-1] for piece in pieces[:-1]} == {"\n"}


def test_a_pipe_is_read_up_to_the_limit():
    def piped(content):
        reading, writing = os.pipe()
        os.write(writing, content)
        os.close(writing)
        with os.fdopen(reading):
            return read_text(Path(f"/dev/fd/{reading}"), 5)

    assert piped(b"12345") == "12345"
    with pytest.raises(UsageError, match="larger than the limit"):
        piped(b"123456")


def test_a_missing_or_large_file_is_refused(tmp_path):
    with pytest.raises(UsageError, match=r"cannot read .*a: No such file"):
        read_text(tmp_path / "a")
    (tmp_path / "a").write_text("12345")
    assert read_text(tmp_path / "a", 5) == "12345"
    with pytest.raises(UsageError, match="larger than the limit"):
        read_text(tmp_path / "a", 4)


def test_outside_text_becomes_one_bounded_line():
    assert printable("a\r\n\x1b[31mb\u202e") == "a ?[31mb?"
    assert printable("x" * 50, 10) == "xxxxxxx..."


def test_credentials_are_dropped_from_every_url():
    text = "https://me:p@ss@a.example/x@y and http://you:pw@b.example"
    assert without_credentials(text) == "https://a.example/x@y and http://b.example"


def test_a_hint_gives_the_nearest_name_or_all():
    assert suggest("windo_s", ["overlap", "window_s"]) == "did you mean 'window_s'?"
    assert suggest("zzz", ["b", "a"]) == "known: a, b"
