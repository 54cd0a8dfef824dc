"""Rates from tables: constant within age groups, and linear between loads."""

from dataclasses import dataclass

import numpy as np

from epifield._errors import InputError
from epifield._model.age_groups import read_groups
from epifield._model.calendar import Calendar
from epifield._model.data_files import age_unit_of, locate_data
from epifield._model.group_tables import AGE_COLUMNS, MAX_AGE_GROUPS
from epifield._model.leaves import TimeLeaf, WithoutParts
from epifield._model.table_values import (
    MAX_ROWS,
    data_rows,
    listed_columns,
    read_columns,
    rising_order,
)
from epifield._model.time_table import read_time_table, time_column
from epifield._tables import Table, read_table
from epifield._tables.date_columns import names_time
from epifield._tables.period_ends import period_ended
from epifield._text import fold
from epifield._units import unit_in
from structured._rates.roles import Role
from structured._rates.sources import TableSource
from structured._types import Array

_AXES = {
    "a": (*AGE_COLUMNS, "group"),
    "i": ("load", "i"),
    "x": ("size", "load", "x"),
    "t": ("time", "t"),
    "S": ("S", "susceptible"),
}


@dataclass(frozen=True)
class Tabulated(WithoutParts):
    """`knots` are the edges of age groups, or the loads at which `values` hold.

    Attributes:
        end_is_stated: Otherwise the last group gives only its first age, and stops at `max_age`
            if it would pass it.
    """

    name: str
    variable: str
    knots: Array
    values: Array
    role: Role
    where: str
    end_is_stated: bool = True

    def between_points(self, at: Array) -> Array:
        outside = None if self.role.table == "rate" else 0.0
        return np.asarray(np.interp(at, self.knots, self.values, outside, outside))

    def by_age(self, ages: Array, max_age: float) -> Array:
        values = self.values
        if self.role.table == "count":
            widths = np.diff(np.minimum(self.knots, max_age))
            values = np.divide(values, widths, out=np.zeros_like(values), where=widths > 0)
        inside = np.minimum(ages, np.nextafter(max_age, 0))
        return np.pad(values, 1)[np.searchsorted(self.knots, inside, side="right")]

    def check_ages(self, max_age: float) -> None:
        where = self.where
        first, last = self.knots[0], self.knots[-1]
        if self.role.table == "rate" and (first > 0 or last < max_age):
            raise InputError(
                f"{where}: {self.name} covers ages {first:g} to {last:g}, but must cover 0 to "
                f"max_age = {max_age:g}. Add the missing groups; the last may be open, as in 85+."
            )
        starts, ends = self.knots[:-1], self.knots[1:]
        if not self.end_is_stated:
            ends = np.append(ends[:-1], np.inf)
        too_old = np.where(np.isinf(ends), starts >= max_age, ends > max_age) & (self.values > 0)
        if self.role.table == "count" and too_old.any():
            start, end = starts[too_old][-1], ends[too_old][-1]
            raise InputError(
                f"{where}: {self.name} counts people older than max_age = {max_age:g}, who would "
                f"be lost. Raise max_age to {end if np.isfinite(end) else start + 5:g}."
            )


def read_rate(
    source: TableSource,
    role: Role,
    calendar: Calendar,
    where: str,
    built_in: bool,
    notes: list[str],
) -> Tabulated | TimeLeaf:
    """`built_in` says that the parameter is one of the model's, and not the user's own."""
    if not role.variables:
        raise InputError(f"{where}: this must be a single number, not a table.")
    table = read_table(locate_data(source.table, where), source.sheet, source.encoding)
    variable, axis = _axis(table, source, role, where)
    is_rate = role.per_time if built_in else None
    if variable == "t":
        usual = "step" if period_ended(axis) else "linear"
        source = source.model_copy(update={"interpolation": source.interpolation or usual})
        return read_time_table(
            table, source, calendar, where, notes, role.minimum, built_in, is_rate
        )
    if source.interpolation not in (None, "step" if variable == "a" else "linear"):
        raise InputError(f"{where}.interpolation: only a table by time has a choice of it.")
    table = data_rows(table, source, axis, MAX_AGE_GROUPS if variable == "a" else MAX_ROWS, where)
    columns = read_columns(
        table, source, [axis], role.minimum, calendar.unit, where, notes, built_in, is_rate
    )
    values = columns.sum(axis=0) if role.table == "count" else columns.mean(axis=0)
    if variable != "a":
        points = table.numbers(axis)
        order = rising_order(table, axis, points)
        return Tabulated(table.name, variable, points[order], values[order], role, where)
    groups = read_groups(
        table.texts(axis),
        [table.where(row) for row in range(len(table))],
        open_ended=role.table == "rate",
        header_unit=unit_in(axis) or age_unit_of(source.table),
        model_unit=calendar.unit,
    )
    values = values[groups.order]
    return Tabulated(table.name, variable, groups.edges, values, role, where, groups.end_is_stated)


def _axis(table: Table, source: TableSource, role: Role, where: str) -> tuple[str, str]:
    """Return the variable that the table follows, and its column."""
    for variable in role.variables:
        column = table.find(*_AXES.get(variable, ()))
        if column is None and variable == "a":
            column = next((name for name in table.columns if fold(name).startswith("age")), None)
        if column is not None and (source.by is None or fold(source.by) == fold(column)):
            return variable, column
    column = source.by or time_column(table, source)
    if "t" in role.variables and column is not None and (source.dates or names_time(column)):
        return "t", column
    if source.by is not None:
        return role.variables[0], source.by
    raise InputError(
        f"{where}: {table.name} has no column '{_AXES[role.variables[0]][0]}'. "
        f'Name it with by = "NAME", one of: {listed_columns(table)}.'
    )
