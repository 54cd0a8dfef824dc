"""The times that label a table's rows or columns, and which of them an origin lets be seen."""

import datetime
import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from epifield._errors import InputError
from epifield._model.calendar import Calendar, days_in, tidy
from epifield._model.time_table import elapsed_times
from epifield._reports.keys import WEEKDAYS, ReportKeys
from epifield._reports.remarks import Remarks
from epifield._reports.spacing import WEEK, Spacing, date_of, day_number, find_spacing
from epifield._tables import Table
from epifield._tables.date_cells import CLOCK, WEEK_SYSTEMS, cell_readings
from epifield._tables.date_columns import date_columns, table_dates
from epifield._tables.dates import DateStyle, names_weeks, read_dates
from epifield._tables.period_ends import period_ended
from epifield._units import DAYS_IN, unit_in

_CLOCK_AT_END = re.compile(rf"(?:(?<=\d)t|,? ){CLOCK}$", re.IGNORECASE)
_MONTH_AND_YEAR = re.compile(r"(\d\d?|[^\W\d]+)\W+\d{4}|\d{4}[\WM]+(\d\d?|[^\W\d]+)|\d{6}", re.I)
_MONTHS_IN = {"month": 1, "year": 12}
_YEARS = range(1000, 3000)


@dataclass(frozen=True)
class Timeline:
    """What a table's times mean. They are days since 1970 if `dated`, and else as written.

    Attributes:
        period: The length of a period, if a key, a header or the form of the labels states it.
        ending: Whether a label ends its period, if that is stated.
        unit: That of undated times.
    """

    dated: bool = False
    period: str | float | None = None
    ending: bool | None = None
    unit: str = ""

    def spacing(self, series: Iterable[Collection[float]], sparse: bool = False) -> Spacing | None:
        """Return the stated spacing, or else that which the labels show."""
        ending = bool(self.ending)
        if self.period is None or self.period == "irregular":
            found = find_spacing(series, self.dated, self.ending, sparse)
            if found is None or self.period is None:
                return found
            return replace(found, regular=False, ending=self.ending is not False)
        if not isinstance(self.period, str):
            return Spacing(self.dated, self.period, ending=ending)
        if self.dated and self.period in _MONTHS_IN:
            return Spacing(True, months=_MONTHS_IN[self.period], ending=ending)
        days_in_unit = 1.0 if self.dated else days_in(self.unit)
        assert days_in_unit is not None
        return Spacing(self.dated, tidy(DAYS_IN[self.period] / days_in_unit), ending=ending)

    def text(self, time: float) -> str:
        return Spacing(self.dated).text(time)

    def time_of(self, moment: float | datetime.date, what: str, remarks: Remarks) -> float:
        """Return an origin, or the end of watching, as a label of this table."""
        if isinstance(moment, datetime.date):
            if self.dated:
                return day_number(moment)
            raise remarks.refusal(f"its times are numbers, so {what} cannot be the date {moment}.")
        if not self.dated:
            return float(moment)
        if self.period == "year" and moment in _YEARS:
            return day_number(datetime.date(int(moment), 1, 1))
        raise remarks.refusal(
            f"it has dates, so {what} must be a date like 2020-03-25, and not {moment:g}."
        )


def read_times(
    table: Table, axis: str, keys: ReportKeys, unit: str, remarks: Remarks
) -> tuple[Timeline, list[float], list[str]]:
    """Return what the times mean, that of each row, and the columns that tell it."""
    serials = "excel-1904" if table.dates_from_1904 else "excel"
    style = DateStyle(keys.dates, keys.weeks, serials=serials)
    if parts := date_columns(table, axis, style):
        labels = _days(table, parts, style, keys.kind == "measurement" and keys.period is None)
        if isinstance(keys.period, float) and not keys.period.is_integer():
            raise remarks.refusal(f"period = {keys.period:g} is no whole number of days.")
        return _dated_timeline(table, parts, keys), labels, [axis, *parts.values()]
    if keys.sum_weeks_from:
        raise remarks.refusal(f"sum_weeks_from needs dates, but '{axis}' holds numbers.")
    cells = table.texts(axis)
    own_unit = "week" if names_weeks(axis) else unit_in(axis) or unit_in(f"time {cells[0]}")
    timeline = Timeline(False, keys.period, keys.ending, own_unit or unit)
    if keys.period in DAYS_IN and days_in(timeline.unit) is None:
        raise remarks.refusal(f'period = "{keys.period}" needs a time.unit, such as "days".')
    # Each time once, since week 1 of one place may follow week 52 of another.
    first_rows = sorted({cell: row for row, cell in reversed(list(enumerate(cells)))}.values())
    calendar = Calendar(end=0.0, unit=timeline.unit)
    times = elapsed_times(table.select(first_rows), axis, calendar, remarks.where, remarks.notes)
    by_cell = {cells[row]: tidy(time) for row, time in zip(first_rows, times, strict=True)}
    return timeline, [by_cell[cell] for cell in cells], [axis]


def _days(table: Table, parts: dict[str, str], style: DateStyle, with_clock: bool) -> list[float]:
    if "date" in parts and not with_clock and "%" not in (style.dates or ""):
        # A report belongs to the day that it names, in whatever time zone.
        cells = [_CLOCK_AT_END.sub("", cell) for cell in table.texts(parts["date"])]
        dates = read_dates(cells, table.where, style, parts["date"])
    else:
        dates = table_dates(table, parts, style)
    for row, date in enumerate(dates):
        if date.year not in _YEARS:
            raise InputError(f"{table.where(row)}: the year {date.year} cannot be meant.")
    if not with_clock:
        return [day_number(date) for date in dates]
    return [day_number(date) + (date.hour + date.minute / 60) / 24 for date in dates]


def _dated_timeline(table: Table, parts: dict[str, str], keys: ReportKeys) -> Timeline:
    if "date" not in parts:
        named = next(part for part in ("day", "week", "month", "year") if part in parts)
        if named != "day":
            return Timeline(True, keys.period or named, False)
        return Timeline(True, keys.period, keys.ending)
    header, cell = parts["date"], table.texts(parts["date"])[0]
    of_weeks = names_weeks(header) or bool(keys.weeks)
    if cell_readings(cell, DateStyle.near_year, of_weeks).keys() & set(WEEK_SYSTEMS):
        return Timeline(True, keys.period or "week", False)
    if ended := period_ended(header):
        return Timeline(True, keys.period or ended, keys.ending is not False)
    has_no_day = "%" in (keys.dates or "") and not re.search("%[djuwaA]", keys.dates or "")
    if _MONTH_AND_YEAR.fullmatch(cell) and not has_no_day:
        return Timeline(True, keys.period or "month", keys.ending)
    return Timeline(True, keys.period or ("week" if names_weeks(header) else None), keys.ending)


def week_start(day: float, weekday: str) -> float:
    """Return the last day up to this one that is the given day of the week."""
    return day - (date_of(day).weekday() - WEEKDAYS.index(weekday)) % WEEK


def are_seen(
    labels: list[float], timeline: Timeline, origin: float | None, keys: ReportKeys
) -> list[bool]:
    """Tell which labels are of the origin's period or an earlier one, by those alone."""
    if origin is None:
        return [True] * len(labels)
    if keys.sum_weeks_from:
        origin = week_start(origin, keys.sum_weeks_from) + WEEK - 1
    seen = {label for label in labels if (math.floor(label) if timeline.dated else label) <= origin}
    has_periods = keys.kind == "counts" or timeline.period is not None
    spacing = timeline.spacing([seen], keys.rows != "all")
    if has_periods and not keys.sum_weeks_from and spacing and spacing.regular and spacing.ending:
        # The period that holds the origin has a later label.
        end = spacing.end_of_period(origin, max(seen, default=min(labels)))
        seen |= {label for label in labels if label <= end - timeline.dated}
    return [label in seen for label in labels]
