"""A parameter's values over time, from a CSV or xlsx file."""

import datetime
import re

from epifield._errors import InputError
from epifield._model.calendar import Calendar, time_of
from epifield._model.values import FromTable
from epifield._text import find_name

_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})([ T]00:00(:00)?)?")
_YEAR_LAST = re.compile(r"\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}")


def read_time_table(
    source: FromTable, time: Calendar, where: str
) -> tuple[list[float], list[float]]:
    """Return the times and the values, in order of time."""
    from epifield._tables import read_table

    table = read_table(source.table, encoding=source.encoding)
    when = table.find("time", "t", "date", "day", "week", "month", "year")
    if when is None:
        raise InputError(
            f"{where}: {source.table} needs a column 'time' or 'date'; "
            f"it has {', '.join(table.columns)}."
        )
    others = [column for column in table.columns if column != when]
    if source.column is not None:
        column = find_name(source.column, others, "column", f"{where}.column: {source.table}")
    elif len(numeric := [name for name in others if table.has_numbers(name)] or others) == 1:
        column = numeric[0]
    else:
        raise InputError(
            f"{where}.column: say which column of {source.table} holds the values: "
            f"{', '.join(others) or 'it has only times'}."
        )
    cells = table.texts(when)
    if any(_YEAR_FIRST.fullmatch(cell) or _YEAR_LAST.fullmatch(cell) for cell in cells):
        dates = [_date(cell, table.where(row)) for row, cell in enumerate(cells)]
        times = [time_of(date, time, where) for date in dates]
    else:
        times = table.numbers(when).tolist()
    if min(times) > 1000 + time_of(time.end, time, "time.end"):
        raise InputError(
            f"{where}: the times in {source.table} begin at {min(times):g}, long after time.end. "
            "Count them from the start of the run, or write dates like 2020-03-25."
        )
    rows = sorted(zip(times, table.numbers(column).tolist(), strict=True))
    return [moment for moment, _ in rows], [value for _, value in rows]


def _date(cell: str, where: str) -> datetime.date:
    parts = _YEAR_FIRST.fullmatch(cell)
    try:
        return datetime.date(*map(int, parts.groups()[:3] if parts else (0, 0, 0)))
    except ValueError:
        raise InputError(
            f"{where}: write the date '{cell}' as year-month-day, like 2020-03-25."
        ) from None
