"""The numbers in a table's cells, as counts, as the positive of a survey or as measurements."""

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._reports.keys import ReportKeys
from epifield._reports.remarks import Remarks, counted
from epifield._tables import Table
from epifield._tables.numbers import decimal_marks, is_ambiguous, is_missing, to_number
from epifield._tables.rows import Cell, cell_text
from epifield._units import multiple_in, words

type Array = NDArray[np.float64]

_SHARE_WORDS = {"prevalence", "seroprevalence", "share", "proportion", "positivity", "fraction"}
_PERCENT_WORDS = {"percentage", "pct", "perc"}
_CODES_FOR_MISSING = (-99, -999, -9999)
_LARGEST_COUNT = 1e12
_ROUNDING = 1e-6


def read_values(
    table: Table,
    groups: dict[str, list[str]],
    tested_name: str | None,
    keys: ReportKeys,
    headers_describe: bool,
    remarks: Remarks,
) -> tuple[Array, list[float]]:
    """Return the sum of each group of columns, (groups, rows), and the number tested in each row.

    Args:
        headers_describe: The headers may state a percentage, being no places or times.
    """
    tested = np.full(len(table), float(keys.tested) if isinstance(keys.tested, int) else np.nan)
    if keys.rows == "cases":
        return np.ones((1, len(table))), tested.tolist()
    names = [name for group in groups.values() for name in group]
    header = names[0] if headers_describe else ""
    cells = _Cells(table, names, remarks)
    if keys.kind == "counts":
        values = _counts(cells, keys, remarks)
    elif keys.kind == "survey":
        if tested_name:
            sizes = _Cells(table, [tested_name], remarks)
            numbers = sizes.numbers(whole=True)
            sizes.refuse((numbers < 0) | _is_fractional(numbers), "is no number of people tested.")
            tested = numbers[0].round()
        values = _positive(cells, header, tested, keys, remarks)
    else:
        values = cells.scaled(keys.scale)
        if keys.scale is None and (factor := _stated_factor(header)) != 1:
            remarks.note(f"kept '{header}' as written; scale = {factor:g} would convert it.")
    return values.reshape(len(groups), -1, len(table)).sum(axis=1), tested.tolist()


class _Cells:
    """Some columns of a table. They alone settle the decimal mark, so later rows cannot."""

    def __init__(self, table: Table, names: list[str], remarks: Remarks) -> None:
        self._table, self._names, self._remarks = table, names, remarks
        self._cells = [table.cells(name) for name in names]
        self._distinct = list(dict.fromkeys(cell for column in self._cells for cell in column))

    def numbers(self, whole: bool = False) -> Array:
        """Return (columns, rows). Among `whole` numbers such as 12, 1,234 is over a thousand."""
        marks = decimal_marks(self._distinct)
        if whole and not marks and any(cell_text(cell).isdigit() for cell in self._distinct):
            unclear = "".join(str(cell) for cell in self._distinct if is_ambiguous(cell))
            marks = {".", ","} - set(unclear) if unclear else marks
        known: dict[Cell, float] = {cell: np.nan for cell in self._distinct if is_missing(cell)}
        for column, cells in enumerate(self._cells):
            for row, cell in enumerate(cells):
                if cell not in known:
                    where = self._where(column, row)
                    known[cell] = to_number(cell, marks, self._table.comma_separated, where)
        return np.array([[known[cell] for cell in cells] for cells in self._cells])

    def scaled(self, factor: float | None) -> Array:
        """A cell such as 5% is a share already."""
        return self.numbers() * np.where(self.are_percent(), 1.0, factor or 1.0)

    def are_percent(self) -> NDArray[np.bool_]:
        return np.array([["%" in str(cell) for cell in cells] for cells in self._cells])

    def refuse(self, wrong: NDArray[np.bool_], cause: str) -> None:
        for column, row in np.argwhere(wrong)[:1].tolist():
            text = cell_text(self._cells[column][row])
            raise InputError(f"{self._where(column, row)}: {text} {cause}")

    def _where(self, column: int, row: int) -> str:
        return f"{self._remarks.where}: {self._table.where(row)}, column '{self._names[column]}'"


def _counts(cells: _Cells, keys: ReportKeys, remarks: Remarks) -> Array:
    values = cells.numbers(whole=keys.scale is None)
    cells.refuse(np.isin(values, _CODES_FOR_MISSING), "seems to mean missing. Write NA instead.")
    cells.refuse(np.abs(values) > _LARGEST_COUNT / (keys.scale or 1), "is too large a count.")
    if keys.cumulative:
        cells.refuse(values < 0, "is a negative total.")
    if keys.scale is None:
        cells.refuse(
            _is_fractional(values),
            'is not a whole count. For rates or shares, set kind = "measurement". To round '
            "counts that were estimated, set scale = 1.",
        )
    values *= keys.scale or 1
    if rounded := int(_is_fractional(values).sum()):
        remarks.note(f"rounded {counted(rounded, 'count')} to whole numbers.")
    return values.round()


def _positive(
    cells: _Cells, header: str, tested: Array, keys: ReportKeys, remarks: Remarks
) -> Array:
    factor = keys.scale or _stated_factor(header)
    is_share = keys.scale or factor != 1 or _SHARE_WORDS & set(words(header))
    if is_share or cells.are_percent().any():
        shares = cells.scaled(factor)
        cells.refuse(
            (shares < 0) | (shares > 1 + _ROUNDING),
            "is no share from 0 to 1. For percentages, set scale = 0.01.",
        )
        remarks.note(
            f"took the values{'' if factor == 1 else f', times {factor:g},'} for shares of those "
            "tested, and rounded the positive to whole numbers."
        )
        positive = (shares * tested).round()
    else:
        positive = cells.numbers(whole=True)
        cells.refuse(
            (positive < 0) | _is_fractional(positive),
            "is no number of people. For shares set scale = 1, and for percentages scale = 0.01.",
        )
        cells.refuse(positive > tested, "is more than were tested.")
    return np.where(tested > 0, positive.round(), np.nan)


def _stated_factor(header: str) -> float:
    return 0.01 if _PERCENT_WORDS & set(words(header)) else multiple_in(header)


def _is_fractional(values: Array) -> NDArray[np.bool_]:
    return np.abs(values - values.round()) > _ROUNDING
