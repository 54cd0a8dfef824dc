"""The block of cells in a CSV file or worksheet, without the notes round it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._tables.delimited import read_delimited
from epifield._tables.numbers import are_plain, decimal_marks, is_ambiguous, is_missing, to_number
from epifield._tables.rows import MAX_BYTES, Row, cell_text
from epifield._tables.workbook import read_workbook
from epifield._text import check_file

_FOOTNOTE = re.compile(r"[#*©]|(sources?|notes?|exported|generated|downloaded)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: list[Row]
    comma_separated: bool
    dates_from_1904: bool = False

    def where(self, row: Row) -> str:
        return f"{self.name}, line {row.line}"

    def numbers(
        self, rows: Sequence[Row], index: int, label: str, allow_empty: bool = False
    ) -> NDArray[np.float64]:
        """Read one column. Its own cells settle the decimal mark, or else the whole file does."""
        cells = [row.cell(index) for row in rows]
        if are_plain(cells):
            return np.array(cells, dtype=np.float64)
        marks = decimal_marks(cells)
        if not marks and any(map(is_ambiguous, cells)):
            marks = self._decimal_marks
        values = np.full(len(rows), np.nan)
        for position, (row, cell) in enumerate(zip(rows, cells, strict=True)):
            if not (allow_empty and is_missing(cell)):
                where = f"{self.where(row)}, column {label}"
                values[position] = to_number(cell, marks, self.comma_separated, where)
        return values

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return decimal_marks(cell for row in self.rows for cell in row.cells)


def read_sheet(
    path: Path, sheet: str | None, encoding: str | None = None, notes: list[str] | None = None
) -> Sheet:
    """Read a file by its content, whatever its suffix."""
    check_file(path, MAX_BYTES)
    try:
        with path.open("rb") as file:
            signature = file.read(4)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if signature == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path}: an old (xls) or encrypted workbook. Save it as xlsx or CSV.")
    from_1904 = False
    if signature == b"PK\x03\x04":
        rows, title, from_1904 = read_workbook(path, sheet)
        name, delimiter = f"{path}, sheet '{title}'", ""
    elif sheet is not None:
        raise InputError(f"{path}: sheet '{sheet}' is asked for, but only xlsx files have sheets.")
    else:
        rows, delimiter = read_delimited(path, encoding, notes)
        name = str(path)
    rows = _without_notes(rows)
    if not rows:
        raise InputError(f"{path}: the file holds no table.")
    return Sheet(name, _without_margin(rows), delimiter == ",", from_1904)


def _without_notes(rows: list[Row]) -> list[Row]:
    """Drop comments, and sources and notes below. Any other short row may be data, and stays."""
    width = max((row.filled for row in rows), default=0)

    def is_note(row: Row) -> bool:
        return row.filled < width and bool(_FOOTNOTE.match(cell_text(row.cell(0))))

    kept = [row for row in rows if not (is_note(row) and cell_text(row.cell(0))[0] == "#")]
    while kept and is_note(kept[-1]):
        kept.pop()
    return kept


def _without_margin(rows: list[Row]) -> list[Row]:
    """Drop the empty columns to the left of the table."""
    wide = [row for row in rows if row.filled > 1] or rows
    margin = min(next(i for i, cell in enumerate(row.cells) if cell != "") for row in wide)
    if margin == 0:
        return rows
    return [
        Row(row.line, row.cells[margin:] if len(row.cells) > margin else row.cells) for row in rows
    ]
