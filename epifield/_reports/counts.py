"""New counts in each period, from tables that leave out zeros, accumulate, or count by day."""

import bisect
import math
from itertools import pairwise

from epifield._reports.layout import Layout
from epifield._reports.periods import Report, Series, known_only, with_periods
from epifield._reports.places import REGION
from epifield._reports.remarks import counted, listed
from epifield._reports.series import Group, Point
from epifield._reports.spacing import WEEK, Spacing
from epifield._reports.times import week_start
from epifield._reports.totals import check_not_cumulative, differences, without_falls

_MOST_ZEROS = 5_000_000


def new_counts(
    points: dict[Group, list[Point]], spacing: Spacing, layout: Layout
) -> tuple[Series, Spacing]:
    """Return counts that are never negative, and their spacing."""
    keys = layout.keys
    if keys.rows != "all":
        series = _with_zeros(points, spacing, layout)
    else:
        series = {group: with_periods(found, spacing, layout) for group, found in points.items()}
    if keys.cumulative:
        series = differences(series, spacing, layout)
    elif keys.cumulative is None and keys.rows != "cases":
        check_not_cumulative(series, layout)
    series = known_only(series, layout)
    if keys.sum_weeks_from:
        if spacing.regular and (spacing.months or spacing.length > WEEK):
            raise layout.remarks.refusal(f"periods of {spacing.describe()} make no weeks.")
        series = _in_weeks(series, keys.sum_weeks_from, layout)
        spacing = Spacing(dated=True, length=WEEK, ending=bool(keys.ending))
    # After the weeks are summed, since a fall that is made good within a week needs no mending.
    return without_falls(series, spacing, layout), spacing


def _with_zeros(points: dict[Group, list[Point]], spacing: Spacing, layout: Layout) -> Series:
    """Give every place every period, up to the origin or the end of watching."""
    keys, remarks, timeline = layout.keys, layout.remarks, layout.timeline
    assert timeline is not None
    labels = {point.time for found in points.values() for point in found}
    limits = [] if layout.origin is None else [layout.origin]
    if limits and keys.sum_weeks_from:
        limits = [week_start(limits[0], keys.sum_weeks_from) + WEEK - 1]
    if keys.watched_until is not None:
        limits.append(timeline.time_of(keys.watched_until, "watched_until", remarks))
    last = min(limits, default=max(labels))
    places = {place for place, _ in points}
    places = places if REGION in places else places | layout.finder.not_ignored()
    groups = [(place, ages) for place in places for ages in {ages for _, ages in points}]

    first, edges = spacing.period(min(labels))[0], list[float]()
    end = spacing.end_of_period(last, min(labels))
    if (end - first) / (spacing.moved(first, 1) - first) * len(groups) > _MOST_ZEROS:
        raise remarks.refusal(
            f"from {spacing.text(first)} to {spacing.text(last)} there would be more than "
            f"{_MOST_ZEROS:,} counts, the limit. Is a date mistyped?"
        )
    while not edges or edges[-1] < end:
        edges.append(spacing.moved(first, len(edges)))
    series = {}
    for group in groups:
        values = [0.0] * (len(edges) - 1)
        for point in points.get(group, []):
            index = bisect.bisect(edges, sum(spacing.period(point.time)) / 2) - 1
            if index < len(values):
                values[index] += point.value
        series[group] = [Report(*pair, v) for pair, v in zip(pairwise(edges), values, strict=True)]
    if without := sorted(places - {place for place, _ in points}):
        remarks.note(f"no row at all is of {listed(map(layout.finder.name, without))}.")
    remarks.note(
        f"a place and period with no row count as 0, from {spacing.text(first)} to "
        f"{spacing.text(last)}. The last row that is seen is of {spacing.text(max(labels))}."
    )
    return series


def _in_weeks(series: Series, weekday: str, layout: Layout) -> Series:
    """Join periods that follow one another, from the start of a week to the start of another."""
    weekly: Series = {group: [] for group in series}
    partial, lost = set(), 0.0
    for group, reports in series.items():
        start, reached, total = math.nan, math.nan, 0.0
        for report in reports:
            if report.start != reached:
                start, total = report.start, 0.0
            reached, total = report.end, total + report.value
            if week_start(reached, weekday) == reached:
                if week_start(start, weekday) == start:
                    weekly[group].append(Report(start, reached, total))
                start, total = reached, 0.0
        covered = {week for r in weekly[group] for week in range(int(r.start), int(r.end), WEEK)}
        partial |= {week_start(report.start, weekday) for report in reports} - covered
        lost += sum(r.value for r in reports) - sum(r.value for r in weekly[group])
    if partial:
        weeks = listed(Spacing(dated=True).text(week) for week in sorted(partial))
        layout.remarks.note(
            f"left out {counted(round(lost), 'case')} in weeks that lack some days, from {weeks}."
        )
    return weekly
