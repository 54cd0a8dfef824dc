"""A model with groups as a plain one, which has a compartment and a flow for each group."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from epifield._errors import InputError
from epifield._formula import Formula, parse_formula
from epifield._model.flows import MAX_COMPARTMENTS, MAX_FLOWS, CompartmentModel, Flow, ModelKeys
from epifield._model.group_contacts import Gathering, GroupContacts, OwnContact
from epifield._model.group_names import GroupNames
from epifield._model.groupings import Cell, Groupings, GroupKeys
from epifield._model.mixing import ContactKeys, reciprocity_notes


@dataclass(frozen=True)
class Start:
    """A plain compartment starts with `value` times `share`, a number or a formula."""

    value: Any
    share: float | str
    where: str


@dataclass(frozen=True)
class Passage:
    """The part of a flow or event that is between two plain compartments.

    Attributes:
        cell: The groups in which its formulas are read.
        share: The target's share, where those who come are divided among groups.
    """

    source: str | None
    target: str | None
    cell: Cell
    share: Formula


class Expansion[Keys: ModelKeys]:
    """Rewrite all further formulas with `value` before reading `parameters` and `contacts`.

    Attributes:
        model: The keys of `[model]`, with plain compartments and flows.
        members: The plain compartments of each that is written.
        initial: By plain compartment.
        flow_keys: For each plain flow, the key that it comes from.
    """

    def __init__(
        self,
        model: Keys,
        groups: Mapping[str, GroupKeys],
        parameters: Mapping[str, Any],
        contacts: Mapping[str, ContactKeys],
        initial: Mapping[str, Any],
        time_unit: str,
        gathering: Gathering,
    ) -> None:
        self._written = written = CompartmentModel(model, parameters)
        for name in contacts:
            if name in parameters or name in written.variables:
                raise InputError(
                    f"contacts.{name}: '{name}' already has a meaning. Use another name."
                )
        self._given = parameters
        self.groupings = groupings = Groupings(groups, written, time_unit)
        self._names = names = GroupNames(written, groupings, parameters, time_unit)
        self._contacts = GroupContacts(
            contacts, names, groupings, gathering, time_unit, self._at_start
        )
        self._refuse_too_many()
        self.members = {name: list(self.each(name, "")) for name in written.compartments}
        self.initial: dict[str, Start] = {}
        self._add_initial(initial)
        self._starts: dict[str, Formula] = {}
        self._isolated: list[str] = []
        names.keep_common_parameters()
        flows = [*self._flows(model.flows), *self._moves(model)]
        if len(flows) > MAX_FLOWS:
            raise InputError(f"groups: they make {len(flows):,} flows; the limit is {MAX_FLOWS:,}.")
        self.flow_keys = [key for key, _ in flows]
        populations = model.populations and {
            name: keys.model_copy(update={"compartments": self.all_of(keys.compartments, "")})
            for name, keys in model.populations.items()
        }
        self.model = model.model_copy(
            update={
                "compartments": self.all_of(written.compartments, "model.compartments"),
                "infected": self.all_of(written.infected, "model.infected"),
                "flows": [flow for _, flow in flows],
                "populations": populations,
            }
        )

    @property
    def parameters(self) -> dict[str, Any]:
        return self._names.parameters

    @property
    def contacts(self) -> dict[str, OwnContact]:
        """Those that formulas use, and that are not written out among the parameters."""
        return self._contacts.own

    @property
    def unused(self) -> list[str]:
        """The parameters that differ by group, and the contacts, that no formula has named."""
        return [
            name
            for name in (*self._given, *self._names.contact_axes)
            if name not in self._names.used
        ]

    @property
    def unused_contacts(self) -> list[str]:
        return [name for name in self._names.contact_axes if name not in self._names.used]

    @property
    def main_compartments(self) -> list[str]:
        """The plain ones of the main population."""
        return self.all_of(list(self._written.populations[0].compartments), "")

    def each(self, written: str, where: str) -> dict[str, Cell]:
        """Return the plain compartments of a name such as `S` or `S_female`, with their cells."""
        base, fixed = self._compartment(written, where)
        axes = self.groupings.of(base)
        cells = self.groupings.cells(axes, fixed)
        return {self.groupings.labelled(base, cell, axes): cell for cell in cells}

    def all_of(self, written: list[str], where: str) -> list[str]:
        return [plain for name in written for plain in self.each(name, where)]

    def value(self, value: Any, cell: Cell, where: str) -> Any:
        """Return a value of any form as it is in one cell, in plain names."""
        return self._names.value(value, cell, where)

    def text(self, formula: Formula, cell: Cell, where: str) -> float | str:
        return self._names.text(self._names.rewrite(formula, cell, where))

    def varies_by(self, value: Any, where: str) -> frozenset[str]:
        return self._names.axes_of_value(value, where)

    def passages(
        self, source: str | None, target: str | None, where: str, rate: Formula | None = None
    ) -> Iterator[Passage]:
        """Yield the parts of a flow at this rate, or without one of an event.

        People keep their groups. A target's other groups share them out, except those that a
        rate is given for, or that are inherited from the compartments in it.
        """
        groupings = self.groupings
        sources: Mapping[Any, Cell] = self.each(source, f"{where}.from") if source else {None: {}}
        base, fixed = self._compartment(target, f"{where}.to") if target else ("", {})
        axes, own = groupings.of(base), set()
        if rate is not None:
            rate = self._names.written_out(rate)
            of_counts = self._names.axes(rate, counts=True)
            own = {name for name in of_counts if groupings.all[name].inherited}
            own |= self._names.axes(rate, counts=False) - of_counts
        for plain_source, cell in sources.items():
            for goal in groupings.cells(axes, {**cell, **fixed}):
                shared = {name: goal[name] for name in axes - {*cell, *fixed, *own}}
                share = Formula.number(1) if rate is not None else groupings.share(shared)
                for name in sorted(shared) if rate is not None else ():
                    share *= groupings.all[name].share_of_newborns(goal[name])
                plain_target = groupings.labelled(base, goal, axes) if target else None
                if plain_source != plain_target and not share.equals(0):
                    read_in = {name: goal[name] for name in own & axes} | dict(cell)
                    yield Passage(plain_source, plain_target, read_in, share)

    def notes(self, at_start: Callable[[str], float]) -> list[str]:
        """Return what the user should know, given the initial total of any plain formula."""
        notes = [*self.groupings.notes, *self._isolated]
        for sizes, matrices in self._contacts.to_check.items():
            people = np.array([at_start(str(self._names.text(size))) for size in sizes])
            notes += reciprocity_notes(matrices, [people] * len(matrices))
        return notes

    @contextlib.contextmanager
    def written_keys(self) -> Iterator[None]:
        """Have messages about the plain model's flows name those of the scenario."""
        try:
            yield
        except InputError as error:
            told = re.sub(
                r"model\.flows\.(\d+)", lambda key: self.flow_keys[int(key[1])], str(error)
            )
            raise InputError(told) from None

    def _compartment(self, written: str, where: str) -> tuple[str, Cell]:
        base, fixed = self._names.split(written)
        return self._written.find(base, where), fixed

    def _refuse_too_many(self) -> None:
        count = sum(
            np.prod([len(self.groupings.all[one].labels) for one in self.groupings.of(name)])
            for name in self._written.compartments
        )
        if count > MAX_COMPARTMENTS:
            raise InputError(
                f"groups: they make {count:,.0f} compartments; the limit is {MAX_COMPARTMENTS}."
            )

    def _add_initial(self, given: Mapping[str, Any]) -> None:
        """A value for some groups, such as `I_female`, takes the place of that for all."""
        by_detail = sorted(given, key=lambda name: len(self._compartment(name, "initial")[1]))
        if len({str(self._compartment(name, "initial")) for name in given}) < len(given):
            raise InputError("initial: a compartment is given twice.")
        for written in by_detail:
            value, where = given[written], f"initial.{written}"
            settled = {*self._compartment(written, where)[1], *self.varies_by(value, where)}
            for name, cell in self.each(written, where).items():
                share = self.groupings.share(cell, settled)
                own = self._names.value(value, cell, where, counts=True)
                self.initial[name] = Start(own, self.text(share, cell, where), where)

    def _at_start(self, formula: Formula) -> Formula:
        """Return a plain formula with each compartment's initial value in its place."""
        for name in sorted(formula.names - self._starts.keys()):
            if (start := self.initial.get(name)) is not None:
                value = self._names.define(f"initial_{name}", start.value)
                self._starts[name] = value * parse_formula(start.share, start.where)
            elif any(name in members for members in self.members.values()):
                self._starts[name] = Formula.number(0)
            elif isinstance(text := self.parameters.get(name), str):
                self._starts[name] = self._at_start(parse_formula(text, f"parameters.{name}"))
        return formula.substitute(self._starts)

    def _flows(self, flows: list[Flow]) -> Iterator[tuple[str, Flow]]:
        for number, flow in enumerate(flows):
            where = f"model.flows.{number}"
            rate = parse_formula(flow.rate, f"{where}.rate")
            passages = list(self.passages(flow.source, flow.target, where, rate))
            if not passages:
                raise InputError(f"{where}: 'from' and 'to' must differ.")
            self._note_isolation(flow, rate, where)
            for part in passages:
                text = self.text(part.share * rate, part.cell, f"{where}.rate")
                ends = {"source": part.source, "target": part.target}
                yield where, flow.model_copy(update=ends | {"rate": text})

    def _note_isolation(self, flow: Flow, rate: Formula, where: str) -> None:
        infected, names = self._written.infected, self._names.written_out(rate).names
        source = flow.source and self._compartment(flow.source, where)[0]
        target = flow.target and self._compartment(flow.target, where)[0]
        others = [
            name for name in names if name in self._names.contact_axes or self._names.split(name)[1]
        ]
        if source and source not in infected and target in infected and not others:
            for name in sorted(names.intersection(infected))[:1]:
                if apart := self.groupings.of(source) & self.groupings.of(name):
                    self._isolated.append(
                        f"{where}: {name} is that of one's own {' and '.join(sorted(apart))}, so "
                        "the groups do not infect each other here. If they should, use a contact "
                        f'such as {{ of = "{name} / N", total = "groups" }}.'
                    )

    def _moves(self, model: Keys) -> Iterator[tuple[str, Flow]]:
        # A package's flows may have keys of their own.
        (kind,) = get_args(type(model).model_fields["flows"].annotation)
        for grouping in self.groupings.all.values():
            for start, end, rate, where in grouping.moves:
                for name in grouping.compartments:
                    axes = self.groupings.of(name)
                    for cell in self.groupings.cells(axes, {grouping.name: start}):
                        flow = kind.model_construct(
                            source=self.groupings.labelled(name, cell, axes),
                            target=self.groupings.labelled(
                                name, {**cell, grouping.name: end}, axes
                            ),
                            rate=self.text(rate * Formula.variable(name), cell, f"{where}.rate"),
                            infection=False,
                        )
                        yield where, flow
