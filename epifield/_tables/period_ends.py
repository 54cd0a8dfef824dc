"""Dates that close a period, as under the header `week ending`."""

import datetime
import re

from epifield._errors import InputError
from epifield._tables.date_cells import WEEK_SYSTEMS, cell_readings
from epifield._tables.table import Table
from epifield._units import unit_named, words

_ENDS = {"end", "ends", "ending", "ended", "fin", "terminant", "ende"}
_SHORT_FORMS = re.compile(r"^w e\b|\b(?:weekending|weekend(?= date)|we(?= date))\b")


def period_ended(header: str) -> str | None:
    """Return "week" for `week ending`, `end_of_week` or `w/e`; likewise "month" and "year"."""
    found = _SHORT_FORMS.sub("week ending", " ".join(words(header))).split()
    if not _ENDS & set(found):
        return None
    units = {unit_named(re.sub("^(epi|iso|mmwr)", "", word)) for word in found if len(word) > 1}
    return next((unit for unit in ("week", "month", "year") if unit in units), None)


def period_starts(
    table: Table, column: str, dates: list[datetime.datetime], where: str, notes: list[str]
) -> list[datetime.datetime]:
    """Return the first day of each period if the column holds the last, and else the dates."""
    from dateutil.relativedelta import relativedelta

    subject = f"{where}: '{column}' in {table.name}"
    if (unit := period_ended(column)) is None:
        if _ENDS & set(words(column)):
            notes.append(
                f"{subject} seems to end periods of unknown length, but each value holds from its "
                "date on. Give their first days, or call the column 'week ending' or the like."
            )
        return dates
    if cell_readings(table.texts(column)[0], dates[0].year, True).keys() & set(WEEK_SYSTEMS):
        return dates  # 2020-W13 is a whole week, and is read as its first day already.
    # `year ending March 2020` lasts to the end of that month.
    are_months = unit != "week" and all(date.day == 1 for date in dates)
    last_part = relativedelta(months=1) if are_months else relativedelta(days=1)
    length = {
        "week": relativedelta(weeks=1),
        "month": relativedelta(months=1),
        "year": relativedelta(years=1),
    }[unit]
    try:
        starts = [date + last_part - length for date in map(_midnight, dates)]
    except (OverflowError, ValueError):
        raise InputError(f"{subject} has a date at the very edge of the calendar.") from None
    notes.append(
        f"{subject} is read as the last day of each {unit}, so the first value holds from "
        f"{min(starts):%Y-%m-%d}. Under the header 'date', each would hold from its own date."
    )
    return starts


def _midnight(date: datetime.datetime) -> datetime.datetime:
    return datetime.datetime.combine(date.date(), datetime.time())
