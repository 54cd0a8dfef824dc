"""The period that each value of a series is of."""

import math
from itertools import pairwise
from typing import NamedTuple

from epifield._reports.layout import Layout
from epifield._reports.remarks import counted, listed
from epifield._reports.series import Group, Point
from epifield._reports.spacing import Spacing

# A share of a period: times such as thirds are rounded in a file.
_SLACK = 0.05
_ENOUGH_FOR_A_STRAY = 5


class Report(NamedTuple):
    start: float
    end: float
    value: float
    tested: float = math.nan


type Series = dict[Group, list[Report]]


def choose_spacing(points: dict[Group, list[Point]], layout: Layout) -> Spacing:
    """Return the spacing of counts. Other kinds are of moments, unless a period is stated."""
    keys, timeline, remarks = layout.keys, layout.timeline, layout.remarks
    assert timeline is not None
    labels = [{point.time for point in series} for series in points.values()]
    together = set().union(*labels)
    _note_stray(sorted(together), layout)
    if keys.sum_weeks_from and timeline.period is None and (keys.cumulative or keys.rows != "all"):
        return Spacing(dated=True)
    if keys.rows != "all":
        spacing = timeline.spacing([together], sparse=True)
    else:
        spacing = timeline.spacing(labels) or timeline.spacing([together])
    if keys.kind != "counts" and timeline.period is None:
        usual = spacing or Spacing(timeline.dated)
        return Spacing(usual.dated, usual.length, usual.months, regular=False, moments=True)
    if spacing is None:
        raise remarks.refusal(
            f"only {timeline.text(min(together))} is seen, which does not show how long a period "
            'is. State it, as in period = "week".'
        )
    if not spacing.regular:
        gaps = [later - earlier for times in labels for earlier, later in pairwise(sorted(times))]
        covered = "since the report before" if spacing.ending else "until the next report"
        remarks.note(
            f"its times are irregular, {min(gaps, default=0):g} to {max(gaps, default=0):g} apart, "
            f"so each value is of the time {covered}. The keys period and ending change that."
        )
    elif timeline.ending is None and (spacing.months or spacing.length > 1 or not spacing.dated):
        side, other = ("ends", "false") if spacing.ending else ("begins", "true")
        remarks.note(
            f"each value is of {spacing.describe()} that {side} with its "
            f"{'date' if spacing.dated else 'time'}. If not, set ending = {other}."
        )
    return spacing


def _note_stray(times: list[float], layout: Layout) -> None:
    """A mistyped year puts one time further from the others than those reach."""
    assert layout.timeline is not None
    for stray, rest in ((times[0], times[1:]), (times[-1], times[:-1])) if times else ():
        if len(rest) >= _ENOUGH_FOR_A_STRAY:
            distance = min(abs(stray - rest[0]), abs(stray - rest[-1]))
            if distance > 2 * (rest[-1] - rest[0]):
                text = layout.timeline.text(stray)
                layout.remarks.note(f"{text} lies far from all its other times. Is it mistyped?")


def with_periods(points: list[Point], spacing: Spacing, layout: Layout) -> list[Report]:
    """Between irregular times, the period at one end has an edge that is not known: NaN."""
    if spacing.regular or spacing.moments:
        periods = [spacing.period(point.time) for point in points]
    elif spacing.ending:
        periods = list(pairwise([math.nan, *(point.time + spacing.dated for point in points)]))
    else:
        periods = list(pairwise([*(point.time for point in points), math.nan]))
    for index, ((start, end), (following, _)) in enumerate(pairwise(periods)):
        if abs(following - end) <= _SLACK * (end - start) and not spacing.dated:
            periods[index] = start, following
        elif following < end and layout.keys.kind == "counts":
            one, two = (spacing.text(point.time) for point in points[index : index + 2])
            raise layout.remarks.refusal(
                f"{one} and {two} are less than {spacing.describe()} apart, so their periods "
                'overlap. Correct the date, or set period = "irregular". To add up days, set '
                'sum_weeks_from = "monday" or another day, with no period.'
            )
    return [Report(*period, p.value, p.tested) for period, p in zip(periods, points, strict=True)]


def known_only(series: Series, layout: Layout) -> Series:
    """Drop the values that are missing, and those whose period is not known."""
    kept, unbounded = {}, []
    for group, reports in series.items():
        known = [report for report in reports if not math.isnan(report.value)]
        kept[group] = [report for report in known if not math.isnan(report.end - report.start)]
        unbounded += [layout.finder.name(group[0])] * (len(known) - len(kept[group]))
    if unbounded:
        layout.remarks.note(
            f"left out {counted(len(unbounded), 'value')} at the edge of the data, whose period "
            f"has no known length: {listed(unbounded)}."
        )
    return kept


def note_gaps(series: Series, spacing: Spacing, layout: Layout) -> None:
    filled = {group: reports for group, reports in series.items() if reports}
    first = min(reports[0].start for reports in filled.values())
    last = max(reports[-1].end for reports in filled.values())
    gaps = []
    for (place, _), reports in filled.items():
        ends = [first, *(report.end for report in reports)]
        starts = [*(report.start for report in reports), last]
        for end, start in zip(ends, starts, strict=True):
            if start > end:
                gaps.append(f"{layout.finder.name(place)} from {spacing.text(end)}")
    if gaps:
        may_omit = layout.keys.rows == "all" and not layout.keys.cumulative
        layout.remarks.note(
            f"the counts have {counted(len(gaps), 'gap')}, taken as missing and not as 0: "
            f"{listed(gaps, 4)}."
            + (' If rows without cases are left out, set rows = "nonzero".' if may_omit else "")
        )
