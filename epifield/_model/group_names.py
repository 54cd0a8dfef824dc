"""What the names in a formula stand for within a group, and outside all groups."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from epifield._errors import InputError
from epifield._formula import Formula, parse_formula
from epifield._formula.parser import MAX_LENGTH
from epifield._formula.text import as_text
from epifield._model.flows import CompartmentModel
from epifield._model.group_values import GroupValues
from epifield._model.groupings import Cell, Groupings
from epifield._model.proportional import per_head

type Axes = frozenset[str]
"""The names of the groupings that something differs by."""

COUNTED = "population"
"""A table under this parameter holds counts of people."""


class GroupNames:
    """Rewrites formulas in plain names, and defines the parameters that those need.

    Attributes:
        parameters: The plain parameters so far. One that differs by group is defined for a
            group when a formula first needs it there.
        contact_axes, define_contact: For whoever expands the contacts to fill in.
    """

    define_contact: Callable[[str, Cell, str], None]

    def __init__(
        self,
        model: CompartmentModel,
        groupings: Groupings,
        given: Mapping[str, Any],
        time_unit: str,
    ) -> None:
        self._model, self._groupings, self._given = model, groupings, given
        self.values = GroupValues(groupings, time_unit)
        self.parameters: dict[str, Any] = {}
        self.contact_axes: dict[str, Callable[[], Axes]] = {}
        self._axes: dict[str, Axes] = {}
        self._asked: list[str] = []
        self._defined: set[str] = set()
        self.used: set[str] = set()

    def split(self, name: str) -> tuple[str, Cell]:
        """Return the name without any labels of groups, and the groups that those name."""
        base, cell = name, {}
        for grouping in reversed(self._groupings.all.values()):
            endings = [label for label in grouping.labels if base.endswith(f"_{label}")]
            if endings and not self._is_known(base):
                label = max(endings, key=len)
                base, cell[grouping.name] = base[: -len(label) - 1], grouping.labels.index(label)
        return (base, cell) if cell and cell.keys() <= self._axes_of(base) else (name, {})

    def axes(self, formula: Formula, counts: bool | None = None) -> Axes:
        """With `counts` true or false, heed only the compartments and totals, or only the rest."""
        found: set[str] = set()
        for base, fixed in map(self.split, formula.names):
            if counts in (None, base in self._model.variables):
                found |= self._axes_of(base) - fixed.keys()
        return frozenset(found)

    def axes_of_value(self, value: Any, where: str) -> Axes:
        return self.values.varies_by(
            value, where, lambda text, key: self.axes(parse_formula(text, key))
        )

    def written_out(self, formula: Formula) -> Formula:
        """Write out the parameters that hold compartments of several groups."""
        replacements = {}
        for name in formula.names:
            if isinstance(text := self._given.get(name), str) and self._axes_of(name):
                inner = self.written_out(parse_formula(text, f"parameters.{name}"))
                if self.axes(inner, counts=True):
                    replacements[name] = inner
                    self.used.add(name)
        return formula.substitute(replacements)

    def rewrite(self, formula: Formula, cell: Cell, where: str) -> Formula:
        """Return a formula for a cell. Over groupings that the cell lacks, compartments add up."""
        if not self.axes(formula) <= cell.keys():
            formula = self.written_out(formula)
        free = self.axes(formula, counts=False) - cell.keys()
        if not free:
            return self._renamed(formula, cell, cell)
        counts = {name for name in formula.names if self.split(name)[0] in self._model.variables}
        counts = {name for name in counts if free <= self.axes(Formula.variable(name))}
        if (weights := per_head(formula, counts)) is not None:
            return Formula.total(
                [
                    self._renamed(weight, cell, own) * self._plain(name, own)
                    for own in self._groupings.cells(free, cell)
                    for name, weight in weights.items()
                ]
            )
        if formula.operation == "name":
            example = self._groupings.labelled(formula.name, dict.fromkeys(free, 0), free)
            raise InputError(
                f"{where}: '{formula.name}' differs by {' and '.join(sorted(free))}, but this is "
                f"for no one group. Name one, as in {example}."
            )
        parts = tuple(self.rewrite(part, cell, where) for part in formula.arguments)
        return Formula(formula.operation, parts)

    def value(self, value: Any, cell: Cell, where: str, counts: bool = False) -> Any:
        """Return a value of any form for a cell."""

        def rewrite(text: str) -> float | str:
            return self.text(self.rewrite(parse_formula(text, where), cell, where))

        for name in sorted(self.axes_of_value(value, where) - cell.keys()):
            if not isinstance(value, str):
                raise InputError(f"{where}: differs by {name}, but its compartment does not.")
        return self.values.in_cell(value, cell, where, rewrite, counts)

    def text(self, formula: Formula) -> float | str:
        """Return a formula as a scenario holds it. The parts of a long one become parameters."""
        if formula.operation == "number":
            return formula.value
        if len(text := as_text(formula)) <= MAX_LENGTH:
            return text
        parts = tuple(self.define("part", self.text(part)) for part in formula.arguments)
        return as_text(Formula(formula.operation, parts))

    def define(self, name: str, value: Any) -> Formula:
        """Add a parameter under a name that is free, and return that."""
        name = self.free_name(name)
        self.parameters[name] = value
        return Formula.variable(name)

    def free_name(self, wanted: str) -> str:
        name, number = wanted, 1
        while name in self._defined or self._is_known(self.split(name)[0]):
            number += 1
            name = f"{wanted}_v{number}"
        self._defined.add(name)
        return name

    def keep_common_parameters(self) -> None:
        """Define the parameters that are the same in all groups."""
        for name in self._given:
            if not self._axes_of(name):
                self._plain(name, {})

    def _is_known(self, name: str) -> bool:
        return name in self._given or name in self._model.variables or name in self.contact_axes

    def _members(self, name: str) -> tuple[str, ...]:
        return self._model.totals[name].compartments if name in self._model.totals else (name,)

    def _axes_of(self, name: str) -> Axes:
        if name in self._model.variables:
            return frozenset().union(*map(self._groupings.of, self._members(name)))
        if name not in self._axes and self._is_known(name):
            where = f"{'parameters' if name in self._given else 'contacts'}.{name}"
            if name in self._asked:
                circle = " → ".join([*self._asked[self._asked.index(name) :], name])
                raise InputError(f"{where}: is defined by itself, in a circle: {circle}.")
            self._asked.append(name)
            if name in self._given:
                self._axes[name] = self.axes_of_value(self._given[name], where)
            else:
                self._axes[name] = self.contact_axes[name]()
            self._asked.pop()
        return self._axes.get(name, frozenset())

    def _renamed(self, formula: Formula, of_counts: Cell, of_others: Cell) -> Formula:
        def plain(name: str) -> Formula:
            is_count = self.split(name)[0] in self._model.variables
            return self._plain(name, of_counts if is_count else of_others)

        return formula.substitute({name: plain(name) for name in sorted(formula.names)})

    def _plain(self, written: str, within: Cell) -> Formula:
        base, fixed = self.split(written)
        groupings, axes = self._groupings, self._axes_of(base)
        cell = {name: group for name, group in {**within, **fixed}.items() if name in axes}
        name = groupings.labelled(base, cell, axes)
        is_whole = len(cell) == len(axes) if base in self._model.compartments else not cell
        if name != base and self._is_known(name):
            raise InputError(
                f"groups: '{name}' would stand for {base} in one group, but has a meaning "
                "already. Use another name."
            )
        if name in self._defined or not self._is_known(base):
            return Formula.variable(name)
        self._defined.add(name)
        self.used.add(base)
        if base in self._given:
            where = f"parameters.{base}"
            self.parameters[name] = self.value(self._given[base], cell, where, base == COUNTED)
        elif base in self.contact_axes:
            self.define_contact(base, cell, name)
        elif not is_whole:
            members = [
                Formula.variable(groupings.labelled(member, own, groupings.of(member)))
                for member in self._members(base)
                if cell.keys() <= groupings.of(member)
                for own in groupings.cells(groupings.of(member), cell)
            ]
            self.parameters[name] = self.text(Formula.total(members))
        return Formula.variable(name)
