"""When a disease first reached each place, or until when it had not."""

import datetime
import math

from epifield._model.table_values import listed_columns
from epifield._reports import columns
from epifield._reports.layout import Layout
from epifield._reports.periods import Report, Series
from epifield._reports.places import REGION
from epifield._reports.remarks import counted, listed
from epifield._reports.spacing import Spacing, date_of
from epifield._reports.times import Timeline, are_seen, read_times
from epifield._tables.date_columns import find_time_column
from epifield._tables.numbers import is_missing
from epifield._text import fold
from epifield._units import words

_NOT_YET = {"never", "notyet", "inf", "infinity"}
_ARRIVAL_WORDS = {"arrival", "arrived", "first", "onset", "reached"}


def read_arrivals(
    layout: Layout, unit: str, until: float | datetime.date | None
) -> tuple[Series, Spacing]:
    table, keys, remarks = layout.table, layout.keys, layout.remarks
    axis = _arrival_column(layout)
    free = [name for name in table.columns if name != axis]
    place_name = columns.place_column(table, free, keys, layout.finder, remarks)
    names = table.texts(place_name) if place_name else [""] * len(table)
    places = layout.finder.match(names, "row") if place_name else {"": REGION}
    cells = table.texts(axis)
    rows = [
        row
        for row, (name, cell) in enumerate(zip(names, cells, strict=True))
        if name in places and not is_missing(cell) and fold(cell) not in _NOT_YET
    ]
    if not rows:
        raise remarks.refusal(f"the column '{axis}' holds no arrival.")
    timeline, times, _ = read_times(table.select(rows), axis, keys, unit, remarks)
    layout.timeline = timeline
    limits = {"the origin": until, "watched_until": keys.watched_until}
    last = min(
        (timeline.time_of(at, what, remarks) for what, at in limits.items() if at is not None),
        default=None,
    )
    first: dict[int, list[float]] = {}
    for row, time, seen in zip(rows, times, are_seen(times, timeline, last, keys), strict=True):
        if seen:
            first.setdefault(places[names[row]], []).append(time)
    if not first:
        raise remarks.refusal(
            f"the origin or the end of watching, {timeline.text(last or 0)}, is before the first "
            f"arrival, at {timeline.text(min(times))}."
        )
    if repeated := [layout.finder.name(place) for place, seen in first.items() if len(seen) > 1]:
        remarks.note(f"took the earliest of several arrivals for {listed(repeated)}.")
    spacing = _resolution({min(seen) for seen in first.values()}, timeline)
    if not spacing.moments:
        remarks.note(f"each arrival is known to within {spacing.describe()}; see the key period.")
    series: Series = {
        (place, None): [Report(*spacing.period(min(seen)), 1.0)] for place, seen in first.items()
    }
    if spared := sorted(set(places.values()) - first.keys()):
        if last is None:
            raise remarks.refusal(
                f"there is no arrival for {listed(map(layout.finder.name, spared))}. Say until "
                f"when they were watched, as in watched_until = {timeline.text(max(times))}."
            )
        end = spacing.end_of_period(last, min(map(min, first.values())))
        series |= {(place, None): [Report(end, math.inf, 0.0)] for place in spared}
        remarks.note(f"{counted(len(spared), 'place')} had no arrival before {spacing.text(end)}.")
    return series, spacing


def _arrival_column(layout: Layout) -> str:
    table, keys = layout.table, layout.keys
    if named := keys.by or keys.column:
        return columns.named_column(
            table, str(named), "by" if keys.by else "column", layout.remarks
        )
    headed = (name for name in table.columns if _ARRIVAL_WORDS & set(words(name)))
    if axis := find_time_column(table, keys.where or {}) or next(headed, None):
        return axis
    raise layout.remarks.refusal(
        f'name the column of arrivals with by = "NAME". It has: {listed_columns(table)}.'
    )


def _resolution(times: set[float], timeline: Timeline) -> Spacing:
    """Arrivals are known to the stated period, or the month, day or whole unit that they show."""
    if timeline.period not in (None, "irregular") and (stated := timeline.spacing([])):
        return stated
    if timeline.dated and len(times) > 1 and all(date_of(time).day == 1 for time in times):
        return Spacing(dated=True, months=1)
    are_exact = not all(time.is_integer() for time in times)
    return Spacing(timeline.dated, ending=bool(timeline.ending), moments=are_exact)
