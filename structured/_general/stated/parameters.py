"""What a structure adds to the parameters: its coordinate, tables by it, and functions."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._model import parameters as shared
from epifield._model.calendar import Calendar
from epifield._model.group_names import COUNTED
from epifield._model.group_tables import ByAge, GroupTable
from epifield._model.leaves import Leaf, TimeLeaf, WithoutParts
from epifield._model.values import FromTable
from structured._general.stated.axis import Axis
from structured._rates.functions import PythonRate
from structured._rates.roles import Role
from structured._rates.sources import TableSource
from structured._rates.tables import Tabulated, read_rate
from structured._types import Array


@dataclass(frozen=True)
class AgeLeaf(WithoutParts):
    """Constant within each age group, and 0 outside them. `counts` become a density."""

    table: ByAge
    counts: bool
    where: str

    def at(self, ages: Array, oldest: float) -> Array:
        edges, values = self.table.edges, self.table.values
        if self.counts:
            widths = np.diff(np.minimum(edges, oldest))
            values = np.divide(values, widths, out=np.zeros_like(values), where=widths > 0)
        inside = np.minimum(ages, np.nextafter(oldest, 0))
        return np.pad(values, 1)[np.searchsorted(edges, inside, side="right")]

    def check(self, youngest: float, oldest: float) -> list[str]:
        """Refuse counts that would be lost, and return a note on ages that a rate leaves out."""
        table, edges = self.table, self.table.edges
        if self.counts:
            is_closed = np.isfinite(edges[1:])
            is_closed[-1] &= table.end_is_stated
            too_old = np.where(is_closed, edges[1:] > oldest, edges[:-1] >= oldest)
            if (too_old & (table.values > 0)).any():
                raise InputError(
                    f"{self.where}: {table.name} counts people older than structure.max = "
                    f"{oldest:g}, who would be lost. Raise it."
                )
        elif edges[0] > youngest or edges[-1] < oldest:
            return [
                f"{self.where}: {table.name} covers ages {edges[0]:g} to {edges[-1]:g}, and is "
                "taken as 0 at other ages."
            ]
        return []


class Parameters(shared.Parameters):
    def __init__(
        self, values: Mapping[str, Any], calendar: Calendar, variables: Collection[str], axis: Axis
    ) -> None:
        self.axis = axis
        self.coordinates = (axis.symbol, "t") if axis.symbol else ("t",)
        super().__init__(values, calendar, variables)

    def follows(self, formula: Formula, coordinate: str) -> bool:
        """Tell whether a formula depends on a coordinate, by itself or through a leaf."""
        leaves = self.leaves_in([formula]).values()
        return coordinate in self.names_in([formula]) or any(
            coordinate in self.own_coordinates(leaf) for leaf in leaves
        )

    def own_coordinates(self, leaf: Leaf) -> tuple[str, ...]:
        if isinstance(leaf, PythonRate):
            return leaf.variables
        return ("t",) if isinstance(leaf, TimeLeaf) else (self.axis.symbol,)

    def knots(self) -> Array:
        """Return where tables by the coordinate jump or bend."""
        by_age = [leaf.table.edges for leaf in self.leaves.values() if isinstance(leaf, AgeLeaf)]
        others = [leaf.knots for leaf in self.leaves.values() if isinstance(leaf, Tabulated)]
        return np.concatenate([[], *by_age, *others])

    def _read(self, value: Any, where: str) -> Formula | Leaf:
        if callable(value):
            return PythonRate(value, self.coordinates, where)
        if not isinstance(value, FromTable):
            return super()._read(value, where)
        name = self._resolving[-1] if self._resolving else ""
        counts = where.startswith("initial.") or COUNTED in (name, name.partition("_")[0])
        unit = self._calendar.unit
        if self.axis.symbol == "a" and (table := GroupTable(value, where)).age_column:
            return AgeLeaf(table.by_age(counts, self.axis.unit, unit, self.notes), counts, where)
        variables = ("x", "t") if self.axis.symbol == "x" else ("t",)
        role = Role(variables, minimum=-math.inf, table="window" if counts else "rate")
        source = TableSource.model_construct(**dict(value))
        return read_rate(source, role, self._calendar, where, False, self.notes)
