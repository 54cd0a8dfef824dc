"""All of a scenario that does not depend on the values of its parameters."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from epifield._errors import InputError
from epifield._formula import Formula, parse_formula
from epifield._inference.reporting import names_reported
from epifield._model.expansion import Expansion
from epifield._model.flows import CompartmentModel, ParsedFlow
from epifield._model.group_contacts import Gathering
from epifield._model.group_names import COUNTED
from epifield._model.routes import route_warnings
from epifield._model.values import LARGEST_NUMBER
from epifield._text import fold
from structured._general.stated.axis import parse_axis
from structured._general.stated.events import EventReader, PlainEvent, plain_events
from structured._general.stated.keys import GeneralScenario
from structured._general.stated.parameters import Parameters
from structured._general.stated.processes import Route
from structured._general.stated.reading import Reader

DISEASE_FREE, ENDEMIC = "disease-free", "endemic"


class Statement:
    """Attributes:
    plain: The model with a compartment for each group.
    structured, unstructured: Its compartments with and without the coordinate.
    initial: Totals, or densities if they vary along the axis.
    settled: The compartments that start at an equilibrium, and at which.
    outflows: For each structured compartment, the route over the ends of the axis.
    """

    def __init__(self, scenario: GeneralScenario, label: str) -> None:
        self.scenario, self.label = scenario, label
        self.axis = parse_axis(scenario.structure, scenario.time.unit)
        with self._labelled():
            gathering = Gathering(("region",), self.axis.kind or None, sums_groups=True)
            self.expansion = Expansion(
                scenario.model,
                scenario.groups,
                scenario.parameters,
                scenario.contacts,
                self._given_start(),
                scenario.time.unit,
                gathering,
            )
        with self.messages():
            self._parse()

    @contextlib.contextmanager
    def messages(self) -> Iterator[None]:
        """Have messages name the file, and its own keys."""
        with self._labelled(), self.expansion.written_keys():
            yield

    @contextlib.contextmanager
    def _labelled(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            told = str(error).removeprefix(f"{self.label}: ")
            raise InputError(f"{self.label}: {told}") from None

    def _given_start(self) -> dict[str, Any]:
        """The first of the compartments that start at an equilibrium gets a guess of its size."""
        given = self.scenario.initial
        marks = {name: kind for name, value in given.items() if (kind := _equilibrium_in(value))}
        start = {name: value for name, value in given.items() if name not in marks}
        self._marks = marks
        self.size_is_given = COUNTED in self.scenario.parameters
        healthy = [name for name in marks if name not in self.scenario.model.infected]
        return start | dict.fromkeys(healthy[:1], COUNTED if self.size_is_given else 1.0)

    def _parse(self) -> None:
        scenario, expansion = self.scenario, self.expansion
        reserved = [self.axis.symbol] if self.axis.symbol else []
        self.plain = plain = CompartmentModel(expansion.model, scenario.parameters, reserved)
        self.settled = {
            name: kind
            for written, kind in self._marks.items()
            for name in expansion.each(written, "initial")
        }
        growth = self._growth()
        self.structured = list(growth)
        self.unstructured = [name for name in plain.compartments if name not in growth]
        entries = [self._entry(number) for number in range(len(expansion.model.flows))]
        events = self._events()
        weights = self._weights()
        variables = [*plain.variables, *expansion.contacts]
        self.parameters = parameters = Parameters(
            expansion.parameters, scenario.time, variables, self.axis
        )
        self.flows = flows = plain.parse_flows(parameters, [*expansion.contacts])
        self.reader = reader = Reader(
            plain, self.structured, parameters, expansion, weights, scenario.time.unit
        )
        self.processes = processes = reader.processes
        for name, speed in growth.items():
            formula = parameters.formula(speed, "structure.growth", variables)
            processes.growth[name] = reader.totals(formula)
        new = self._new_infections(flows)
        for number, (flow, entry) in enumerate(zip(flows, entries, strict=True)):
            parameters.refuse_negative(flow.rate, flow.where)
            where = f"model.flows.{number}.entry"
            start = None if entry is None else parameters.formula(entry, where)
            if start is not None and parameters.follows(start, "t"):
                raise InputError(f"{where}: cannot depend on time.")
            reader.add_flow(flow, start, number in new, f"model.flows.{number}")
        event_reader = EventReader(plain, flows, reader, parameters, scenario.time)
        for event in events:
            event_reader.add(event)
        self.pulses = event_reader.pulses
        self.outflows = [
            processes.add_route(Route(name, None, False, "outflow")) for name in self.structured
        ]
        self.initial = {name: self._start(name) for name in expansion.initial}
        self.ends = self._ends()
        self.notes = [*parameters.notes, *self._warnings(flows)]

    @property
    def placings(self) -> list[Formula]:
        """The formulas that say where on the axis things happen."""
        entries = [lump.entry for lump in self.processes.lumps if lump.entry is not None]
        return [*self.ends, *entries, *(one.position for one in self.processes.crossings)]

    def with_sums(self, by_compartment: dict[str, Any]) -> dict[str, Any]:
        """Put the sum over its groups of each compartment that is written in front."""
        sums = {
            name: sum(by_compartment[one] for one in members)
            for name, members in self.expansion.members.items()
            if members[0] in by_compartment
        }
        return sums | by_compartment

    def written_key(self, route: Route) -> str:
        number = route.key.removeprefix("model.flows.")
        return self.expansion.flow_keys[int(number)] if number.isdecimal() else route.key

    def _growth(self) -> dict[str, float | str]:
        """Return the speed of each structured compartment, in the order of the model."""
        keys, expansion, plain = self.scenario.structure, self.expansion, self.plain
        if keys is None:
            return {}
        hosts = plain.populations[0].compartments
        chosen = [name for name in hosts if self.axis.is_lifelong or name in plain.infected]
        if keys.compartments is not None:
            chosen = expansion.all_of(keys.compartments, "structure.compartments")
        if not chosen:
            raise InputError("structure.compartments: say which have the structure.")
        given = self.axis.pace if keys.growth is None else keys.growth
        by_name = given if isinstance(given, dict) else dict.fromkeys(expansion.members, given)
        speeds = {
            name: expansion.value(speed, cell, "structure.growth")
            for written, speed in by_name.items()
            for name, cell in expansion.each(written, "structure.growth").items()
            if name in chosen
        }
        for name in set(chosen) - speeds.keys():
            raise InputError(f"structure.growth: has no entry for {name}.")
        return {name: speeds[name] for name in plain.compartments if name in speeds}

    def _entry(self, number: int) -> float | str | None:
        flow, where = self.expansion.model.flows[number], f"model.flows.{number}.entry"
        # A move between groups is a plain flow, which has no such key.
        if (entry := getattr(flow, "entry", None)) is None or flow.target is None:
            return entry
        return self.expansion.value(
            flow.entry, self.expansion.each(flow.target, where)[flow.target], where
        )

    def _events(self) -> list[PlainEvent]:
        hosts, members = self.plain.populations[0].compartments, self.expansion.members
        infected = [
            name for name in self.scenario.model.infected if members.get(name, [""])[0] in hosts
        ]
        return [
            event
            for number, keys in enumerate(self.scenario.events)
            for event in plain_events(
                keys, self.expansion, next(iter(infected), None), f"events.{number}"
            )
        ]

    def _weights(self) -> dict[str, list[float | str]]:
        """Return the weights of each contact's matrices. They may bring further contacts in."""
        contacts, weights = self.expansion.contacts, {}
        while waiting := [name for name in contacts if name not in weights]:
            contact = contacts[waiting[0]]
            given = [1.0 if term.weight is None else term.weight for term in contact.keys.terms]
            weights[waiting[0]] = [
                self.expansion.value(weight, contact.cell, contact.where) for weight in given
            ]
        return weights

    def _new_infections(self, flows: list[ParsedFlow]) -> set[int]:
        """Return the flows that R₀ counts: infections that add to the infected."""
        infected = self.plain.infected
        adding = {
            k
            for k, one in enumerate(flows)
            if one.target in infected and one.source not in infected
        }
        return {number for number in adding if flows[number].infection} or adding

    def _start(self, name: str) -> Formula:
        start, parameters = self.expansion.initial[name], self.parameters
        value = parameters.define(start.value, start.where)
        parameters.refuse_negative(value, start.where)
        written = self.scenario.initial.get(start.where.removeprefix("initial."))
        if (
            isinstance(written, str)
            and self.axis.symbol in parse_formula(written, start.where).names
        ):
            # It stays a density, though `0 * a` is dropped.
            value *= Formula.call(">", Formula.variable(self.axis.symbol), -LARGEST_NUMBER)
        if self.reader.varies(value) and name not in self.structured:
            raise InputError(f"{start.where}: is one number, as {name} has no {self.axis.kind}.")
        return value * parameters.formula(start.share, start.where)

    def _ends(self) -> tuple[Formula, Formula]:
        keys = self.scenario.structure
        given = (
            {"min": 0.0, "max": 1.0} if keys is None else {"min": keys.lowest, "max": keys.highest}
        )
        for key, end in given.items():
            self.parameters.constant(end, f"structure.{key}")
        low, high = (self.parameters.formula(end, "structure") for end in given.values())
        return low, high

    def _warnings(self, flows: list[ParsedFlow]) -> list[str]:
        scenario, expansion = self.scenario, self.expansion
        notes = (
            [] if scenario.contacts else route_warnings(self.plain, flows, self.parameters.numbers)
        )
        reported = names_reported(scenario.data or {})
        unused = [
            name
            for name in scenario.parameters
            if name in (*expansion.unused, *self.parameters.unused) and name not in reported
        ]
        notes += [f"parameters.{name}: no formula uses it." for name in unused]
        notes += [
            f"contacts.{name}: no formula uses it."
            for name in scenario.contacts
            if name in expansion.unused
        ]
        for where, pulse in {pulse.where: pulse for pulse in self.pulses if pulse.too_late}.items():
            notes.append(
                f"{where} does not happen at t = {pulse.too_late[0]:g}, which is after time.end."
            )
        return notes


def _equilibrium_in(value: Any) -> str | None:
    kinds = {fold(kind): kind for kind in (DISEASE_FREE, ENDEMIC)}
    return kinds.get(fold(value)) if isinstance(value, str) else None
