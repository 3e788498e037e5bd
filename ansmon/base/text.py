"""Text files as people save them, and text from outside made safe to show."""

import codecs
import re
from pathlib import Path

from ansmon.base.errors import UsageError

MAX_TEXT_BYTES = 1 << 30

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Read UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252, with any line ends."""
    return decode_text(read_bytes(path, max_bytes), path)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    content = bytearray()
    try:
        with path.open("rb") as file:
            check_size(path.stat().st_size, path, max_bytes)
            # In pieces, because a pipe has no size, and one read would reserve the whole limit.
            while piece := file.read(1 << 20):
                content += piece
                check_size(len(content), path, max_bytes)
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    return bytes(content)


def check_size(size_bytes: int, name: Path | str, max_bytes: int) -> None:
    if size_bytes > max_bytes:
        raise UsageError(f"{name} is larger than the limit of {max_bytes / 2**20:.4g} MiB")


def decode_text(content: bytes, name: Path | str) -> str:
    try:
        text = _decode(content)
    except UnicodeDecodeError as error:
        raise UsageError(f"{name} is not valid {error.encoding} text: save it as UTF-8") from None
    if "\0" in text:
        raise UsageError(f"{name} is not a text file: save it as UTF-8 text")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    head = content[:400]
    # UTF-16 without a mark shows as a zero in every other byte.
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros):
            return content.decode(encoding)
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def printable(text: str, max_length: int = 300) -> str:
    """Text from a server or a file as one bounded line without control characters."""
    line = "".join(c if c.isprintable() else "?" for c in " ".join(text[:10_000].split()))
    return line if len(line) <= max_length else line[: max_length - 3] + "..."


def without_credentials(text: str) -> str:
    """Drop `user:password@` from every URL in a text."""
    return re.sub(r"(?<=://)[^/\s]*@", "", text)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
