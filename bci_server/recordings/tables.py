"""Text tables as programs write them and as spreadsheets save them again, read a block at a time."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import numpy as np

from bci_server.core import limits
from bci_server.core.arrays import FloatArray
from bci_server.core.text import encoding_of
from bci_server.recordings.assembly import Unreadable, damaged

_LINE_LENGTH = 64 * limits.KIB
_OPENING_LINES = 200
_BLOCK_ROWS = 1024
_PADDING = " \t\n\xa0\u200b\ufeff\x1a\0"
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?\d{1,3}([., '’\xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_COMMENT = re.compile(r"%|#(?![A-Z/0]+[!?]?$)")  # but not a spreadsheet's #N/A or #DIV/0!
_MISSING = {"", "na", "n/a", "#n/a", "null", "none"}

Row = tuple[int, list[str]]  # a line's number and its cells


@dataclass(slots=True)
class Table:
    """`preamble` is the text above the first numbers, and `names` its last line, as cells."""

    path: Path
    encoding: str
    delimiter: str = ","
    decimal: str = "."
    preamble: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    first_row: list[str] = field(default_factory=list)
    first_line: int = 1
    truncated: bool = False

    def cells(self, line: str) -> list[str]:
        if '"' in line and len(self.delimiter) == 1:
            cells = next(csv.reader([line.rstrip("\n")], delimiter=self.delimiter, skipinitialspace=True), [])
        else:
            cells = line.split(self.delimiter or None)
        return [cell.strip(_PADDING) for cell in cells]

    def lines(self) -> Iterator[tuple[int, str]]:
        with self.path.open(encoding=self.encoding, errors="replace") as file:
            for place, line in enumerate(iter(lambda: file.readline(_LINE_LENGTH), ""), 1):
                if len(line) == _LINE_LENGTH:
                    raise damaged(
                        f"line {place} is longer than {_LINE_LENGTH} characters, so it is no table of samples"
                    )
                yield place, line

    def blocks(self, width: int) -> Iterator[list[Row]]:
        """The rows of data, each with at least `width` cells."""
        rows = self._rows(width)
        while block := list(islice(rows, _BLOCK_ROWS)):
            yield block

    def numbers(self, block: Sequence[Row], columns: Sequence[int]) -> FloatArray:
        """(rows, columns), with NaN for an empty cell."""
        if self.decimal == ".":
            try:
                return np.array([[cells[column] for column in columns] for _, cells in block], np.float64)
            except ValueError:
                pass
        return np.array([[self._number(cells[column], line, column) for column in columns] for line, cells in block])

    def seconds(self, block: Sequence[Row], column: int) -> FloatArray:
        """A column of numbers, or of ISO dates with times."""
        if ":" not in block[0][1][column]:
            values = self.numbers(block, [column])[:, 0]
            if not np.isfinite(values).all():
                line, cells = block[int(np.argmin(np.isfinite(values)))]
                raise self._bad_cell(cells[column], line, column, "a time")
            return values
        seconds = []
        for line, cells in block:
            try:
                moment = datetime.fromisoformat(cells[column])
            except ValueError:
                raise self._bad_cell(cells[column], line, column, "a date and time in ISO form") from None
            seconds.append(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
        return np.array(seconds)

    def _rows(self, width: int) -> Iterator[Row]:
        for place, line in islice(self.lines(), self.first_line - 1, None):
            cells = self.cells(line)
            if not any(cells) or _COMMENT.match(cells[0]) or cells == self.names:
                continue
            if not line.endswith("\n") and self._is_cut(cells, width):
                self.truncated = True
                return
            if len(cells) < width or any(cells[max(len(self.first_row), len(self.names)) :]):
                raise Unreadable(
                    f"line {place} has {len(cells)} values, and line {self.first_line} has {len(self.first_row)}. "
                    "Mend or remove that line."
                )
            yield place, cells

    def _is_cut(self, cells: list[str], width: int) -> bool:
        """Whether a last line without a line ending stops short. Editors drop the ending of whole lines too."""
        if len(cells) < max(width, len(self.first_row)):
            return True
        return cells[-1] in ("", "-") and cells[-1] != self.first_row[-1]

    def _number(self, cell: str, line: int, column: int) -> float:
        text = cell.replace("−", "-")
        if (grouped := _GROUPED.fullmatch(text)) and grouped[1] != self.decimal:
            text = text.replace(grouped[1], "")
        elif self.decimal == "," and "." in text:
            raise self._bad_cell(cell, line, column, "a number with a decimal comma, as in the lines before")
        try:
            return np.nan if text.lower() in _MISSING else float(text.replace(self.decimal, "."))
        except ValueError:
            raise self._bad_cell(cell, line, column, "a number") from None

    def _bad_cell(self, cell: str, line: int, column: int, wanted: str) -> Unreadable:
        return Unreadable(
            f"line {line}, column {column + 1} holds {cell[:40]!r}, which is not {wanted}. "
            "Mend that line, or use the file as it was recorded."
        )


def open_table(path: Path) -> Table:
    """Finds the encoding, the first row of numbers, the delimiter and the decimal mark."""
    with path.open("rb") as file:
        table = Table(path, encoding_of(file.read(_LINE_LENGTH)))
    opening = [line for _, line in islice(table.lines(), _OPENING_LINES)]
    start = next((place for place, line in enumerate(opening) if _fit_delimiter(table, line)), None)
    if start is None:
        raise Unreadable(
            f"its first {_OPENING_LINES} lines hold no row of samples. "
            "Give a text file from the OpenBCI GUI, or a CSV file from muse-lsl or Mind Monitor."
        )
    table.first_line, table.first_row = start + 1, table.cells(opening[start])
    table.preamble = [line for line in opening[:start] if any(table.cells(line))]
    # Rows of events can stand between the names and the first samples.
    worded = [cells for cells in map(table.cells, table.preamble) if sum(map(_is_word, cells)) > 2]
    table.names = worded[-1] if worded else []
    numeric = [cell for line in opening[start:] for cell in table.cells(line) if _NUMERIC.fullmatch(cell)]
    last_marks = [mark for cell in numeric for mark in re.findall("[.,]", cell)[-1:]]
    table.decimal = "," if last_marks.count(",") > last_marks.count(".") else "."
    return table


def _fit_delimiter(table: Table, line: str) -> bool:
    """Sets the delimiter under which this line is a row of numbers, if there is one."""
    # In some locales the OpenBCI GUI writes "1, 4215,74, 6637,71".
    spaced = (", ",) if "." not in line.split(":")[0] and re.search(r", -?\d+,\d+, ", line) else ()
    for table.delimiter in (";", "\t", "|", *spaced, ",", ""):
        cells = table.cells(line)
        count = sum(bool(_NUMERIC.fullmatch(cell) or _GROUPED.fullmatch(cell)) for cell in cells)
        if count > 1 and count > sum(map(_is_word, cells)) and not _COMMENT.match(cells[0]):
            return True
    return False


def _is_word(cell: str) -> bool:
    return cell[:1].isalpha() and cell.lower() not in {"nan", *_MISSING}


def column_key(name: str) -> str:
    return re.sub(r"[\s_#%]+", "", name.casefold())
