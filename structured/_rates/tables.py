"""Rates from tables: constant within age groups, and linear between loads or times."""

from dataclasses import dataclass

import numpy as np

from epifield._errors import InputError
from epifield._tables import Table, read_table
from epifield._text import fold
from structured._rates.age_groups import group_edges
from structured._rates.roles import Role
from structured._rates.sources import DAYS, Period, TableSource, locate_data
from structured._types import Array

MAX_AGE_GROUPS = 1_000
MAX_POINTS = 100_000

_AXES = {
    "a": ("age", "age_group", "age_start", "AgeGrp", "AgeGrpStart", "ages", "group_name", "group"),
    "i": ("load", "i"),
    "t": ("time", "t"),
    "S": ("S", "susceptible"),
}
_TOTALS = {"total", "totals", "all", "allages", "sum", "ensemble"}


@dataclass(frozen=True)
class Tabulated:
    """`knots` are the edges of age groups, or the loads or times at which `values` hold."""

    name: str
    variable: str
    knots: Array
    values: Array
    role: Role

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

    def check_ages(self, max_age: float, where: str) -> None:
        first, last = self.knots[0], self.knots[-1]
        if self.role.table == "rate" and (first > 0 or last < max_age):
            raise InputError(
                f"{where}: {self.name} covers ages {first:g} to {last:g}, but must cover 0 to "
                f"max_age = {max_age:g}. Add the missing groups; the last may be open, as in 85+."
            )
        starts, ends = self.knots[:-1], self.knots[1:]
        too_old = np.where(np.isinf(ends), starts >= max_age, ends > max_age) & (self.values > 0)
        if self.role.table == "count" and too_old.any():
            start, end = starts[too_old][-1], ends[too_old][-1]
            raise InputError(
                f"{where}: {self.name} counts people older than max_age = {max_age:g}, who would "
                f"be lost. Raise max_age to {end if np.isfinite(end) else start + 5:g}."
            )


def per_time_unit(per: Period | None, unit: str, where: str) -> float:
    """Return the factor that turns a rate per `per` into one per unit of time."""
    if per is None:
        return 1.0
    name = unit.strip().lower().removesuffix("s")
    if name not in DAYS:
        raise InputError(
            f"{where}: cannot convert from 'per {per}', as time.unit is '{unit}' "
            f"and not one of {', '.join(DAYS)}."
        )
    return DAYS[name] / DAYS[per]


def read_rate(source: TableSource, role: Role, unit: str, where: str) -> Tabulated:
    if not role.variables:
        raise InputError(f"{where}: this must be a single number, not a table.")
    table = read_table(locate_data(source.table, where), source.sheet, source.encoding)
    variable, axis = _axis(table, source, role, where)
    labels = table.texts(axis)
    table = table.select(
        row for row in _chosen_rows(table, source, where) if fold(labels[row]) not in _TOTALS
    )
    limit = MAX_AGE_GROUPS if variable == "a" else MAX_POINTS
    if not 0 < len(table) <= limit:
        raise InputError(f"{where}: {table.name} gives {len(table):,} rows; use 1 to {limit:,}.")
    columns = np.array([table.numbers(name) for name in _columns(table, source, axis, where)])
    for row in np.flatnonzero((columns < role.minimum).any(axis=0)):
        raise InputError(f"{table.where(int(row))}: {columns[:, row].min():g} is negative.")
    values = columns.sum(axis=0) if role.table == "count" else columns.mean(axis=0)
    knots, order = _knots(table, axis, variable, role)
    factor = source.scale * per_time_unit(source.per, unit, where)
    return Tabulated(table.name, variable, knots, factor * values[order], role)


def _axis(table: Table, source: TableSource, role: Role, where: str) -> tuple[str, str]:
    """Return the variable that the table follows, and its column."""
    for variable in role.variables:
        column = table.find(*_AXES.get(variable, ()))
        if column is None and variable == "a":
            column = next((name for name in table.columns if fold(name).startswith("age")), None)
        if column is not None and (source.by is None or fold(source.by) == fold(column)):
            return variable, column
    if source.by is not None:
        return role.variables[0], source.by
    raise InputError(
        f"{where}: {table.name} has no column '{_AXES[role.variables[0]][0]}'. "
        f'Name it with by = "NAME", one of: {", ".join(table.columns[:30])}.'
    )


def _chosen_rows(table: Table, source: TableSource, where: str) -> list[int]:
    rows = list(range(len(table)))
    for column, wanted in (source.where or {}).items():
        texts = table.texts(column)
        text = wanted if isinstance(wanted, str) else repr(wanted).removesuffix(".0")
        rows = [row for row in rows if fold(texts[row].removesuffix(".0")) == fold(text)]
        if not rows:
            raise InputError(f"{where}: no row of {table.name} has {column} = {text}.")
    return rows


def _columns(table: Table, source: TableSource, axis: str, where: str) -> list[str]:
    """Return the columns of values: those named, the only one with numbers, or one for each sex."""
    if source.column is not None:
        return [source.column] if isinstance(source.column, str) else source.column
    used = {fold(name) for name in (axis, *(source.where or {}))}
    others = [name for name in table.columns if fold(name) not in used and table.has_numbers(name)]
    sexes = {fold(name).replace("female", "male") for name in others}
    if len(others) == 1 or (len(others) == 2 and len(sexes) == 1):
        return others
    raise InputError(
        f'{where}: say which column of {table.name} to use, with column = "NAME". '
        f"It has: {', '.join(table.columns[:30])}."
    )


def _knots(table: Table, axis: str, variable: str, role: Role) -> tuple[Array, list[int]]:
    if variable == "a":
        labels = table.texts(axis)
        places = [table.where(row) for row in range(len(table))]
        edges, order = group_edges(labels, places, open_ended=role.table == "rate")
        if role.table == "count" and edges[0] == 0:
            # A table of all ages ends with an open group; one of some ages does not.
            return group_edges(labels, places, open_ended=True)
        return edges, order
    points = table.numbers(axis)
    order = np.argsort(points, kind="stable").tolist()
    for position in np.flatnonzero(np.diff(points[order]) == 0):
        row = order[position + 1]
        raise InputError(f"{table.where(row)}: a second row has {axis} = {points[row]:g}.")
    return points[order], order
