"""Choosing the rows and the columns of a table that hold a parameter's values."""

import re
from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._model.rate_headers import per_model_time
from epifield._model.values import FromTable
from epifield._tables import Table
from epifield._tables.dates import DateStyle, read_dates
from epifield._tables.numbers import is_number
from epifield._text import find_name, fold
from epifield._units import multiple_in

MAX_ROWS = 100_000
_TOTALS = {"total", "totals", "all", "allages", "sum", "ensemble"}
_TOTALS |= {"grandtotal", "subtotal", "totalgeneral", "totale", "gesamt", "insgesamt"}
_LISTED_COLUMNS = 30
_LISTED_CELLS = 5
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_NUMBER_OR_BOUND = re.compile(r"((?:^-?[.,]?)?\d+(?:[.,]\d+)*|[<>≤≥+])")


def is_total(label: str) -> bool:
    return fold(label) in _TOTALS


def listed_columns(table: Table) -> str:
    return ", ".join(table.columns[:_LISTED_COLUMNS])


def rows_where(
    table: Table, wanted: Mapping[str, str | float] | None, where: str, dates: str | None = None
) -> Table:
    """Return the rows that have the wanted value in each of the named columns.

    Args:
        dates: The key that says how the table writes dates.
    """
    for column, value in (wanted or {}).items():
        if not (rows := matching_rows(table, column, value, dates)):
            shown = value if isinstance(value, str) else f"{value:.15g}"
            examples = list(dict.fromkeys(table.texts(column)))[:_LISTED_CELLS]
            unread = isinstance(value, str) and _DAY.fullmatch(value) and dates is None
            raise InputError(
                f"{where}: no row of {table.name} has {column} = {shown}. "
                f"That column has cells such as {', '.join(map(repr, examples))}."
                + (
                    ' If they are dates in no proven order, set dates = "day-first" or the like.'
                    if unread
                    else ""
                )
            )
        table = table.select(rows)
    return table


def matching_rows(table: Table, column: str, value: str | float, dates: str | None) -> list[int]:
    """Numbers match by value, so 1.5 is 1.50 and not 15. Names match in any case and spelling."""
    cells = table.texts(column)
    if isinstance(value, str):
        if same := [row for row, cell in enumerate(cells) if _key(cell) == _key(value)]:
            return same
        if _DAY.fullmatch(value):
            # The stated convention may be that of another column.
            stated = _rows_on_day(table, column, value, dates)
            return (_rows_on_day(table, column, value, None) if stated is None else stated) or []
        try:
            value = float(value)
        except ValueError:
            return []
    numeric = [row for row, cell in enumerate(cells) if is_number(cell)]
    numbers = table.select(numeric).numbers(column) if numeric else np.empty(0)
    return [row for row, number in zip(numeric, numbers, strict=True) if number == value]


def _rows_on_day(table: Table, column: str, day: str, convention: str | None) -> list[int] | None:
    """Return None if the column cannot be read as dates, as when it proves no order."""
    cells = table.texts(column)
    rows = [row for row, cell in enumerate(cells) if cell and not is_total(cell)]
    serials = "excel-1904" if table.dates_from_1904 else "excel"
    style = DateStyle(convention, near_year=int(day[:4]), serials=serials)
    try:
        dates = read_dates([cells[row] for row in rows], table.where, style, column)
    except InputError:
        return None
    return [row for row, date in zip(rows, dates, strict=True) if date.date().isoformat() == day]


def _key(text: str) -> list[str]:
    """Fold a label, but keep its numbers apart and whole: 1-4 is not 14, nor <5 the same as 5+."""
    pieces = _NUMBER_OR_BOUND.split(text.replace("−", "-").strip())
    return [
        piece if index % 2 else "".join(filter(str.isalnum, fold(piece)))
        for index, piece in enumerate(pieces)
    ]


def data_rows(table: Table, source: FromTable, axis: str, limit: int, where: str) -> Table:
    """Return the rows that `source.where` keeps, without any total."""
    table = rows_where(table, source.where, where, source.dates)
    table = table.select(row for row, cell in enumerate(table.texts(axis)) if not is_total(cell))
    if not 0 < len(table) <= limit:
        raise InputError(f"{where}: {table.name} gives {len(table):,} rows; use 1 to {limit:,}.")
    return table


def value_columns(
    table: Table, named: str | list[str] | None, others: Collection[str], where: str
) -> list[str]:
    """Return the columns of values: those named, the only one with numbers, or one for each sex.

    Args:
        others: The columns that serve another purpose.
    """
    if named is not None:
        names = [named] if isinstance(named, str) else named
        key = f"{where}.column: {table.name}"
        return [find_name(name, table.columns, "column", key) for name in names]
    taken = set(map(fold, others))
    free = [name for name in table.columns if fold(name) not in taken]
    numeric = [name for name in free if table.has_numbers(name)] or free
    sexes = {fold(name).replace("female", "male") for name in numeric}
    if len(numeric) == 1 or (len(numeric) == 2 and len(sexes) == 1):
        return numeric
    raise InputError(
        f'{where}.column: say which column of {table.name} holds the values, with column = "NAME". '
        f"It has: {listed_columns(table)}."
    )


def read_columns(
    table: Table,
    source: FromTable,
    axes: Collection[str],
    minimum: float,
    unit: str,
    where: str,
    notes: list[str],
    obey_multiples: bool = False,
    is_rate: bool | None = None,
) -> NDArray[np.float64]:
    """Return the values in the model's units, (columns, rows).

    Args:
        notes: Is told of each unit of time that only a header states.
        obey_multiples: Apply a header's `per 1000` or `%`, unless there is a `scale`. That suits
            a parameter whose meaning is fixed; the user's formulas may divide any other.
        is_rate: Whether the parameter is per unit of time, if that is known.
    """
    names = value_columns(table, source.column, [*axes, *(source.where or {})], where)
    columns = np.array([table.numbers(name) for name in names])
    for row in np.flatnonzero((columns < minimum).any(axis=0)):
        raise InputError(f"{table.where(int(row))}: {columns[:, row].min():g} is negative.")
    for values, name in zip(columns, names, strict=True):
        factor, note = per_model_time(name, source, unit, is_rate, where)
        values *= source.scale * factor
        if note:
            notes.append(f"{where}: '{name}' in {table.name} {note}")
        if obey_multiples and source.scale == 1:
            # A cell such as 5% is a share already.
            values[["%" not in cell for cell in table.texts(name)]] *= multiple_in(name)
    return columns


def rising_order(table: Table, axis: str, points: NDArray[np.float64]) -> list[int]:
    """Return the rows in the order of their points, of which no two may be the same."""
    order = np.argsort(points, kind="stable").tolist()
    for position in np.flatnonzero(np.diff(points[order]) == 0):
        row = order[position + 1]
        raise InputError(
            f"{table.where(row)}: a second row has {axis} = {table.texts(axis)[row]}. If the table "
            'has several places or groups, pick one, as in where = { region = "North" }.'
        )
    return order
