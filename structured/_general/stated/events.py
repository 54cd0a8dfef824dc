"""Events at an age, which become crossings, and those at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._model.calendar import Calendar, time_of
from epifield._model.event_times import event_times
from epifield._model.expansion import Expansion
from epifield._model.flows import CompartmentModel, ParsedFlow
from epifield._model.routes import seed_source
from structured._general.stated.keys import Event
from structured._general.stated.parameters import Parameters
from structured._general.stated.processes import Crossing, Lump, Route
from structured._general.stated.reading import Reader


@dataclass(frozen=True)
class PlainEvent:
    """An event's part in one group, with `amount` and `reach` in plain names."""

    keys: Event
    source: str | None
    target: str | None
    amount: Any
    portion: float | str
    reach: float | str
    where: str


@dataclass(frozen=True)
class Pulse:
    """`amount` is a number of people if `by_number`, and else a share of those in `reach`."""

    times: list[float]
    too_late: list[float]
    route: int
    amount: Formula
    by_number: bool
    reach: Formula
    keeps_place: bool
    where: str


def plain_events(
    keys: Event, expansion: Expansion, seeded: str | None, where: str
) -> Iterator[PlainEvent]:
    """A number of people is divided among the groups by their shares at the start."""
    target = keys.compartment or seeded if keys.is_seed else keys.target
    if keys.is_seed and target is None:
        raise InputError(f"{where}: say which compartment the seed is in.")
    given, key = (keys.people, "people") if keys.share is None else (keys.share, "share")
    passages = list(expansion.passages(keys.source, target, where))
    if not passages:
        raise InputError(f"{where}: 'from' and 'to' must differ.")
    groupings, own = expansion.groupings, expansion.varies_by(given, f"{where}.{key}")
    for part in passages:
        cell, portion = part.cell, part.share
        if keys.share is None:
            written = keys.source or str(target)
            cells = expansion.each(written, where)
            cell = cells[part.source or str(part.target)]
            named = {name for name in cell if len({one[name] for one in cells.values()}) == 1}
            portion = groupings.share(cell, named | own) * (part.share if keys.source else 1)
        yield PlainEvent(
            keys,
            part.source,
            part.target,
            expansion.value(given, cell, f"{where}.{key}"),
            expansion.text(portion, cell, where),
            expansion.value(1.0 if keys.where is None else keys.where, cell, f"{where}.where"),
            where,
        )


class EventReader:
    def __init__(
        self,
        model: CompartmentModel,
        flows: list[ParsedFlow],
        reader: Reader,
        parameters: Parameters,
        calendar: Calendar,
    ) -> None:
        self._model, self._flows, self._reader = model, flows, reader
        self._parameters, self._calendar = parameters, calendar
        self.pulses: list[Pulse] = []
        self._taken: dict[tuple[str, str | None], Formula] = {}

    def add(self, event: PlainEvent) -> None:
        keys, where, parameters, model = event.keys, event.where, self._parameters, self._model
        key = f"{where}.{'people' if keys.share is None else 'share'}"
        amount = parameters.define(event.amount, key)
        reach = parameters.formula(event.reach, f"{where}.where")
        parameters.refuse_negative(amount, key)
        require_share(reach, parameters, f"{where}.where")
        portion = parameters.formula(event.portion, where)
        if keys.share is None:
            amount *= portion
            if self._reader.varies(amount):
                raise InputError(f"{key}: is one number. Say whom it reaches with 'where'.")
        else:
            require_share(amount, parameters, key)
            amount = self._of_those_left(event, amount * reach * portion)
            reach = Formula.number(1)
        source, target = event.source, event.target
        if keys.is_seed:
            source = seed_source(model, self._flows, str(target))
        structured = self._reader.processes.growth
        if self._reader.varies(amount * reach) and (source or target) not in structured:
            raise InputError(f"{where}: {source or target} has no {parameters.axis.kind}.")
        ill = [name for name in model.infected if not model.population_of(name).environment]
        infection = not keys.is_seed and target in ill and source not in ill
        infection = infection if keys.infection is None else keys.infection
        route = self._reader.processes.add_route(Route(source, target, infection, where))
        if keys.positions:
            self._add_crossings(event, amount, route)
            return
        calendar = self._calendar
        times, too_late = event_times(keys, calendar, calendar.end, where)
        keeps = source in structured and self._reader.keeps_place(target)
        self.pulses.append(
            Pulse(times, too_late, route, amount, keys.share is None, reach, keeps, where)
        )

    def _of_those_left(self, event: PlainEvent, share: Formula) -> Formula:
        """An event that divides one compartment among groups takes each part from the rest."""
        taken = self._taken.get((event.where, event.source))
        self._taken[event.where, event.source] = share if taken is None else taken + share
        return (
            share if taken is None else Formula.call("min", share / (Formula.number(1) - taken), 1)
        )

    def _add_crossings(self, event: PlainEvent, share: Formula, route: int) -> None:
        keys, where, processes = event.keys, event.where, self._reader.processes
        key = f"{where}.{'size' if keys.age is None else 'age'}"
        if event.source not in processes.growth:
            raise InputError(f"{key}: {event.source} has no age or size. See [structure].")
        moment: Any
        for moment, test, name in ((keys.time, ">=", "time"), (keys.until, "<", "until")):
            if moment is not None:
                time = time_of(moment, self._calendar, f"{where}.{name}")
                share *= Formula.call(test, Formula.variable("t"), time)
        keeps_place = self._reader.keeps_place(event.target)
        for written in keys.positions:
            name = f"_crossing{len(processes.crossings)}"
            position = self._parameters.formula(written, key)
            self._parameters.constant(written, key)
            target = event.target if keeps_place else None
            crossing = Crossing(position, str(event.source), target, share, route, name)
            processes.crossings.append(crossing)
            if event.target is not None and not keeps_place:
                processes.lumps.append(
                    Lump(None, event.target, Formula.variable(name), None, None, key)
                )


def require_share(formula: Formula, parameters: Parameters, where: str) -> None:
    def check(changed: Any) -> None:
        if (value := changed.value(formula)) is not None:
            check_share(value, value, where)

    parameters.require(check, [formula])


def check_share(least: float, most: float, where: str) -> None:
    if not 0 <= least <= most <= 1:
        found = most if least >= 0 else least
        raise InputError(
            f"{where}: comes to {found:.6g}, but a share is from 0 to 1. Write 0.6 for 60%."
        )
