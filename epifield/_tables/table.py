"""A table with named columns."""

import copy
from collections.abc import Iterable
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._tables.numbers import is_missing, is_number
from epifield._tables.rows import UNSAVED_FORMULA, Cell, Row, cell_text, commonest, refuse_unsaved
from epifield._tables.sheet import Sheet, read_sheet
from epifield._text import find_name, fold

_MAX_TITLE_ROWS = 50


class Table:
    """Columns are named in any letter case; rows count from 0, below the header."""

    def __init__(self, sheet: Sheet, header: Row, rows: list[Row]) -> None:
        self._sheet = sheet
        self._header = header
        self._rows = rows
        self._names = [" ".join(cell_text(cell).split()) for cell in header.cells]
        self.name = sheet.name
        self.dates_from_1904 = sheet.dates_from_1904
        self.comma_separated = sheet.comma_separated
        self.columns = [name for name in self._names if name]

    def __len__(self) -> int:
        return len(self._rows)

    def find(self, *aliases: str) -> str | None:
        """Return the column that has the first of these names, or None."""
        for alias in aliases:
            if any(fold(column) == fold(alias) for column in self.columns):
                return find_name(alias, self.columns, "column", self.name)
        return None

    def texts(self, column: str, allow_unsaved: bool = False) -> list[str]:
        """With `allow_unsaved`, a formula with no stored value gives `UNSAVED_FORMULA`."""
        index = self._index(column)
        cells = [cell_text(row.cell(index)) for row in self._rows]
        if not allow_unsaved and UNSAVED_FORMULA in cells:
            row = cells.index(UNSAVED_FORMULA)
            refuse_unsaved(cells[row], f"{self.where(row)}, column '{self._names[index]}'")
        return cells

    def cells(self, column: str) -> list[Cell]:
        index = self._index(column)
        return [row.cell(index) for row in self._rows]

    def numbers(self, column: str, allow_empty: bool = False) -> NDArray[np.float64]:
        """Return finite numbers, and with `allow_empty` NaN for an empty cell or `NA`."""
        index = self._index(column)
        return self._sheet.numbers(self._rows, index, f"'{self._names[index]}'", allow_empty)

    def has_numbers(self, column: str) -> bool:
        index = self._index(column)
        cells = (row.cell(index) for row in self._rows)
        return any(is_number(cell) or cell == UNSAVED_FORMULA for cell in cells)

    def select(self, rows: Iterable[int]) -> Self:
        """Return the table with only these rows."""
        part = copy.copy(self)
        part._rows = [self._rows[row] for row in rows]
        return part

    def with_first_named(self, name: str) -> Self:
        """Name a first column of text that has no header, as R and pandas write their index."""
        if self._names[0] or all(is_number(row.cell(0)) or not row.cell(0) for row in self._rows):
            return self
        header = Row(self._header.line, (name, *self._header.cells[1:]))
        return type(self)(self._sheet, header, self._rows)

    def of_header(self, cells: Iterable[str], title: str) -> Self:
        """Return cells of the header as a table of one column, such as the dates of a wide one."""
        line = self._header.line
        return type(self)(self._sheet, Row(line, (title,)), [Row(line, (cell,)) for cell in cells])

    def differences(self, one: int, other: int) -> list[str]:
        """Return the columns in which two rows differ."""
        first, second = self._rows[one], self._rows[other]
        return [n for i, n in enumerate(self._names) if n and first.cell(i) != second.cell(i)]

    def line(self, row: int) -> int:
        return self._rows[row].line

    def where(self, row: int) -> str:
        """Name the file and line of a row, to begin a message."""
        return self._sheet.where(self._rows[row])

    def _index(self, column: str) -> int:
        name = find_name(column, self.columns, "column", self.name)
        if self.columns.count(name) > 1:
            raise InputError(f"{self.name}: two columns are named '{name}'. Rename one.")
        return self._names.index(name)


def read_table(
    path: str | Path,
    sheet: str | None = None,
    encoding: str | None = None,
    notes: list[str] | None = None,
) -> Table:
    """Read a CSV or xlsx file whose columns have names. A guessed encoding goes into `notes`."""
    source = read_sheet(Path(path), sheet, encoding, notes)
    position = _header_position(source.rows)
    header = source.rows[position]
    if all(is_number(cell) for cell in header.cells if cell != ""):
        raise InputError(f"{source.where(header)}: expected the names of columns, found numbers.")
    # Reports repeat their header on every page.
    rows = [row for row in source.rows[position + 1 :] if row.cells != header.cells]
    if not rows:
        raise InputError(f"{source.where(header)}: there are no rows below the header.")
    for row in rows:
        if len(row.cells) > len(header.cells):
            raise InputError(
                f"{source.where(row)}: {len(row.cells)} cells, but the header on line "
                f"{header.line} has {len(header.cells)}. Name every column, and put quotes round "
                "cells that hold the separator, such as numbers with commas."
            )
    return Table(source, header, rows)


def _header_position(rows: list[Row]) -> int:
    """Skip titles: rows narrower than the table, or followed by a better header."""
    sample = rows[: 4 * _MAX_TITLE_ROWS]
    widths = [len(row.cells) for row in sample if row.filled > 1] or [1]
    width = commonest(widths)
    top = sample[:_MAX_TITLE_ROWS]
    wide = (i for i, row in enumerate(top) if len(row.cells) >= width and row.filled >= width / 2)
    position = next(wide, 0)
    here, below = rows[position], rows[position + 1 : position + 3]
    if len(below) == 2 and _names_only(below[0], width) and _has_numbers(below[1]):
        return position + 1
    if position and below and _has_numbers(here) and _kinds(here) == _kinds(below[0]):
        # This is data already, under a header that is too short for it.
        above = rows[position - 1]
        if above.filled > 1 and above.line == here.line - 1 and not _has_numbers(above):
            return position - 1
    return position


def _kinds(row: Row) -> list[bool]:
    return [is_number(cell) for cell in row.cells]


def _has_numbers(row: Row) -> bool:
    return any(_kinds(row))


def _names_only(row: Row, width: int) -> bool:
    return len(row.cells) >= width and all(
        isinstance(cell, str) and cell[:1].isalpha() and not is_missing(cell) for cell in row.cells
    )
