"""Ways to divide a population, such as by sex, risk or age band: the keys of `[groups]`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from epifield._errors import InputError
from epifield._formula import Formula, check_identifier, parse_formula
from epifield._model.age_groups import read_groups
from epifield._model.calendar import days_in
from epifield._model.data_files import DataTable
from epifield._model.flows import CompartmentModel
from epifield._model.group_tables import Array, ByAge, GroupTable
from epifield._model.values import Expression
from epifield._scenario import Section
from epifield._text import find_name, fold
from epifield._units import DAYS_IN

MAX_GROUPINGS, _MAX_GROUPS = 4, 200
_SHARES_ROUNDING = 1e-6

type Cell = Mapping[str, int]
"""One group of each of some groupings: its position, by the grouping's name."""


class Move(Section):
    """People of every compartment who change group, at `rate` a head."""

    source: str = Field(alias="from")
    target: str = Field(alias="to")
    rate: Expression


class GroupKeys(Section):
    """One entry of `[groups]`. A plain list stands for its `names`."""

    names: list[str] | None = Field(None, min_length=2, max_length=_MAX_GROUPS)
    ages: list[float | str] | None = Field(None, min_length=2, max_length=_MAX_GROUPS)
    shares: list[Expression] | None = None
    population: DataTable | None = None
    compartments: list[str] | None = Field(None, min_length=1)
    ageing: bool | None = None
    inherited: bool | None = None
    moves: list[Move] | None = Field(None, max_length=_MAX_GROUPS)

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, given: Any) -> Any:
        return {"names": given} if isinstance(given, list | tuple) else given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.names is None) == (self.ages is None):
            raise ValueError("give either 'names' or 'ages'")
        if self.names and (self.population or self.ageing is not None):
            raise ValueError("'population' and 'ageing' go with 'ages'")
        if self.ages and self.inherited:
            raise ValueError("age bands cannot be 'inherited'")
        if self.ages and (self.population is None) == (self.shares is None):
            raise ValueError("age bands need either a 'population' table or 'shares'")
        count = len(self.names or self.ages or [])
        if self.shares is not None and len(self.shares) != count:
            raise ValueError(f"there are {count} groups and {len(self.shares)} shares")
        return self


class ByGroup(Section):
    """A value for each group, by name or in order; `value` is that of any that are left out.

    Each package narrows the values to the forms that it knows.
    """

    groups: dict[str, Any] | list[Any]
    value: Any = None


@dataclass(frozen=True, eq=False)
class Grouping:
    """Attributes:
    labels: As they end the names of compartments: `female`, `5_9`, `75plus`.
    edges: Of age bands, in years. The last is infinite.
    moves: Each with its two groups, its rate a head and its key. Ageing is among them.
    """

    name: str
    labels: list[str]
    compartments: list[str]
    shares: list[Formula]
    edges: Array | None
    pyramid: GroupTable | None
    inherited: bool
    moves: list[tuple[int, int, Formula, str]]

    def position(self, written: str, where: str) -> int:
        label = written.replace("+", "plus")
        return self.labels.index(find_name(label, self.labels, "group", where))

    def share_of_newborns(self, position: int) -> Formula:
        return self.shares[position] if self.edges is None else Formula.number(position == 0)


class Groupings:
    """All groupings of a scenario, in the order of the file."""

    def __init__(
        self, given: Mapping[str, GroupKeys], model: CompartmentModel, time_unit: str
    ) -> None:
        self.notes: list[str] = []
        self._time_unit = time_unit
        self.all = {name: self._parse(name, keys, model) for name, keys in given.items()}
        bands = [one for one in self.all.values() if one.edges is not None]
        if len(bands) > 1:
            raise InputError(f"groups.{bands[1].name}: only one grouping can have 'ages'.")
        self.bands = bands[0] if bands else None
        labels = [fold(label) for one in self.all.values() for label in one.labels]
        for one in self.all.values():
            for label in one.labels:
                if labels.count(fold(label)) > 1:
                    raise InputError(f"groups.{one.name}: two groups are named '{label}'.")
        self._pyramids: dict[Any, tuple[ByAge, set[str]]] = {}

    def of(self, compartment: str) -> frozenset[str]:
        return frozenset(name for name, one in self.all.items() if compartment in one.compartments)

    def cells(self, names: Collection[str], within: Cell | None = None) -> Iterator[Cell]:
        """Yield every combination of the named groupings that `within` leaves open."""
        fixed = dict(within or {})
        free = [name for name in self.all if name in names and name not in fixed]
        for positions in itertools.product(*(range(len(self.all[name].labels)) for name in free)):
            yield fixed | dict(zip(free, positions, strict=True))

    def labelled(self, name: str, cell: Cell, names: Collection[str]) -> str:
        """Return a name with the cell's labels of the named groupings: `S_female_5_9`."""
        chosen = [one for one in self.all.values() if one.name in names and one.name in cell]
        return "_".join([name, *(one.labels[cell[one.name]] for one in chosen)])

    def narrowed(self, table: GroupTable, cell: Cell) -> tuple[GroupTable, set[str]]:
        """Return a table's part for a cell, and the groupings that it tells apart, bands aside."""
        told = set()
        for name, position in cell.items():
            if self.all[name].edges is not None:
                continue
            if parts := table.split(self.all[name].labels, self.notes):
                table = parts[position]
                told.add(name)
            else:
                table.note_missing_groups(self.all[name].labels, self.notes)
        return table, told

    def pyramid(self, cell: Cell) -> tuple[ByAge, set[str]] | None:
        """Return the people by age, and the groupings of the cell that they are counted for."""
        if self.bands is None or self.bands.pyramid is None:
            return None
        others = {name: position for name, position in cell.items() if name != self.bands.name}
        if (key := frozenset(others.items())) not in self._pyramids:
            table, told = self.narrowed(self.bands.pyramid, others)
            people = table.by_age(True, "year", self._time_unit, self.notes)
            if not people.values.sum() > 0:
                raise InputError(f"groups.{self.bands.name}.population: it counts nobody.")
            self._pyramids[key] = people, told
        return self._pyramids[key]

    def share(self, cell: Cell, settled: Collection[str] = ()) -> Formula:
        """Return the cell's share at the start of all who are in its `settled` groups."""
        share, counted = Formula.number(1), set(settled)
        if self.bands and self.bands.name in cell and (pyramid := self.pyramid(cell)):
            told = {self.bands.name, *pyramid[1]}
            fixed = {name: cell[name] for name in told & counted}
            everyone = sum(map(self._people, self.cells(told, fixed)))
            share = Formula.number(self._people(cell) / (everyone or 1))
            counted |= told
        for name in self.all:
            if name in cell and name not in counted:
                share *= self.all[name].shares[cell[name]]
        return share

    def _people(self, cell: Cell) -> float:
        pyramid, bands = self.pyramid(cell), self.bands
        assert pyramid is not None and bands is not None and bands.edges is not None
        return float(pyramid[0].shares_in(bands.edges)[cell[bands.name]] @ pyramid[0].values)

    def _parse(self, name: str, keys: GroupKeys, model: CompartmentModel) -> Grouping:
        where = f"groups.{name}"
        check_identifier(name, where)
        edges = None if keys.ages is None else _band_edges(keys.ages, f"{where}.ages")
        labels = list(keys.names or []) if edges is None else _band_labels(edges)
        for label in labels:
            check_identifier(f"S_{label}", f"{where}.names")
        written = keys.compartments or list(model.populations[0].compartments)
        pyramid = GroupTable(keys.population, f"{where}.population") if keys.population else None
        grouping = Grouping(
            name,
            labels,
            model.find_all(written, f"{where}.compartments"),
            _shares(keys.shares or [1 / len(labels)] * len(labels), f"{where}.shares"),
            edges,
            pyramid,
            bool(keys.inherited),
            moves=[],
        )
        for number, move in enumerate(keys.moves or []):
            key = f"{where}.moves.{number}"
            source, target = (grouping.position(end, key) for end in (move.source, move.target))
            if source == target:
                raise InputError(f"{key}: 'from' and 'to' must differ.")
            grouping.moves.append((source, target, parse_formula(move.rate, f"{key}.rate"), key))
        if edges is not None and keys.ageing is not False:
            if (days := days_in(self._time_unit)) is None:
                raise InputError(
                    f"{where}: ageing needs a time.unit of hours, days, weeks, months or years. "
                    "Set that, or ageing = false."
                )
            for band, width in enumerate(np.diff(edges[:-1])):
                rate = Formula.number(days / DAYS_IN["year"] / width)
                grouping.moves.append((band, band + 1, rate, f"{where}.ageing"))
        return grouping


def _shares(given: Sequence[float | str], where: str) -> list[Formula]:
    numbers = [share for share in given if isinstance(share, float)]
    if min(numbers, default=0) < 0:
        raise InputError(f"{where}: a share is negative.")
    shares = [parse_formula(share, where) for share in given]
    if len(numbers) < len(given):
        return [share / Formula.total(shares) for share in shares]
    if abs(sum(numbers) - 1) > _SHARES_ROUNDING:
        raise InputError(f"{where}: they add up to {sum(numbers):.7g}, and not to 1.")
    return [Formula.number(share / sum(numbers)) for share in numbers]


def _band_edges(ages: Sequence[float | str], where: str) -> Array:
    labels = [age if isinstance(age, str) else f"{age:.12g}" for age in ages]
    bands = read_groups(labels, [where] * len(labels), open_ended=True, header_unit="year")
    if bands.order != sorted(bands.order) or bands.edges[0] != 0:
        raise InputError(f"{where}: the bands must start at 0, and rise.")
    return np.append(bands.edges[:-1], math.inf)


def _band_labels(edges: Array) -> list[str]:
    def number(age: float) -> str:
        return f"{age:.3g}".replace(".", "p")

    def label(start: float, end: float) -> str:
        if math.isinf(end):
            return f"{number(start)}plus"
        if start.is_integer() and end.is_integer():
            return f"{start:.0f}_{end - 1:.0f}" if end > start + 1 else f"{start:.0f}"
        return f"{number(start)}_to_{number(end)}"

    return [label(start, end) for start, end in itertools.pairwise(edges.tolist())]
