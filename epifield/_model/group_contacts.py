"""Contacts between groups, written out as parameters of a plain model."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from epifield._errors import InputError
from epifield._formula import Formula, check_identifier, parse_formula
from epifield._model.group_names import Axes, GroupNames
from epifield._model.groupings import Cell, Grouping, Groupings
from epifield._model.mixing import ContactKeys, Mixing, matrix_between
from epifield._model.populations import TOTAL
from epifield._text import find_name

ALL_GROUPS = "groups"


@dataclass(frozen=True)
class OwnContact:
    """A contact that the package gathers itself, with `of` and `among` in plain names.

    Attributes:
        cell: The group that it is for, in which the other formulas of `keys` are to be read.
        at_start: It is a total that keeps its initial value.
    """

    keys: ContactKeys
    of: float | str
    among: float | str
    cell: Cell
    where: str
    at_start: bool = False


@dataclass(frozen=True)
class Gathering:
    """How a package gathers, beside the groups.

    Attributes:
        totals: Its own values of `total` that take in all groups too.
        coordinate: The name of its own structure, such as "age". A `total` of that name keeps
            to one's own group, and so may a matrix be `between` it.
        sums_groups: Each sum over a group must be its own total too, as over all ages.
    """

    totals: Collection[str] = ()
    coordinate: str | None = None
    sums_groups: bool = False


class GroupContacts:
    """For one in group g, a matrix gives Σ contacts[g, h] · (`of` in h) / (`among` in h)."""

    def __init__(
        self,
        given: Mapping[str, ContactKeys],
        names: GroupNames,
        groupings: Groupings,
        gathering: Gathering,
        time_unit: str,
        at_start: Callable[[Formula], Formula],
    ) -> None:
        self._given, self._names, self._groupings = given, names, groupings
        self._gathering, self._time_unit, self._at_start = gathering, time_unit, at_start
        self.own: dict[str, OwnContact] = {}
        self._matrices: dict[str, list[Mixing]] = {}
        self._sums: dict[tuple[Formula, bool], Formula] = {}
        self.to_check: dict[tuple[Formula, ...], list[Mixing]] = {}
        """Matrices whose reciprocity is not settled, by the sizes of their groups."""
        for name in given:
            check_identifier(name, f"contacts.{name}")
            names.contact_axes[name] = functools.partial(self._axes, name)
        names.define_contact = self._define

    def _between(self, name: str) -> Grouping | None:
        """Return the grouping of a contact's matrices, or None if they are the package's."""
        keys, groupings, where = self._given[name], self._groupings, f"contacts.{name}.between"
        by_age = self._gathering.coordinate == "age"
        options = [*groupings.all, *["age"] * by_age]
        if not keys.terms:
            return None
        if not options:
            raise InputError(f"contacts.{name}: a matrix needs ages or [groups].")
        if keys.between is not None:
            return groupings.all.get(find_name(keys.between, options, "grouping", where))
        written = keys.terms[0]
        is_of_ages = written.groups is not None or not isinstance(written.matrix, list)
        if len(options) == 1 or (is_of_ages and (by_age or groupings.bands)):
            return None if by_age else groupings.bands or groupings.all[options[0]]
        if by_age and len(options) == 2:
            return groupings.all[options[0]]
        raise InputError(f"{where}: say which the matrix is of: {', '.join(options)}.")

    def _axes(self, name: str) -> Axes:
        keys, where, names = self._given[name], f"contacts.{name}", self._names
        own = names.axes_of_value(keys.of, f"{where}.of")
        if keys.terms:
            within = [keys.within] if isinstance(keys.within, str) else keys.within or []
            axes = {find_name(one, self._groupings.all, "grouping", where) for one in within}
            axes |= {between.name} if (between := self._between(name)) else set()
            weights = (names.axes_of_value(term.weight, where) for term in keys.terms)
            if not axes >= frozenset().union(*weights):
                raise InputError(f"{where}: a weight differs by groups that the matrix is not of.")
            return frozenset(axes)
        if keys.total is None or (total := self._total(name)) == self._gathering.coordinate:
            return own
        return own - {total} if total in self._groupings.all else frozenset()

    def _total(self, name: str) -> str:
        coordinate = [self._gathering.coordinate] if self._gathering.coordinate else []
        options = [*self._gathering.totals, *coordinate, ALL_GROUPS, *self._groupings.all]
        return find_name(self._given[name].total or "", options, "total", f"contacts.{name}.total")

    def _define(self, name: str, cell: Cell, plain: str) -> None:
        keys, names, where = self._given[name], self._names, f"contacts.{name}"
        of = parse_formula(keys.of, f"{where}.of")
        among = parse_formula(TOTAL if keys.among is None else keys.among, f"{where}.among")
        if keys.terms and TOTAL in of.names:
            raise InputError(
                f"{where}.of: a matrix divides by the size of each group itself, so leave N out."
            )
        if (between := self._between(name)) is not None:
            names.parameters[plain] = names.text(self._mixed(name, between, of, among, cell))
            return
        gathered = names.text(names.rewrite(of, cell, f"{where}.of"))
        of_groups = keys.total and self._total(name) in (ALL_GROUPS, *self._groupings.all)
        if of_groups and not self._gathering.sums_groups:
            names.parameters[plain] = gathered
        else:
            size = names.text(names.rewrite(among, cell, f"{where}.among")) if keys.terms else 1.0
            self.own[plain] = OwnContact(keys, gathered, size, cell, where)

    def _mixed(
        self, name: str, between: Grouping, of: Formula, among: Formula, cell: Cell
    ) -> Formula:
        keys, where = self._given[name], f"contacts.{name}"
        if name not in self._matrices:
            self._matrices[name] = [
                matrix_between(
                    term, between, self._groupings, self._time_unit, keys.key_of_term(k, where)
                )
                for k, term in enumerate(keys.terms)
            ]
        others = [{**cell, between.name: group} for group in range(len(between.labels))]
        own, frozen = cell[between.name], keys.population == "initial"
        amounts = [self._sum(name, of, other, f"{where}.of") for other in others]
        sizes = [self._sum(name, among, other, f"{where}.among", frozen) for other in others]
        if keys.reciprocal is None and keys.within is None:
            self.to_check.setdefault(tuple(sizes), [])
            known = self.to_check[tuple(sizes)]
            known += [one for one in self._matrices[name] if not any(one is m for m in known)]
        terms = []
        for matrix in self._matrices[name]:
            shares = [
                self._per_head(amount, size) for amount, size in zip(amounts, sizes, strict=True)
            ]
            met = _dot(matrix.contacts[own], shares)
            if keys.reciprocal:
                met = (met + self._per_head(_dot(matrix.contacts[:, own], amounts), sizes[own])) / 2
            key = f"{matrix.where}.weight"
            terms.append(self._names.rewrite(parse_formula(matrix.weight, key), cell, key) * met)
        return Formula.total(terms)

    def _per_head(self, amount: Formula, size: Formula) -> Formula:
        if self._gathering.sums_groups:
            # An empty group would give infinite slopes, although nobody is there to be infected.
            amount *= Formula.call(">", size, 0)
        return amount / size

    def _sum(
        self, name: str, formula: Formula, cell: Cell, where: str, at_start: bool = False
    ) -> Formula:
        plain = self._names.rewrite(formula, cell, where)
        if (plain, at_start) not in self._sums:
            found = plain
            if self._gathering.sums_groups:
                found = Formula.variable(self._names.free_name(f"{name}_sum"))
                keys = ContactKeys.model_construct(of=0.0, total=ALL_GROUPS)
                text, key = self._names.text(plain), f"contacts.{name}"
                self.own[found.name] = OwnContact(keys, text, 1.0, cell, key, at_start)
            elif at_start:
                found = self._names.define(f"{name}_size", self._names.text(self._at_start(plain)))
            self._sums[plain, at_start] = found
        return self._sums[plain, at_start]


def _dot(numbers: np.ndarray, formulas: list[Formula]) -> Formula:
    pairs = zip(numbers.tolist(), formulas, strict=True)
    return Formula.total([Formula.number(number) * one for number, one in pairs if number])
