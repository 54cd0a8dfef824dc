"""One stream's table, as data of strata in the model's time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epifield._errors import InputError
from epifield._inference.data import Data
from epifield._inference.reporting import CASES, Reporting
from epifield._inference.timeline import Places, Timeline
from epifield._model.calendar import days_in, tidy, time_of
from epifield._reports.reading import read_reports
from epifield._tables import read_table
from epifield._text import fold
from epifield._units import DAYS_IN
from structured._fit.strata import Stratum, age_bands
from structured._general.model import GeneralModel
from structured._general.stated.keys import DataKeys
from structured._types import Array

EQUILIBRIUM = "equilibrium"


class Source:
    """Attributes:
    has_times: Whether the table has. If not, it is of the time `at`, or of the equilibrium.
    """

    def __init__(self, reporting: Reporting, model: GeneralModel) -> None:
        assert isinstance(reporting.keys, DataKeys)
        self._reporting, self._keys, self._where = reporting, reporting.keys, reporting.where
        self._model, self._time = model, model.statement.scenario.time
        self._groups = self._named_groups()
        self._places: dict[str, list[str]] = {label: [] for _, label in self._groups}
        self.reports = read_reports(self._keys, self._where, self._places, self._time.unit)
        self.notes = list(self.reports.notes)
        self.has_times = not np.isnan(self.reports.start).any()
        self._at_equilibrium = not self.has_times and self._keys.at is None
        if self.has_times and self._keys.at is not None:
            raise InputError(f"{self._where}.at: is for a table with no times, but this has some.")
        self._ages = None if self.reports.ages is None else self._read_ages()
        if self._at_equilibrium:
            self._check_equilibrium()

    def data(self, timeline: Timeline, strata: list[Stratum], notes: list[str]) -> Data:
        """Return the data, and add to `strata` those that they are of."""
        reports = self.reports
        own = [
            Stratum(
                self._groups[place] if place >= 0 else None,
                None if self._ages is None else tuple(self._ages[row].tolist()),
                self._at_equilibrium,
            )
            for row, place in enumerate(reports.place)
        ]
        distinct = list(dict.fromkeys(own))
        for stratum in distinct:
            self._check_stratum(stratum)
        position = {stratum: row for row, stratum in enumerate(distinct)}
        places = Places([stratum.label for stratum in distinct], len(strata), False)
        strata += distinct
        reports = replace(reports, place=np.array([position[stratum] for stratum in own]))
        if self.has_times:
            return timeline.data(reports, places, self._where, notes)
        start, end = self._stated_period(timeline)
        label = EQUILIBRIUM if self._at_equilibrium else timeline.describe(start)
        count = len(own)
        return Data(
            reports.place + places.first_column,
            np.full(count, -1),
            np.full(count, start),
            np.full(count, end),
            reports.value,
            np.zeros(count) if reports.tested is None else reports.tested,
            np.array(places.names)[reports.place],
            np.full(count, label),
        )

    def _named_groups(self) -> list[tuple[str, str]]:
        """A table is by a grouping if a column has its name, or those of its groups."""
        keys, groupings = self._keys, self._model.statement.expansion.groupings.all.values()
        named = [one for one in groupings if one.edges is None]
        if not named or keys.table is None:
            return []
        headers = set(map(fold, read_table(keys.table, keys.sheet, keys.encoding).columns))
        headers -= set(map(fold, keys.where or {}))
        found = [one for one in named if headers & set(map(fold, [one.name, *one.labels]))]
        if len(found) > 1:
            raise InputError(
                f"{self._where}: the table is by {found[0].name} and by {found[1].name}, and a "
                f"stream may be by one. Give each {found[0].name} a stream, with 'where' and 'of'."
            )
        return [
            (one.name, label) for one in found or named * bool(keys.place) for label in one.labels
        ]

    def _read_ages(self) -> Array:
        model, has_bands = self._model, age_bands(self._model) is not None
        if not has_bands and not model.statement.structured:
            raise InputError(
                f"{self._where}: the table is by age, and the model is not. Give it a "
                "[structure], or add up the table's ages."
            )
        unit, ages = "year" if has_bands else model.axis.unit, self.reports.ages
        if days_in(unit) != days_in(self._time.unit):
            ages = read_reports(self._keys, self._where, self._places, unit).ages
        assert ages is not None
        if self._keys.kind == "counts" and (ages[:, 0] == ages[:, 1]).all():
            if (ages % 1).any():
                raise InputError(f"{self._where}: counts are of groups of ages, such as 5-9.")
            self.notes.append(f"{self._where}: a count at 5 is taken to be of 5 up to 6.")
            ages = ages + np.array([0, 1])
        low, high = ages.T
        outside = (low < model.start) | (low > model.end) | ((low == model.end) & (high > low))
        if not has_bands and outside.any():
            raise InputError(
                f"{self._where}: has data at {low[outside][0]:g}, but the model's "
                f"{model.axis.kind}s run from {model.start:g} to {model.end:g}. Widen "
                "[structure], or leave those out with 'ignore'."
            )
        return ages

    def _check_stratum(self, stratum: Stratum) -> None:
        """Refuse a stratum that would silently leave out a compartment which the data are of."""
        model, statement = self._model, self._model.statement
        inside = dict(zip(model.compartments, stratum.members(model, self._where), strict=True))
        on_axis = stratum.ages is not None and age_bands(model) is None
        counted = self._reporting.formulas["of"].names
        plain = {
            name for written in counted for name in statement.expansion.members.get(written, [])
        }
        for name in counted & statement.plain.totals.keys():
            plain.update(statement.plain.totals[name].compartments)
        if CASES in counted:
            routes = model.cases_of(statement.plain.populations[0].compartments)
            plain.update(model.processes.routes[k].source or "outside" for k in routes)
        for written, members in statement.expansion.members.items():
            is_absent = not any(inside[name] for name in members)
            if plain.intersection(members) and (
                is_absent or (on_axis and members[0] not in statement.structured)
            ):
                raise InputError(
                    f"{self._where}: has data for {stratum.label}, but {written} is not divided so."
                )

    def _check_equilibrium(self) -> None:
        if self._keys.kind != "counts":
            return
        if self._keys.delay is not None:
            raise InputError(f"{self._where}.delay: has no effect at the equilibrium.")
        if CASES not in self._reporting.formulas["of"].names:
            raise InputError(
                f'{self._where}.of: at the equilibrium only "cases" rise. For a level, use '
                'kind = "measurement".'
            )

    def _stated_period(self, timeline: Timeline) -> tuple[float, float]:
        keys, where = self._keys, self._where
        calendar = self._time.model_copy(update={"start": timeline.start})
        start = 0.0 if keys.at is None else tidy(time_of(keys.at, calendar, f"{where}.at"))
        if start < 0:
            raise InputError(f"{where}.at: comes before the model's start.")
        if keys.kind != "counts":
            return start, start
        if isinstance(keys.period, float):
            return start, tidy(start + keys.period)
        if keys.period not in DAYS_IN or (days := days_in(self._time.unit)) is None:
            raise InputError(
                f"{where}: the counts have no times. Say how long they were counted for, as in "
                'period = 1 or period = "year".'
            )
        return start, tidy(start + DAYS_IN[keys.period] / days)
