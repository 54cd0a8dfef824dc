"""A parameter's values over time, from a CSV or xlsx file."""

import math
import re

import numpy as np
from numpy.typing import NDArray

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
)
from epifield._model.values import FromTable
from epifield._tables import Table
from epifield._tables.date_columns import date_columns, find_time_column, part_named, table_dates
from epifield._tables.dates import DateStyle, names_weeks
from epifield._tables.period_ends import period_starts
from epifield._text import find_name
from epifield._units import DAYS_IN, unit_in, unit_named

_COUNT = r"(?P<count>-?\d+(?:\.\d+)?)"
_UNIT = r"(?P<unit>[^\W\d]+)"
_LABELS = (re.compile(f"{_COUNT} ?{_UNIT}"), re.compile(f"{_UNIT} ?{_COUNT}"))
_LAST_OF_YEAR = {"week": (52, 53), "month": (12,)}
_LATEST_START = 1000
"""Times that begin this long after the end are taken for calendar years or serial dates."""


def time_column(table: Table, source: FromTable) -> str | None:
    """Return the column whose name says that it holds times, unless it only chooses rows."""
    return find_time_column(table, source.where or {})


def read_time_table(
    table: Table,
    source: FromTable,
    calendar: Calendar,
    where: str,
    notes: list[str],
    minimum: float = -math.inf,
    obey_multiples: bool = False,
    is_rate: bool | None = None,
) -> TimeLeaf:
    """`notes` is told of any reading that the user may not expect."""
    axis = source.by or time_column(table, source)
    if axis is None:
        raise InputError(
            f"{where}: {table.name} needs a column 'time' or 'date'; it has "
            f'{listed_columns(table)}. Another can be named with by = "NAME".'
        )
    axis = find_name(axis, table.columns, "column", table.name)
    table = data_rows(table, source, axis, MAX_ROWS, where)
    times, axes = row_times(table, source, axis, calendar, where, notes)
    columns = read_columns(
        table, source, axes, minimum, calendar.unit, where, notes, obey_multiples, is_rate
    )
    values = columns.mean(axis=0)
    order = rising_order(table, axis, np.array(times))
    return TimeLeaf(
        [times[row] for row in order],
        [Formula.number(values[row]) for row in order],
        source.interpolation == "linear",
        f"{where} ({table.name})",
    )


def row_times(
    table: Table, source: FromTable, axis: str, calendar: Calendar, where: str, notes: list[str]
) -> tuple[list[float], list[str]]:
    """Return the time of each row, and the columns that tell it."""
    near_year = calendar.start.year if calendar.start else DateStyle.near_year
    style = DateStyle(source.dates, source.weeks, near_year)
    parts = date_columns(table, axis, style)
    axes = [axis, *parts.values()]
    if calendar.start is None and "year" in parts and _counts_without_start(table, parts, axis):
        parts = {}
    if parts:
        dates = table_dates(table, parts, style)
        if "date" in parts:
            dates = period_starts(table, parts["date"], dates, where, notes)
        times = [tidy(time_of(date, calendar, where)) for date in dates]
    else:
        times = [tidy(time) for time in elapsed_times(table, axis, calendar, where, notes)]
    if min(times) > _LATEST_START + time_of(calendar.end, calendar, "time.end"):
        raise InputError(
            f"{where}: the times in {table.name} begin at {min(times):g}, long after time.end. "
            "Count them from the start of the run, or write dates like 2020-03-25. "
            'For the serial numbers of a spreadsheet, set dates = "excel".'
        )
    return times, axes


def _counts_without_start(table: Table, parts: dict[str, str], axis: str) -> bool:
    """Without `time.start`, years alone, or the weeks or months of one year, are plain numbers."""
    one_year = len(set(table.texts(parts["year"]))) == 1
    return len(parts) == 1 or (len(parts) == 2 and one_year and table.has_numbers(axis))


def elapsed_times(
    table: Table, axis: str, calendar: Calendar, where: str, notes: list[str]
) -> list[float]:
    """Read times since the start, in the unit of their labels (`2 weeks`) or of their header."""
    calendar.refuse_if_restarted(where)
    header_unit = "week" if names_weeks(axis) else unit_in(axis)
    counts, units = np.empty(len(table)), [header_unit] * len(table)
    bare = []
    for row, cell in enumerate(table.texts(axis)):
        label = _LABELS[0].fullmatch(cell) or _LABELS[1].fullmatch(cell)
        if label and unit_named(label["unit"]):
            counts[row], units[row] = float(label["count"]), unit_named(label["unit"])
        else:
            bare.append(row)
    counts[bare] = table.select(bare).numbers(axis)
    if (part := part_named(axis)) in _LAST_OF_YEAR and set(units) == {part}:
        notes += _if_of_calendar(table, counts, str(part), calendar, where)
    if (model_days := days_in(calendar.unit)) is None:
        if len(set(units) - {None}) > 1:
            raise InputError(f"{where}: {table.name} has times in several units. Set time.unit.")
        return counts.tolist()
    return (counts * [DAYS_IN[unit] / model_days if unit else 1 for unit in units]).tolist()


def _if_of_calendar(
    table: Table, counts: NDArray[np.float64], unit: str, calendar: Calendar, where: str
) -> list[str]:
    """Refuse weeks or months that pass a new year, and return a note on any that may be its own."""
    last, advice = _LAST_OF_YEAR[unit], f"If they are {unit}s of the calendar, add a column 'year'."
    if not np.isin(counts, range(1, last[-1] + 1)).all():
        return []
    falls = np.flatnonzero(np.diff(counts) < 0)
    if len(falls) and np.isin(counts[falls], last).all() and len(falls) < len(counts) - 1:
        row = int(falls[0]) + 1
        raise InputError(
            f"{table.where(row)}: {unit} {counts[row]:g} follows {unit} {counts[row - 1]:g}, but "
            f"without a year they count from the start of the run. {advice}"
        )
    if calendar.start is None or counts.min() == 1:
        return []
    return [
        f"{where}: {unit} {counts.min():g} in {table.name} is taken as that many {unit}s after "
        f"time.start. {advice} If not, calling the column '{unit}s' ends this note."
    ]
