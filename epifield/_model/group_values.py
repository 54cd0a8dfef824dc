"""Parameters and initial values that differ by group, whatever their form."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._model.group_tables import GroupTable
from epifield._model.groupings import ByGroup, Cell, Grouping, Groupings
from epifield._model.values import FromTable
from epifield._scenario import Section
from epifield._text import fold, suggestion

# The keys under which one form of value holds others.
_NESTED = ("value", "values", "zones", "towns")


class GroupValues:
    """Takes a value apart by group. What a formula holds is left to the caller."""

    def __init__(self, groupings: Groupings, time_unit: str) -> None:
        self._groupings, self._time_unit = groupings, time_unit
        self._tables: dict[str, GroupTable] = {}

    def varies_by(
        self, value: Any, where: str, of_formula: Callable[[str, str], frozenset[str]]
    ) -> frozenset[str]:
        """Return the names of the groupings that a value depends on."""
        found: set[str] = set()
        if isinstance(value, str):
            return of_formula(value, where)
        if isinstance(value, FromTable):
            table, bands = self._table(value, where), self._groupings.bands
            found = self._groupings.narrowed(table, dict.fromkeys(self._groupings.all, 0))[1]
            found |= {bands.name} if bands and table.age_column else set()
        if isinstance(value, ByGroup):
            found = {self._choices(value, where)[0].name}
        return frozenset(found).union(
            *(self.varies_by(part, where, of_formula) for part in _parts(value))
        )

    def in_cell(
        self, value: Any, cell: Cell, where: str, rewrite: Callable[[str], Any], counts: bool
    ) -> Any:
        """Return the value for one cell. A table of `counts` is summed over a band."""

        def of(part: Any) -> Any:
            if isinstance(part, list):
                return [of(item) for item in part]
            if isinstance(part, dict):
                return {key: of(item) for key, item in part.items()}
            return self.in_cell(part, cell, where, rewrite, counts)

        if isinstance(value, str):
            return rewrite(value)
        if isinstance(value, ByGroup):
            grouping, choices = self._choices(value, where)
            return of(choices[cell[grouping.name]])
        if isinstance(value, FromTable):
            return self._from_table(self._table(value, where), cell, where, counts)
        if isinstance(value, Section):
            keys = [key for key in _NESTED if hasattr(value, key)]
            return value.model_copy(update={key: of(getattr(value, key)) for key in keys})
        return value

    def _table(self, source: FromTable, where: str) -> GroupTable:
        if (key := repr(source)) not in self._tables:
            self._tables[key] = GroupTable(source, where)
        return self._tables[key]

    def _from_table(self, whole: GroupTable, cell: Cell, where: str, counts: bool) -> Any:
        groupings, bands = self._groupings, self._groupings.bands
        table = groupings.narrowed(whole, cell)[0]
        if bands is None or bands.edges is None or table.age_column is None:
            return table.source
        found = table.by_age(counts, "year", self._time_unit, groupings.notes)
        band = cell[bands.name]
        if counts:
            return float(found.shares_in(bands.edges)[band] @ found.values)
        # A mean over the band's people, or over its years. Outside the table a rate is 0.
        start, end = bands.edges[band : band + 2]
        inner = found.edges[(found.edges > start) & (found.edges < end)]
        pieces = np.concatenate([[start], inner, [end]])
        values = np.pad(found.values, 1)[np.searchsorted(found.edges, pieces[:-1], side="right")]
        weights = np.diff(pieces)
        if np.isinf(end):
            weights[-1] = weights[-2] if len(weights) > 1 else 1.0
        if pyramid := groupings.pyramid(cell):
            people = pyramid[0].shares_in(pieces) @ pyramid[0].values
            weights = people if people.any() else weights
        return float(np.average(values, weights=weights))

    def _choices(self, value: ByGroup, where: str) -> tuple[Grouping, list[Any]]:
        """Return the grouping that a value is given by, and the value of each of its groups."""
        groupings, given, where = self._groupings.all.values(), value.groups, f"{where}.groups"
        if not groupings:
            raise InputError(f"{where}: the scenario has no [groups].")
        if isinstance(given, list):
            fitting = [one for one in groupings if len(one.labels) == len(given)]
            if len(fitting) != 1:
                raise InputError(
                    f"{where}: {len(fitting) or 'no'} groupings have {len(given)} groups. Give "
                    "one value for each group, or name them, as in { female = 0.1, male = 0.2 }."
                )
            return fitting[0], given
        first = next(iter(given), "").replace("+", "plus")
        grouping = next((one for one in groupings if fold(first) in map(fold, one.labels)), None)
        if grouping is None:
            labels = [label for one in groupings for label in one.labels]
            raise InputError(f"{where}: there is no group '{first}'.{suggestion(first, labels)}")
        choices = [value.value] * len(grouping.labels)
        for label, part in given.items():
            choices[grouping.position(label, where)] = part
        for label, part in zip(grouping.labels, choices, strict=True):
            if part is None:
                raise InputError(
                    f"{where}: '{label}' is missing. Add it, or a 'value' for the rest."
                )
        return grouping, choices


def _parts(value: Any) -> Iterator[Any]:
    keys = ("groups", "value") if isinstance(value, ByGroup) else _NESTED
    for key in keys if isinstance(value, Section) else ():
        held = getattr(value, key, None)
        if isinstance(held, dict):
            held = list(held.values())
        yield from held if isinstance(held, list) else [held]
