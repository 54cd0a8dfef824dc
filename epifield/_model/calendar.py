"""Dates and units of time."""

import datetime
import math
from typing import Self

from pydantic import Field, PrivateAttr

from epifield._errors import InputError
from epifield._model.values import Moment, Period
from epifield._scenario import Section
from epifield._units import DAYS_IN, unit_named

_SLIVER = 1e-9


class Calendar(Section):
    """The keys of `[time]` that every scenario has. Time 0 is the date `start`."""

    end: Moment
    start: datetime.date | None = None
    unit: str = Field("", max_length=40)
    _restarted: bool = PrivateAttr(False)

    def restarted(self) -> Self:
        """Return the same for a model whose time 0 has moved, so that only dates still hold."""
        moved = self.model_copy()
        moved._restarted = True
        return moved

    def refuse_if_restarted(self, where: str) -> None:
        if self._restarted:
            raise InputError(f"{where}: counts from time 0, and would move with it. Write dates.")


def days_in(unit: str) -> float | None:
    """Return the length of a unit such as "Weeks", or None if it is not a known one."""
    return DAYS_IN.get(unit_named(unit) or "")


def time_of(moment: float | datetime.date, calendar: Calendar, where: str) -> float:
    if not isinstance(moment, datetime.date):
        if moment and where != "time.end":
            calendar.refuse_if_restarted(where)
        return moment
    days = days_in(calendar.unit)
    if calendar.start is None or days is None:
        raise InputError(
            f"{where}: a date needs time.start, "
            "and a time.unit of hours, days, weeks, months or years."
        )
    if isinstance(moment, datetime.datetime):
        midnight = datetime.datetime.combine(calendar.start, datetime.time())
        return (moment - midnight) / datetime.timedelta(days=1) / days
    return (moment - calendar.start).days / days


def per_time_unit(per: Period | None, unit: str, where: str) -> float:
    """Return the factor that turns a rate per `per` into one per unit of time."""
    if per is None:
        return 1.0
    if (days := days_in(unit)) is None:
        raise InputError(
            f"{where}: cannot convert from 'per {per}', as time.unit is '{unit}' "
            f"and not one of {', '.join(DAYS_IN)}."
        )
    return days / DAYS_IN[per]


def whole_count(ratio: float) -> int:
    """Round up a number of steps or cells, but add none for a mere rounding error."""
    return math.ceil(ratio - _SLIVER)


def tidy(time: float) -> float:
    """Drop the rounding error, so that 3 × 0.1 is the 0.3 of a user's table."""
    return float(f"{time:.13g}")
