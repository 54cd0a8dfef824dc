"""From the dates or times that label a table's rows to the periods that they stand for."""

import datetime
import math
import statistics
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

from epifield._model.calendar import tidy

WEEK = 7
_MONTHS = 12
_EPOCH = datetime.date(1970, 1, 1)
# Times such as thirds and twelfths are rounded in a file.
_ROUNDING = 0.02

type Period = tuple[float, float]


def day_number(date: datetime.date) -> float:
    return float(date.toordinal() - _EPOCH.toordinal())


def date_of(day: float) -> datetime.date:
    return _EPOCH + datetime.timedelta(days=math.floor(day))


@dataclass(frozen=True)
class Spacing:
    """Times are days since 1970 if `dated`, and otherwise in the table's own unit.

    Attributes:
        length: Of a period, or the usual gap if the table is not `regular`.
        months: The calendar months in a period, which overrule `length`.
        ending: A period is labelled by its last day, or by the time at which it ends.
        moments: The values are of moments, which are this far apart.
    """

    dated: bool = False
    length: float = 1.0
    months: int = 0
    ending: bool = False
    regular: bool = True
    moments: bool = False

    def period(self, label: float) -> Period:
        if self.moments:
            return label, label
        if self.months:
            edge = _first_of_month(_month(label) + self.ending)
        else:
            edge = label + (self.ending and self.dated)
        return (self.moved(edge, -1), edge) if self.ending else (edge, self.moved(edge, 1))

    def moved(self, time: float, periods: int) -> float:
        if not self.months:
            return tidy(time + periods * self.length)
        from dateutil.relativedelta import relativedelta

        return day_number(date_of(time) + relativedelta(months=periods * self.months))

    def end_of_period(self, time: float, label: float) -> float:
        """Return the end of the period that holds a time, among those in step with a label."""
        if self.moments:
            return time
        end = self.period(label)[1]
        if self.months:
            return self.moved(end, (_month(time) - _month(end)) // self.months + 1)
        periods = round((time - end) / self.length, 9)
        # A time that ends a period is its label, and so belongs to it.
        is_closed = self.ending and not self.dated
        return self.moved(end, math.ceil(periods) if is_closed else math.floor(periods) + 1)

    def after(self, end: float, count: int) -> list[Period]:
        edges = [self.moved(end, step) for step in range(count + 1)]
        return [(later, later) for later in edges[1:]] if self.moments else list(pairwise(edges))

    def label(self, start: float, end: float) -> str:
        if math.isnan(start):
            return ""
        if self.ending and start < end < math.inf:
            return self.text(end - self.dated)
        return self.text(start)

    def text(self, time: float) -> str:
        return date_of(time).isoformat() if self.dated else f"{time:.10g}"

    def describe(self) -> str:
        if self.months:
            return {1: "a month", _MONTHS: "a year"}.get(self.months, f"{self.months} months")
        if self.dated:
            return {1: "a day", WEEK: "a week"}.get(int(self.length), f"{self.length:g} days")
        return f"a period of {self.length:g}"


def find_spacing(
    series: Iterable[Collection[float]], dated: bool, ending: bool | None, sparse: bool = False
) -> Spacing | None:
    """Return the spacing that the labels of each series show, or None if none has two.

    Args:
        ending: Whether labels end their periods, if that is known.
        sparse: Most periods may be absent, so the labels are regular at some spacing.
    """
    pairs = [pair for labels in series for pair in pairwise(sorted(labels))]
    if not pairs:
        return None
    gaps = [tidy(later - earlier) for earlier, later in pairs]
    if dated and (monthly := _in_months(set(pairs), ending)):
        return monthly
    spacing = Spacing(dated, min(gaps), ending=bool(ending))
    if all(gap.is_integer() for gap in gaps):
        common = math.gcd(*map(int, gaps))
        if sparse or (dated and common % WEEK == 0):
            return replace(spacing, length=float(common))
    steps = [gap / spacing.length for gap in gaps]
    on_a_grid = all(abs(step - round(step)) <= _ROUNDING * round(step) ** 0.5 for step in steps)
    # Dates are whole days, and are not rounded as other times may be.
    on_a_grid &= not dated or all(step.is_integer() for step in steps)
    if on_a_grid and (sparse or round(statistics.median_low(steps)) == 1):
        return replace(spacing, length=tidy(sum(gaps) / sum(map(round, steps))))
    usual = statistics.median_low(gaps)
    return Spacing(dated, usual, ending=ending is not False, regular=False)


def _in_months(pairs: set[Period], ending: bool | None) -> Spacing | None:
    """Dates are monthly if all are the same day of their month, or all are its last."""
    labels = {label for pair in pairs for label in pair}
    days = {date_of(label).day for label in labels}
    are_ends = all(date_of(label + 1).day == 1 for label in labels)
    are_weekly = all((later - earlier) % WEEK == 0 for earlier, later in pairs)
    if not (are_ends or days == {1} or (len(days) == 1 and not are_weekly)):
        return None
    months = math.gcd(*(_month(later) - _month(earlier) for earlier, later in pairs))
    if months == 0:
        return None
    return Spacing(True, months=months, ending=are_ends if ending is None else ending)


def _month(day: float) -> int:
    date = date_of(day)
    return _MONTHS * date.year + date.month - 1


def _first_of_month(month: int) -> float:
    return day_number(datetime.date(month // _MONTHS, month % _MONTHS + 1, 1))
