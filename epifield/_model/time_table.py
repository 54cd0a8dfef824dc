"""A parameter's values over time, from a CSV or xlsx file."""

import datetime
import math
import re

import numpy as np

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._model.calendar import Calendar, days_in, tidy, time_of
from epifield._model.leaves import TimeLeaf
from epifield._model.table_values import (
    MAX_ROWS,
    data_rows,
    listed_columns,
    read_columns,
    rising_order,
    scale_of,
)
from epifield._model.values import FromTable
from epifield._tables import Table
from epifield._text import fold

TIME_COLUMNS = ("time", "t", "date", "day", "week", "month", "year")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})([ T]00:00(:00)?)?")
_YEAR_LAST = re.compile(r"\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}")
_LATEST_START = 1000
"""Times that begin this long after the end are taken for calendar years or serial dates."""


def time_column(table: Table, source: FromTable) -> str | None:
    """Return the column whose name says that it holds times, unless it only chooses rows."""
    choosing = set(map(fold, source.where or {}))
    free = [name for name in TIME_COLUMNS if name not in choosing]
    return table.find(*free) or table.find(*TIME_COLUMNS)


def read_time_table(
    table: Table, source: FromTable, calendar: Calendar, where: str, minimum: float = -math.inf
) -> TimeLeaf:
    axis = source.by or time_column(table, source)
    if axis is None:
        raise InputError(
            f"{where}: {table.name} needs a column 'time' or 'date'; it has "
            f'{listed_columns(table)}. Another can be named with by = "NAME".'
        )
    table = data_rows(table, source, axis, MAX_ROWS, where)
    columns = read_columns(table, source, axis, minimum, where)
    values = scale_of(source, calendar.unit, where) * columns.mean(axis=0)
    times = [tidy(time) for time in _times(table, axis, source, calendar, where)]
    if min(times) > _LATEST_START + time_of(calendar.end, calendar, "time.end"):
        raise InputError(
            f"{where}: the times in {table.name} begin at {min(times):g}, long after time.end. "
            "Count them from the start of the run, or write dates like 2020-03-25."
        )
    order = rising_order(table, axis, np.array(times))
    return TimeLeaf(
        [times[row] for row in order],
        [Formula.number(values[row]) for row in order],
        source.interpolation == "linear",
        f"{where} ({table.name})",
    )


def _times(
    table: Table, axis: str, source: FromTable, calendar: Calendar, where: str
) -> list[float]:
    cells = table.texts(axis)
    if any(_YEAR_FIRST.fullmatch(cell) or _YEAR_LAST.fullmatch(cell) for cell in cells):
        dates = [_date(cell, table.where(row)) for row, cell in enumerate(cells)]
        return [time_of(date, calendar, where) for date in dates]
    numbers = table.numbers(axis)
    # A column that is found by the name `week` counts weeks, whatever the model counts.
    own_unit, model_unit = days_in(axis), days_in(calendar.unit)
    if source.by is None and own_unit and model_unit:
        numbers = numbers * (own_unit / model_unit)
    return numbers.tolist()


def _date(cell: str, where: str) -> datetime.date:
    parts = _YEAR_FIRST.fullmatch(cell)
    try:
        return datetime.date(*map(int, parts.groups()[:3] if parts else (0, 0, 0)))
    except ValueError:
        raise InputError(
            f"{where}: write the date '{cell}' as year-month-day, like 2020-03-25."
        ) from None
