"""From the times of the tables to the model's, and which of the data a fit may see."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._inference.data import Data
from epifield._model.calendar import Calendar, days_in, tidy
from epifield._reports.reading import Reports
from epifield._reports.spacing import date_of, day_number

Array = NDArray[np.float64]
Origin = float | datetime.date | None
Read = Callable[[str, Origin, bool], Reports]
"""Reads a stream, by name, up to an origin. The last argument says that it must reach it."""

WHOLE_REGION = "all"
_FEWEST_PERIODS = 3
# A front is followed for this much longer than its data, to see how late it comes.
_BEYOND_ARRIVALS = 1.15


@dataclass(frozen=True)
class Places:
    """The places of one stream, as the model counts them. Column 0 is the whole region."""

    names: Sequence[str]
    first_column: int
    are_zones: bool


@dataclass(frozen=True)
class Timeline:
    """Attributes:
    start: The date of the model's time 0, if it has one.
    offset: The time, in tables without dates, that is the model's time 0.
    days: The length of the model's unit of time.
    """

    start: datetime.date | None
    offset: float
    days: float

    def times(self, reports: Reports, own: Array) -> Array:
        if reports.dated:
            assert self.start is not None
            own = (own - day_number(self.start)) / self.days
        return np.array([tidy(time) for time in (own if reports.dated else own - self.offset)])

    def date(self, time: float) -> str:
        """Return the ISO date of a time; nothing if the model has no calendar."""
        if self.start is None:
            return ""
        return date_of(tidy(day_number(self.start) + time * self.days)).isoformat()

    def describe(self, time: float) -> str:
        return self.date(time) or f"t = {time + self.offset:.4g}"

    def since(self, other: Timeline) -> float:
        """Return this one's time 0 on another."""
        if self.start is None or other.start is None:
            return self.offset - other.offset
        return (self.start - other.start).days / self.days

    @contextmanager
    def naming_window(self) -> Iterator[None]:
        """Say, in whatever is refused, that a window has moved time 0."""
        try:
            yield
        except InputError as error:
            raise InputError(
                f"{error} The window starts the model anew at {self.describe(0)}; without "
                "fit.window and forecast.window it keeps its own start."
            ) from None

    def data(self, reports: Reports, places: Places, where: str, notes: list[str]) -> Data:
        """Return the reports from time 0 on."""
        data = self._data(reports, places, reports.place, reports.start, reports.end, reports.value)
        if (early := data.start < 0).all():
            raise InputError(f"{where}: all its data come before {self.describe(0)}, the start.")
        if early.any():
            notes.append(f"{where}: {early.sum():,} values before {self.describe(0)} are left out.")
        if self.start and not reports.dated and (first := data.start.min()) > np.ptp(data.end) > 0:
            notes.append(
                f"{where}: its numbers count from time.start, so the data begin on "
                f"{self.date(first)}. If they are weeks or months of the calendar, add a column "
                "'year'."
            )
        return data.take(~early)

    def future(self, reports: Reports, places: Places, horizon: int) -> Data:
        """Return the next periods of every place, with no values, period by period."""
        rows = np.arange(len(places.names)) if (reports.place >= 0).any() else np.array([-1])
        start, end = np.repeat(reports.following(horizon), len(rows), axis=0).T
        unknown = np.full(len(start), math.nan)
        return self._data(reports, places, np.tile(rows, horizon), start, end, unknown)

    def _data(
        self, reports: Reports, places: Places, row: NDArray[np.int64], *columns: Array
    ) -> Data:
        start, end, value = columns
        labels = {period: reports.label(*period) for period in set(zip(start, end, strict=True))}
        return Data(
            np.where(row < 0, 0, row + places.first_column),
            row if places.are_zones else np.full(len(row), -1),
            self.times(reports, start),
            self.times(reports, end),
            value,
            np.zeros(len(row)) if reports.tested is None else reports.tested,
            np.array([*places.names, WHOLE_REGION])[row],
            np.array([labels[period] for period in zip(start, end, strict=True)]),
        )


def read_up_to(read: Read, names: Sequence[str], origin: Origin) -> dict[str, Reports]:
    """The origin is a period of the first stream. No other may see past the end of that."""
    first, *others = names
    found = {first: read(first, origin, True)}
    limit = _last(found[first])
    for name in others:
        until = origin
        if origin is not None and found[first].dated:
            until = date_of(math.ceil(limit) - 1)
        found[name] = reports = read(name, until, False)
        if origin is not None and _last(reports) > limit:
            before = reports.start[reports.end > limit].min()
            earlier = (
                date_of(before - 1) if reports.dated else reports.start[reports.start < before]
            )
            until = earlier if isinstance(earlier, datetime.date) else earlier.max(initial=0)
            found[name] = read(name, until, False)
    return found


def timeline_of(
    streams: Mapping[str, Reports], calendar: Calendar, window: float | None
) -> Timeline:
    """Time 0 is the window's start, or else `time.start`, or else the first dated period's."""
    for name, reports in streams.items():
        if np.isnan(reports.start).any():
            raise InputError(f"data.{name}: the table has no column of times or dates. Set 'by'.")
    dated = [name for name, reports in streams.items() if reports.dated]
    days = days_in(calendar.unit)
    if dated and days is None:
        raise InputError(
            f"data.{dated[0]}: its dates need a time.unit of hours, days, weeks, months or years."
        )
    if 0 < len(dated) < len(streams) and (calendar.start is None or window is not None):
        raise InputError(
            "data: some streams have dates and some have not. That needs time.start, and no window."
        )
    days, first = days or 1.0, next(iter(streams.values()))
    if window is not None:
        begin = _window_start(first, window * (days if dated else 1))
        return Timeline(date_of(begin), 0, days) if dated else Timeline(None, begin, days)
    if calendar.start is None and dated:
        return Timeline(date_of(min(reports.start.min() for reports in streams.values())), 0, days)
    return Timeline(calendar.start, 0, days)


def last_time(data: Data, kind: str) -> float:
    """Return how far the model must be run for these data."""
    last = _last(data)
    return tidy(last * _BEYOND_ARRIVALS) if kind == "arrival" else last


def usual_spacing(data: Data, end: float) -> float:
    gaps = np.diff(np.unique(data.start))
    return tidy(float(np.sort(gaps)[len(gaps) // 2])) if len(gaps) else end


def _last(reports: Reports | Data) -> float:
    return float(np.where(np.isinf(reports.end), reports.start, reports.end).max())


def _window_start(reports: Reports, length: float) -> float:
    starts = np.unique(reports.start)
    first_inside = int(np.searchsorted(starts, tidy(_last(reports) - length)))
    return float(starts[max(min(first_inside, len(starts) - _FEWEST_PERIODS), 0)])
