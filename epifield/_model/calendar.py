"""Dates and units of time."""

import datetime

from pydantic import Field

from epifield._errors import InputError
from epifield._model.values import Moment
from epifield._scenario import Section

_DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}


class Calendar(Section):
    """The keys of `[time]` that every scenario has. Time 0 is the date `start`."""

    end: Moment
    start: datetime.date | None = None
    unit: str = Field("", max_length=40)


def time_of(moment: float | datetime.date, time: Calendar, where: str) -> float:
    if not isinstance(moment, datetime.date):
        return moment
    days = _DAYS_IN.get(time.unit.strip().lower().removesuffix("s"))
    if time.start is None or days is None:
        raise InputError(
            f"{where}: a date needs time.start, and a time.unit of days, weeks, months or years."
        )
    return (moment - time.start).days / days


def tidy(time: float) -> float:
    """Drop the rounding error, so that 3 × 0.1 is the 0.3 of a user's table."""
    return float(f"{time:.13g}")
