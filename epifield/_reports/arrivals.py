"""When a disease first reached each place, or until when it had not."""

import datetime
import math
from itertools import compress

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
    keys, finder, remarks = layout.keys, layout.finder, layout.remarks
    axis = _arrival_column(layout)
    timeline, arrivals, last = _arrivals_seen(layout, axis, unit, until)
    # At an origin, even that a place has a row would tell of its future.
    rows = list(range(len(layout.table)) if until is None else arrivals)
    table = layout.table.select(rows)
    free = [name for name in table.columns if name != axis and not finder.is_ignored(name)]
    place_name = columns.place_column(table, free, keys, finder, remarks)
    names = table.texts(place_name) if place_name else [""] * len(table)
    places = finder.match(names, place_name) if place_name else {"": REGION}
    found: dict[int, list[float]] = {}
    for row, name in zip(rows, names, strict=True):
        if name in places and row in arrivals:
            found.setdefault(places[name], []).append(arrivals[row])
    if not found:
        raise remarks.refusal("no arrival is left once totals and ignored names are left out.")
    if repeated := [finder.name(place) for place, times in found.items() if len(times) > 1]:
        remarks.note(f"took the earliest of several arrivals for {listed(repeated)}.")
    first = {place: min(times) for place, times in found.items()}
    spacing = _resolution(set(first.values()), timeline)
    if not spacing.moments:
        remarks.note(f"each arrival is known to within {spacing.describe()}; see the key period.")
    series: Series = {
        (place, None): [Report(*spacing.period(time), 1.0)] for place, time in first.items()
    }
    watched = set(places.values()) if until is None or REGION in first else finder.not_ignored()
    if spared := sorted(watched - first.keys()):
        text = listed(map(finder.name, spared))
        if last is None:
            raise remarks.refusal(
                f"there is no arrival for {text}. Say until when they were watched, as in "
                f"watched_until = {timeline.text(max(first.values()))}."
            )
        end = spacing.end_of_period(last, min(first.values()))
        series |= {(place, None): [Report(end, math.inf, 0.0)] for place in spared}
        remarks.note(
            f"{counted(len(spared), 'place')} had no arrival before {spacing.text(end)}: {text}. "
            "The key ignore leaves out any that were not watched."
        )
    return series, spacing


def _arrivals_seen(
    layout: Layout, axis: str, unit: str, until: float | datetime.date | None
) -> tuple[Timeline, dict[int, float], float | None]:
    """Return what the times mean, those seen by their row, and the last that could be seen."""
    table, keys, remarks = layout.table, layout.keys, layout.remarks
    rows = [
        row
        for row, cell in enumerate(table.texts(axis))
        if not is_missing(cell) and fold(cell) not in _NOT_YET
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
    seen = dict(compress(zip(rows, times, strict=True), are_seen(times, timeline, last, keys)))
    if last is not None and not seen:
        raise remarks.refusal(
            f"the origin or the end of watching, {timeline.text(last)}, is before the first "
            f"arrival, at {timeline.text(min(times))}."
        )
    return timeline, seen, last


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
