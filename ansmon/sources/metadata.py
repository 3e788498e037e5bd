"""Read station metadata: StationXML, dataless SEED, RESP and tables, told apart by content."""

import re
from itertools import islice
from pathlib import Path

from ansmon.base.errors import UsageError
from ansmon.base.text import check_size, decode_text, printable, read_bytes
from ansmon.network.inventory import Inventory
from ansmon.sources.metadata_listing import Listing
from ansmon.sources.metadata_seed import read_dataless, read_resp
from ansmon.sources.metadata_table import read_station_table
from ansmon.sources.metadata_xml import read_stationxml

MAX_METADATA_BYTES = 1 << 30
MAX_FILES = 100_000

_HEAD_CHARACTERS = 1 << 16
_SEED_VOLUME = re.compile(rb"\d{6}V 0(05|08|10)")
_RESP_LINE = re.compile(r"^B05[02]F\d\d\s", re.MULTILINE)


def read_inventory(path: Path) -> Inventory:
    """Read a file, or every file in and below a folder.

    Raises UsageError if a single file cannot be read. In a folder it is one of the `problems`.
    """
    if path.is_dir():
        return _read_folder(path).inventory()
    inventory = parse_inventory(read_bytes(path, MAX_METADATA_BYTES), str(path))
    if not (inventory.stations or inventory.problems):
        raise UsageError(f"{path} lists no station: supply metadata at the level 'response'")
    return inventory


def parse_inventory(content: bytes, name: str) -> Inventory:
    """Read a station service's reply, called `name` in messages. Raises UsageError if it is bad."""
    return _parse(content, name).inventory()


def _parse(content: bytes, name: str) -> Listing:
    check_size(len(content), name, MAX_METADATA_BYTES)
    if _SEED_VOLUME.match(content):
        return read_dataless(content, name)
    if not content.strip():
        raise UsageError(f"{name} is empty")
    try:
        text = decode_text(content, name)
    except UsageError:
        raise UsageError(
            f"{name} is not StationXML, dataless SEED, RESP or a CSV table of stations"
        ) from None
    head = text[:_HEAD_CHARACTERS]
    if head.lstrip().startswith("<"):
        return read_stationxml(text, name)
    if _RESP_LINE.search(head):
        return read_resp(text, name)
    return read_station_table(text, name)


def _read_folder(folder: Path) -> Listing:
    paths = sorted(
        islice(filter(lambda p: _is_wanted(p, folder), folder.rglob("*")), MAX_FILES + 1)
    )
    if not paths:
        raise UsageError(f"the inventory folder {folder} holds no files")
    if len(paths) > MAX_FILES:
        raise UsageError(f"{folder} holds more than {MAX_FILES} files: give the metadata their own")
    listing = Listing()
    for path in paths:
        name = printable(str(path.relative_to(folder)))
        try:
            listing.update(_parse(read_bytes(path, MAX_METADATA_BYTES), name))
        except UsageError as error:
            listing.problems[name] = printable(str(error))
    return listing


def _is_wanted(path: Path, folder: Path) -> bool:
    """Hidden files and editors' backups are not: they would contradict the mended metadata."""
    hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
    return not hidden and not path.name.endswith(("~", ".bak")) and path.is_file()
