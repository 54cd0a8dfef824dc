"""One series for each place and age: duplicates are settled, and renamed places added up."""

import math
from collections import defaultdict
from typing import NamedTuple

from epifield._errors import InputError
from epifield._reports.columns import Ages
from epifield._reports.layout import Entry, Layout
from epifield._reports.places import Spelling
from epifield._reports.remarks import counted

type Group = tuple[int, Ages | None]
"""A place and an age."""


class Point(NamedTuple):
    time: float
    value: float
    tested: float = math.nan


def gather(entries: list[Entry], layout: Layout) -> dict[Group, list[Point]]:
    """Return each series in the order of time. Missing values stay in it, as NaN."""
    found: dict[Group, dict[Spelling, dict[float, list[Entry]]]] = defaultdict(
        lambda: defaultdict(lambda: defaultdict(list))
    )
    for entry in entries:
        found[entry.place, entry.ages][entry.source][entry.time].append(entry)
    series, repeats = {}, 0
    for group, sources in found.items():
        parts = []
        for by_time in sources.values():
            repeats += sum(len(same) - 1 for same in by_time.values())
            parts.append([p for time in sorted(by_time) for p in _settled(by_time[time], layout)])
        series[group] = parts[0] if len(parts) == 1 else _joined(parts, layout)
    if repeats and layout.keys.rows != "cases":
        done = {"add": "added", "last": "took the last of", "keep": "kept", None: "left out"}
        number = counted(repeats, "value")
        layout.remarks.note(f"{done[layout.keys.duplicates]} {number} for a place and time again.")
    return series


def _settled(same: list[Entry], layout: Layout) -> list[Point]:
    points = [Point(entry.time, entry.value, entry.tested) for entry in same]
    rule = "add" if layout.keys.rows == "cases" else layout.keys.duplicates
    if len(same) == 1 or rule == "keep":
        return points
    if rule == "add":
        return [_sum(points)]
    if rule == "last":
        return ([point for point in points if not math.isnan(point.value)] or points)[-1:]
    for other in same[1:]:
        differing = layout.table.differences(same[0].row, other.row)
        values = (same[0].value, other.value)
        if differing or (values[0] != values[1] and not all(map(math.isnan, values))):
            raise _second_value(same[0], other, differing, layout)
    return points[:1]


def _second_value(first: Entry, second: Entry, differing: list[str], layout: Layout) -> InputError:
    table, kind = layout.table, layout.keys.kind
    when = f" at {layout.timeline.text(first.time)}" if layout.timeline else ""
    telling = [name for name in differing if not table.has_numbers(name)]
    column, cell = (telling[0], table.texts(telling[0])[first.row]) if telling else ("sex", "F")
    rule = "keep" if kind == "measurement" else "add"
    return InputError(
        f"{layout.remarks.where}: {table.where(second.row)}: a second value for "
        f"{layout.finder.name(first.place)}{when}, after that on line {table.line(first.row)}. "
        f'Choose rows, as in where = {{ "{column}" = "{cell}" }}, or name the column of places '
        f'with the key place. Or set duplicates = "{rule}", or "last" if later rows correct it.'
    )


def _joined(parts: list[list[Point]], layout: Layout) -> list[Point]:
    """Join the series that are renamed to one place.

    Counts that run side by side are added, and their sum is missing wherever one of them is.
    Those that never share a time are one place under a name that changed.
    """
    points = sorted(point for part in parts for point in part)
    if layout.keys.kind != "counts":
        return points
    known: dict[float, list[Point]] = {point.time: [] for point in points}
    for point in points:
        known[point.time] += [] if math.isnan(point.value) else [point]
    needed = max(1, *map(len, known.values())) if layout.keys.rows == "all" else 1
    return [
        _sum(terms) if len(terms) >= needed else Point(time, math.nan)
        for time, terms in known.items()
    ]


def _sum(points: list[Point]) -> Point:
    return Point(points[0].time, sum(p.value for p in points), sum(p.tested for p in points))
