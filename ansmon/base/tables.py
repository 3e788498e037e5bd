"""The one reader and the one writer of CSV tables."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TextIO

import numpy as np

from ansmon.base.arrays import Array, Floats, Table
from ansmon.base.errors import UsageError
from ansmon.base.text import printable, read_text

_DELIMITERS = (",", ";", "\t", "|", " ")
_MAX_TITLE_LINES = 50
_EMPTY = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-"})
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,250 is either 1250 or 1.25
_DECIMAL = re.compile(r"[+-]?\d+([.,])\d+")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")


@dataclass(frozen=True)
class TextTable:
    """The cells of the columns that were asked for and found, under their standard names."""

    path: Path | str
    cells: dict[str, list[str]]
    lines: list[int]

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def error(self, row: int, message: str) -> UsageError:
        return UsageError(f"{self.path}, line {self.lines[row]}: {message}")

    def texts(self, column: str) -> list[str]:
        """A column's cells, all empty if the file lacks it."""
        return self.cells.get(column, [""] * len(self))

    def numbers(
        self, column: str, low: float = -math.inf, high: float = math.inf, *, blank: bool = False
    ) -> Floats:
        """A column of numbers within bounds. With `blank`, empty cells are allowed, as NaN."""
        rows = range(len(self))
        return np.array([self.number(column, row, low, high, blank=blank) for row in rows], float)

    def number(
        self,
        column: str,
        row: int,
        low: float = -math.inf,
        high: float = math.inf,
        *,
        blank: bool = False,
    ) -> float:
        cell = self.cells[column][row] if column in self.cells else ""
        if cell.lower() in _EMPTY:
            if not blank:
                raise self.error(row, f"{column} is empty")
            return math.nan
        mixed = "," in cell and column in self._columns_with_points
        if mixed or (_GROUPED.fullmatch(cell) and self._decimal_marks not in ("", cell[-4], ",.")):
            raise self.error(
                row,
                f"{column} is {printable(cell, 40)!r}, but the table has both points and commas, "
                "so the decimal mark is ambiguous: use one, and no thousands separators",
            )
        text = cell.replace(",", ".").replace("\u2212", "-").removesuffix("°")
        if not _NUMBER.fullmatch(text) or math.isinf(value := float(text)):
            raise self.error(row, f"{column} is {printable(cell, 40)!r}, not a plain number")
        if not low <= value <= high:
            raise self.error(row, f"{column} is {printable(cell, 40)}, outside {low:g} to {high:g}")
        return value

    @cached_property
    def _columns_with_points(self) -> set[str]:
        return {column for column, cells in self.cells.items() if "." in "".join(cells)}

    @cached_property
    def _decimal_marks(self) -> str:
        """The marks of those numbers that can be read in only one way."""
        cells = (cell for column in self.cells.values() for cell in column)
        plain = (_DECIMAL.fullmatch(cell) for cell in cells if not _GROUPED.fullmatch(cell))
        return "".join(sorted({match[1] for match in plain if match}))

    def latitudes_deg(self, column: str) -> Floats:
        return self.numbers(column, -90, 90)

    def longitudes_deg(self, column: str) -> Floats:
        """Longitudes from -180 to 180, also where the file has 0 to 360."""
        values = self.numbers(column, -180, 360)
        return np.where(values > 180, np.round(values - 360, 10), values)


def read_table(
    path: Path, columns: Mapping[str, Sequence[str]], required: Iterable[str]
) -> TextTable:
    """Read a delimited table in any usual encoding and dialect.

    `columns` maps each standard name to the other names it may have; case, spaces and punctuation
    are ignored. The header is the first line that has all `required` columns.
    """
    return parse_table(read_text(path), path, columns, required)


def parse_table(
    text: str, path: Path | str, columns: Mapping[str, Sequence[str]], required: Iterable[str]
) -> TextTable:
    """As `read_table`, for a decoded text. `path` only names it in messages."""
    standard = {_key(name): column for column, names in columns.items() for name in names}
    standard |= {_key(column): column for column in columns}
    delimiter, header_line, header = _find_header(path, text, standard, list(required))
    positions: dict[str, int] = {}
    for position, name in enumerate(header):
        if (column := standard.get(_key(name))) is None:
            continue
        if column in positions:
            other = header[positions[column]]
            raise UsageError(f"{path}: columns {other!r} and {name!r} both mean {column}: keep one")
        positions[column] = position
    table = TextTable(path, {column: [] for column in positions}, [])
    body = text.split("\n", header_line)[header_line:]
    for line, row in _rows(path, "".join(body), delimiter, header_line):
        comment = bool(row) and row[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(row[0])
        if not any(row) or comment or row == header:
            continue
        if _holds_rows(row, delimiter, len(header)):
            first = line - "".join(row).count("\n")
            raise UsageError(f"{path}, near line {first}: a quotation mark is not closed")
        if any(row[len(header) :]):
            raise UsageError(
                f"{path}, line {line}: {len(row)} cells under a header of {len(header)}; "
                "if the numbers have decimal commas, separate the columns with semicolons"
            )
        table.lines.append(line)
        for column, position in positions.items():
            table.cells[column].append(row[position] if position < len(row) else "")
    if not table.lines:
        raise UsageError(f"{path} has a header but no rows")
    return table


def _holds_rows(row: list[str], delimiter: str, width: int) -> bool:
    """Whether a cell has swallowed the rows below it."""
    lines = "".join(row).split("\n")[1:]
    return any(line.count(delimiter) >= max(width - 1, 1) for line in lines)


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _rows(
    path: Path | str, text: str, delimiter: str, skipped: int
) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield skipped + reader.line_num, [cell.strip() for cell in row]
    except csv.Error as error:
        raise UsageError(f"{path}, line {skipped + reader.line_num}: {error}") from None


def _find_header(
    path: Path | str, text: str, standard: Mapping[str, str], required: list[str]
) -> tuple[str, int, list[str]]:
    fewest_missing = required
    for number, line in enumerate(text.split("\n", _MAX_TITLE_LINES)[:_MAX_TITLE_LINES], 1):
        for delimiter in _DELIMITERS:
            for _, header in _rows(path, line.lstrip("# "), delimiter, number - 1):
                found = {standard.get(_key(name)) for name in header}
                missing = [column for column in required if column not in found]
                if not missing:
                    return delimiter, number, header
                fewest_missing = min(fewest_missing, missing, key=len)
    raise UsageError(
        f"{path} has no column {', '.join(fewest_missing)}: "
        f"it needs a header line with {', '.join(required)}"
    )


def write_table(table: Table, file: TextIO) -> None:
    """Write CSV: NaN as an empty cell, booleans in lower case, and no text as a formula."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(table)
    writer.writerows(zip(*(_cells(np.asarray(column)) for column in table.values()), strict=True))


def _cells(column: Array) -> Iterable[object]:
    values = column.tolist()
    if column.dtype.kind == "b":
        return ("true" if value else "false" for value in values)
    if column.dtype.kind == "f":
        digits = 9 if column.dtype.itemsize > 4 else 6
        return (f"{value:.{digits}g}" if math.isfinite(value) else "" for value in values)
    if column.dtype.kind in "iu":
        return list(values)
    return ("'" + text if text.startswith(_FORMULA_STARTS) else text for text in map(str, values))


def join_tables(tables: Sequence[Table]) -> Table:
    """The rows of several tables with the same columns, in order."""
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def select_rows(table: Table, rows: Array) -> Table:
    return {name: column[rows] for name, column in table.items()}
