"""A scenario with `[groups]` as a plain one, which has a compartment for each group."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from epifield._errors import InputError
from epifield._formula import Formula, parse_formula
from epifield._model.expansion import Expansion
from epifield._model.group_contacts import Gathering
from epifield._model.groupings import Cell
from epifield._scenario import Section
from epifield._text import find_name, fold
from spatial._scenario.event_keys import Event
from spatial._scenario.schema import PLACE_TOTALS, BoundaryCondition, Contact, Model, Scenario
from spatial._scenario.travel_keys import Travel

# The keys of movements, contacts, data and seeds that hold formulas, or tables of them.
_FORMULA_KEYS = (
    *("value", "along", "across", "direction", "density", "velocity", "up", "sensitivity", "speed"),
    *("inflow", "permeability", "outside", "reach", "kernels", "weight"),
    *("of", "reported", "delay", "delay_shape", "level", "overdispersion", "deviation"),
    *("people", "x", "y", "z", "longitude", "latitude", "radius", "time"),
)
_BORDER_DENSITIES = ("value", "inflow", "outside")


@dataclass(frozen=True)
class EventPart:
    """An event in those groups that have the same amount.

    Attributes:
        passages: Each a plain source, a plain target, and the target's share. A seed has none.
    """

    keys: Event
    passages: list[tuple[str | None, str | None, float | str]]


def has_groups(scenario: Scenario) -> bool:
    return bool(scenario.groups) or any(contact.terms for contact in scenario.contacts.values())


class Groups:
    """Args:
    parameters, initial: Those of the scenario, with any values from Python among them.

    Attributes:
        plain: The scenario in plain names, but for `initial` and `events`.
        cells: For each name such as `S`, `S_female` or `S_female_5_9`, the groups that it names.
        members: The plain compartments of each such name.
        shares: Each plain compartment's share at the start of all that it is divided from.
        events: The parts of each event.
        commuting_scales: By travel and plain compartment, where the scale differs by group.
        permeabilities: `barriers.permeability` for each plain compartment that moves.
    """

    def __init__(
        self, scenario: Scenario, parameters: Mapping[str, Any], initial: Mapping[str, Any]
    ) -> None:
        self._written = scenario
        # The expansion keeps what has no way of gathering that it knows to one's own group.
        contacts = {
            name: keys.model_copy(update={"total": None}) if _is_by_place(keys) else keys
            for name, keys in scenario.contacts.items()
        }
        self.expansion = expansion = Expansion(
            scenario.model,
            scenario.groups or {},
            parameters,
            contacts,
            initial,
            scenario.time.unit,
            Gathering(),
        )
        self.cells = dict(self._names())
        self.members = {name: list(expansion.each(name, "")) for name in self.cells}
        self.shares = {
            name: expansion.text(expansion.groupings.share(cell), cell, "groups")
            for name, cell in self._each(scenario.model.compartments, "")
        }
        self.events = [
            list(self._event_parts(event, f"events.{number}"))
            for number, event in enumerate(scenario.events)
        ]
        self.commuting_scales: dict[str, dict[str, float | str]] = {}
        self.permeabilities: dict[str, Any] = {}
        tables = self._movements() | self._amounts() | {"model": self._model()}
        # These two come last, since all other formulas add to them.
        tables["contacts"] = self._contacts()
        tables["parameters"] = expansion.parameters | dict.fromkeys(expansion.unused, 0.0)
        self.plain = scenario.model_copy(update=tables)

    def find(self, written: str, where: str) -> str:
        return find_name(written, self.cells, "compartment", where)

    def _names(self) -> Iterator[tuple[str, Cell]]:
        groupings = self.expansion.groupings
        for name in self._written.model.compartments:
            own = sorted(groupings.of(name))
            for count in range(len(own) + 1):
                for chosen in itertools.combinations(own, count):
                    for cell in groupings.cells(chosen):
                        yield groupings.labelled(name, cell, chosen), cell

    def _each(self, names: Iterable[str], where: str) -> Iterator[tuple[str, Cell]]:
        for name in names:
            yield from self.expansion.each(self.find(name, where), where).items()

    def _all_of(self, names: Iterable[str], where: str) -> list[str]:
        return list(dict(self._each(names, where)))

    def _in_cell(self, given: Any, cell: Cell, where: str) -> Any:
        """Return a formula, or a list or table of them, as it is in one cell."""
        if isinstance(given, list):
            return [self._in_cell(item, cell, where) for item in given]
        if isinstance(given, dict):
            return {key: self._in_cell(item, cell, f"{where}.{key}") for key, item in given.items()}
        if isinstance(given, Section):
            own = {key: item for key, item in given if key in _FORMULA_KEYS}
            return given.model_copy(update=self._in_cell(own, cell, where))
        return self.expansion.value(given, cell, where)

    def _by_compartment(self, table: Mapping[str, Any], where: str) -> dict[str, Any]:
        """An entry for some groups, such as `I_female`, takes the place of that for all."""
        named = {self.find(name, where): given for name, given in table.items()}
        if len(named) < len(table):
            raise InputError(f"{where}: a compartment is given twice.")
        found = {}
        for name in sorted(named, key=lambda name: len(self.cells[name])):
            given, key = named[name], f"{where}.{name}"
            for plain, cell in self._each([name], where):
                found[plain] = self._in_cell(given, cell, key)
                if isinstance(given, BoundaryCondition):
                    found[plain] = found[plain].model_copy(
                        update=self._shared_out(given, cell, self.cells[name], key)
                    )
        return found

    def _shared_out(
        self, condition: BoundaryCondition, cell: Cell, named: Cell, where: str
    ) -> dict[str, float | str]:
        """Divide a border's densities among the groups, as initial ones are."""
        expansion, shared = self.expansion, {}
        for key in _BORDER_DENSITIES:
            if (given := getattr(condition, key)) is not None:
                share = expansion.groupings.share(
                    cell, {*named, *expansion.varies_by(given, where)}
                )
                shared[key] = expansion.text(parse_formula(given, where) * share, cell, where)
        return shared

    def _model(self) -> Model:
        written, age = self._written.model, self._written.model.infection_age
        if age is not None:
            where = "model.infection_age.compartment"
            if len(self._all_of([age.compartment], where)) > 1:
                raise InputError(
                    f"{where}: only one compartment can have an infection age, and [groups] "
                    f"divides {age.compartment}. Use a chain of stages."
                )
        on_lines = self._all_of(written.on_lines, "model.on_lines")
        return self.expansion.model.model_copy(update={"on_lines": on_lines})

    def _movements(self) -> dict[str, Any]:
        written, barriers = self._written, self._written.barriers
        diffusion = self._by_compartment(written.diffusion, "diffusion")
        drift = self._by_compartment(written.drift or {}, "drift")
        if barriers is not None:
            where, common = "barriers.permeability", barriers.permeability
            own = self._by_compartment(barriers.compartments, "barriers.compartments")
            own = self._of_moving(own, barriers.compartments, {*diffusion, *drift})
            for name in diffusion | drift:
                self.permeabilities[name] = self._in_cell(common, self.cells[name], where)
            barriers = barriers.model_copy(update={"compartments": own})
        boundaries = {
            tag: self._of_moving(
                self._by_compartment(table, f"boundaries.{tag}"), table, {*diffusion, *drift}
            )
            for tag, table in written.boundaries.items()
        }
        travels = [self._travels(name, keys) for name, keys in written.travel.items()]
        return {
            "diffusion": diffusion,
            "drift": drift,
            "barriers": barriers,
            "boundaries": boundaries,
            "travel": dict(itertools.chain(*travels)),
        }

    def _of_moving(
        self, plain: dict[str, Any], written: Iterable[str], moving: set[str]
    ) -> dict[str, Any]:
        """A key for all groups of a compartment passes over those that stay where they are."""
        members = [self.members[self.find(name, "")] for name in written]
        passed = {name for own in members if moving.intersection(own) for name in own} - moving
        return {name: given for name, given in plain.items() if name not in passed}

    def _travels(self, name: str, keys: Travel) -> Iterator[tuple[str, Travel]]:
        """Migration at a rate that differs by group becomes a travel for each."""
        expansion, where = self.expansion, f"travel.{name}"
        going = keys.compartments and self._all_of(keys.compartments, f"{where}.compartments")
        if not (axes := expansion.varies_by(keys.scale, f"{where}.scale")):
            scale = self._in_cell(keys.scale, {}, f"{where}.scale")
            yield name, keys.model_copy(update={"compartments": going, "scale": scale})
            return
        on_lines = self._all_of(self._written.model.on_lines, "model.on_lines")
        going = going or [one for one in expansion.main_compartments if one not in on_lines]
        scales = {
            one: self._in_cell(keys.scale, self.cells[one], f"{where}.scale") for one in going
        }
        if keys.kind == "commuting":
            self.commuting_scales[name] = scales
            # The travel's own scale serves only to check that nobody is away more than always.
            each = [parse_formula(scale, where) for scale in dict.fromkeys(scales.values())]
            most = functools.reduce(functools.partial(Formula.call, "max"), each)
            scale = expansion.text(most, {}, where)
            yield name, keys.model_copy(update={"compartments": going, "scale": scale})
            return
        for label, own in _grouped(going, lambda one: self._label(name, one, axes)).items():
            if label in self._written.travel:
                raise InputError(f"travel.{label}: would stand for {name} in one group. Rename it.")
            yield label, keys.model_copy(update={"compartments": own, "scale": scales[own[0]]})

    def _label(self, name: str, compartment: str, axes: frozenset[str]) -> str:
        return self.expansion.groupings.labelled(name, self.cells[compartment], axes)

    def _amounts(self) -> dict[str, Any]:
        """Return the tables whose formulas are of all groups together."""
        written, output = self._written, self._written.output
        seeds = [
            self._in_cell(seed, {}, f"seeds.{number}") for number, seed in enumerate(written.seeds)
        ]
        integrals = self._in_cell(output.integrals, {}, "output.integrals")
        return {
            "seeds": seeds,
            "output": output.model_copy(update={"integrals": integrals}),
            "data": self._in_cell(written.data, {}, "data"),
        }

    def _event_parts(self, event: Event, where: str) -> Iterator[EventPart]:
        expansion = self.expansion
        formulas = {"share": event.share, "people": event.people, "where": event.where}

        def keys_in(cell: Cell) -> Event:
            own = {
                key: expansion.value(one, cell, f"{where}.{key}") for key, one in formulas.items()
            }
            return event.model_copy(update=own)

        if event.is_seed:
            yield EventPart(keys_in({}), [])
            return
        source = event.source and self.find(event.source, f"{where}.from")
        target = event.target and self.find(event.target, f"{where}.to")
        if not (passages := list(expansion.passages(source, target, where))):
            raise InputError(f"{where}: 'from' and 'to' must differ.")
        # One number of people is for all groups together, and so must its reach be.
        deciding = [event.share, event.where] if event.people is None else [event.people]
        axes = frozenset().union(*(expansion.varies_by(one, where) for one in deciding))
        label = functools.partial(expansion.groupings.labelled, "")
        for own in _grouped(passages, lambda one: label(one.cell, axes)).values():
            cell = {name: group for name, group in own[0].cell.items() if name in axes}
            ends = [(one.source, one.target, expansion.text(one.share, {}, where)) for one in own]
            yield EventPart(keys_in(cell), ends)

    def _contacts(self) -> dict[str, Contact]:
        found: dict[str, Contact] = {}
        # A reach may name a further contact, which is refused later with its own message.
        for name, own in list(self.expansion.contacts.items()):
            keys = self._written.contacts[own.where.removeprefix("contacts.")]
            without_of = keys.model_copy(update={"of": None})
            found[name] = self._in_cell(without_of, own.cell, own.where).model_copy(
                update={"of": own.of}
            )
        return found


def _is_by_place(contact: Contact) -> bool:
    return contact.total is not None and fold(contact.total) in PLACE_TOTALS


def _grouped[Item](items: Iterable[Item], label: Any) -> dict[str, list[Item]]:
    found: dict[str, list[Item]] = {}
    for item in items:
        found.setdefault(label(item), []).append(item)
    return found
