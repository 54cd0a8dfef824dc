"""Reading a table of surveillance data. Nothing after an origin reaches the result."""

import datetime
import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._model.calendar import days_in, tidy
from epifield._model.table_values import rows_where
from epifield._reports.arrivals import read_arrivals
from epifield._reports.counts import new_counts
from epifield._reports.keys import ReportKeys
from epifield._reports.layout import UNNAMED, Layout
from epifield._reports.periods import (
    Report,
    Series,
    choose_spacing,
    known_only,
    note_gaps,
    with_periods,
)
from epifield._reports.places import REGION, PlaceFinder, Places
from epifield._reports.remarks import Remarks, counted, listed
from epifield._reports.series import Group, Point, gather
from epifield._reports.spacing import Spacing
from epifield._tables import read_table

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Reports:
    """One entry for each value that is known, in the order of place, age and time.

    Attributes:
        place: The row in `places`, or -1 for the whole region.
        start: With `end`, the period [start, end) that the value is of. They are equal for a
            moment, and NaN in a table by age alone.
        value: A new count, the positive of a survey, or a measurement. For arrivals it is 1 if the
            disease arrived in the period, and 0, with an infinite `end`, if it had not by `start`.
        ages: (entries, 2), lower and upper, in the scenario's unit of time.
        dated: Times are days since 1970-01-01, and otherwise in the scenario's unit.
        notes: All that was assumed, mended or left out.
        spacing: That of the table, in its own unit.
        time_factor: The table's unit of time, in the scenario's.
    """

    place: NDArray[np.int64]
    start: Array
    end: Array
    value: Array
    tested: Array | None
    ages: Array | None
    dated: bool
    notes: list[str]
    spacing: Spacing = field(default_factory=Spacing)
    time_factor: float = 1.0

    def label(self, start: float, end: float) -> str:
        """Return the date or number that the table would give this period."""
        return self.spacing.label(start / self.time_factor, end / self.time_factor)

    def following(self, count: int) -> list[tuple[float, float]]:
        """Return the next periods after the last; none if the table has no times."""
        last = float(np.where(np.isinf(self.end), self.start, self.end).max())
        if math.isnan(last):
            return []
        periods = self.spacing.after(tidy(last / self.time_factor), count)
        return [(tidy(a * self.time_factor), tidy(b * self.time_factor)) for a, b in periods]


def read_reports(
    keys: ReportKeys,
    where: str,
    places: Places,
    unit: str,
    until: float | datetime.date | None = None,
    must_reach: bool = True,
) -> Reports:
    """Read a table up to the period that holds `until`.

    Args:
        where: The scenario's key, to begin notes and messages.
        places: The name of each zone or town, in order, with its other names and codes.
        unit: The scenario's unit of time.
        until: A forecast's origin, as the table labels its periods.
        must_reach: Refuse data that end before the origin. A second stream may well do so.
    """
    return _read(keys, where, places, unit, until, must_reach)


def time_span(
    keys: ReportKeys,
    where: str,
    unit: str,
    until: float | datetime.date | None = None,
    must_reach: bool = True,
) -> Reports:
    """Read a table's periods before the places are known: each of its names is taken for one."""
    return _read(keys, where, None, unit, until, must_reach)


def _read(
    keys: ReportKeys,
    where: str,
    places: Places | None,
    unit: str,
    until: float | datetime.date | None,
    must_reach: bool,
) -> Reports:
    if keys.table is None:
        raise InputError(f'{where}: name the file of data, with --data or table = "FILE".')
    remarks = Remarks(where, keys.table.name)
    table = read_table(keys.table, keys.sheet, keys.encoding, remarks.notes)
    table = rows_where(table.with_first_named(UNNAMED), keys.where, f"{where}.where", keys.dates)
    layout = Layout(table, keys, PlaceFinder(places, keys, remarks), remarks)
    if keys.kind == "arrival":
        series, spacing = read_arrivals(layout, unit, until)
    else:
        series, spacing = _read_series(layout, unit, until)
    if not any(series.values()):
        raise remarks.refusal(
            f"it has no value of a whole period{'' if until is None else f' up to {until}'}."
        )
    if layout.origin is not None and must_reach:
        _check_origin(layout.origin, series, spacing, remarks)
    if keys.kind == "counts" and layout.timeline:
        note_gaps(series, spacing, layout)
    with_data = {place for (place, _), reports in series.items() if reports}
    without = [name for row, name in enumerate(layout.finder.names) if row not in with_data]
    if without and REGION in with_data:
        remarks.note("it names no zone or town, so its values are of the whole region.")
    elif without:
        remarks.note(f"it has no data for {counted(len(without), 'place')}: {listed(without, 20)}.")
    return _as_arrays(series, spacing, layout, unit)


def _read_series(
    layout: Layout, unit: str, until: float | datetime.date | None
) -> tuple[Series, Spacing]:
    points = gather(layout.entries(unit, until), layout)
    if layout.timeline is None:
        return _by_age_alone(points, layout), Spacing()
    spacing = choose_spacing(points, layout)
    if layout.keys.kind == "counts":
        return new_counts(points, spacing, layout)
    series = {group: with_periods(found, spacing, layout) for group, found in points.items()}
    return known_only(series, layout), spacing


def _by_age_alone(points: dict[Group, list[Point]], layout: Layout) -> Series:
    keys = layout.keys
    if keys.cumulative or keys.sum_weeks_from or keys.rows == "nonzero":
        raise layout.remarks.refusal("cumulative, sum_weeks_from and rows need a column of times.")
    if keys.kind == "counts" and any(p.value < 0 for found in points.values() for p in found):
        raise layout.remarks.refusal("a count is negative.")
    return {
        group: [
            Report(math.nan, math.nan, p.value, p.tested) for p in found if not math.isnan(p.value)
        ]
        for group, found in points.items()
    }


def _check_origin(origin: float, series: Series, spacing: Spacing, remarks: Remarks) -> None:
    """The answer must be the same whether or not the table goes on after a gap."""
    reports = [report for found in series.values() for report in found]
    last = max(reports, key=lambda report: report.end)
    reach = last.end
    if not spacing.regular:
        ends = sorted({report.end for report in reports})
        reach += max([spacing.length, *np.diff(ends), last.end - last.start])
    if origin > reach or (origin == reach and (spacing.dated or not spacing.ending)):
        raise remarks.refusal(
            f"it has no data for the origin {spacing.text(origin)}. The last period before it "
            f"with data is {spacing.label(last.start, last.end)}."
        )


def _as_arrays(series: Series, spacing: Spacing, layout: Layout, unit: str) -> Reports:
    groups = [group for group in sorted(series) for _ in series[group]]
    start, end, value, tested = np.array([r for group in sorted(series) for r in series[group]]).T
    own_days = days_in(layout.timeline.unit) if layout.timeline else None
    factor = own_days / days if own_days and (days := days_in(unit)) else 1.0
    if factor != 1:
        start, end = (np.array([tidy(t * factor) for t in times]) for times in (start, end))
    return Reports(
        np.array([place for place, _ in groups], dtype=np.int64),
        start,
        end,
        value + 0.0,  # rounding may leave a negative zero
        tested if layout.keys.kind == "survey" else None,
        None if groups[0][1] is None else np.array([ages for _, ages in groups]),
        spacing.dated,
        layout.remarks.notes,
        spacing,
        factor,
    )
