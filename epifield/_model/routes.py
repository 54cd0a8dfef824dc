"""The routes that infection takes through a model: where seeds come from, and what looks amiss."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from epifield._model.flows import CompartmentModel, ParsedFlow
from epifield._model.responses import raising, rises_with

Links = Collection[tuple[str, str]]


def seed_source(model: CompartmentModel, flows: Sequence[ParsedFlow], seeded: str) -> str | None:
    """Return the compartment that those in `seeded` were in before they were infected, if any."""
    if seeded not in model.infected:
        return None
    own = model.population_of(seeded).compartments
    moves = [flow for flow in flows if flow.source in own and flow.target in own]
    infections = [flow for flow in moves if flow.infection and flow.source not in model.infected]

    def first_source(targets: Collection[str | None]) -> str | None:
        sources = {flow.source for flow in infections if flow.target in targets}
        return next((name for name in own if name in sources), None)

    stages: set[str | None] = {seeded}
    while (source := first_source(stages)) is None:
        earlier = {flow.source for flow in moves if flow.target in stages} & set(model.infected)
        if earlier <= stages:
            # No infection leads here, but its hosts may be of a kind that is infected otherwise.
            return first_source(_kin(seeded, moves))
        stages |= earlier
    return source


def route_warnings(
    model: CompartmentModel, flows: Sequence[ParsedFlow], numbers: Mapping[str, float]
) -> list[str]:
    """Warn of what seems to be counted as people, or to be missing from `model.infected`."""
    if not model.infected:
        return []
    flows = _joined(flows)
    carriers = _unlisted_carriers(model, flows, numbers)
    shed = _shed(model, flows, [*model.infected, *carriers])
    warnings = []
    if shed:
        listed = ", ".join(f'"{name}"' for name in shed)
        warnings.append(
            f"model.compartments: {', '.join(shed)} seems to be shed by the infected, but counts "
            "as people, so N, cases, prevalence and R0 may be wrong. If it is not people, set "
            f"model.populations.pathogen = {{ compartments = [{listed}], environment = true }}. "
            "If it is, list all the people in model.populations.people."
        )
    if unlisted := [name for name in carriers if name not in shed]:
        warnings.append(
            f"model.infected: leaves out {', '.join(unlisted)}, through which the infected give "
            "rise to more infected. R0 and the growth rate miss that route. List it there."
        )
    if vectors := _second_species(model, flows):
        warnings.append(
            f"model.compartments: {', '.join(vectors)} and the others infect only each other, as "
            "vectors and hosts do, but N, cases and prevalence count them together. Give each "
            "species an entry in model.populations, or list all in model.populations.people."
        )
    return warnings


def _joined(flows: Sequence[ParsedFlow]) -> list[ParsedFlow]:
    """Make one flow of a departure and an arrival that have the same rate."""
    leaving = {flow.rate: flow.source for flow in flows if flow.target is None}
    return [replace(flow, source=flow.source or leaving.get(flow.rate)) for flow in flows]


def _reached(starts: Iterable[str], links: Links) -> set[str]:
    found = set(starts)
    while more := {end for start, end in links if start in found} - found:
        found |= more
    return found


def _kin(name: str, flows: Sequence[ParsedFlow]) -> set[str]:
    """Return the compartments that one individual may pass through, as far as flows tell."""
    links = [(flow.source, flow.target) for flow in flows if flow.source and flow.target]
    return _reached([name], links + [(end, start) for start, end in links])


def _unlisted_carriers(
    model: CompartmentModel, flows: Sequence[ParsedFlow], numbers: Mapping[str, float]
) -> list[str]:
    """Return the uninfected compartments on a chain from the infected back to the infected."""
    links, susceptible = set(), set()
    for flow in flows:
        if flow.target is None:
            continue
        held = sorted(flow.rate.names.intersection(model.compartments))
        for name in raising(flow.rate, held, [*model.infected, flow.target], numbers):
            links.add((name, flow.target))
            if flow.source not in (None, name, *model.infected):
                susceptible.add(flow.source)
    onward = [link for link in links if susceptible.isdisjoint(link)]
    back = [(end, start) for start, end in onward]
    between = _reached(model.infected, onward) & _reached(model.infected, back)
    return [name for name in model.compartments if name in between.difference(model.infected)]


def _shed(model: CompartmentModel, flows: Sequence[ParsedFlow], carriers: list[str]) -> list[str]:
    """Return the supposed people who come from nowhere, at a rate that other infected set."""
    shed: set[str] = set()
    for flow in flows:
        if flow.source or flow.target is None or flow.target not in carriers:
            continue
        kin, drivers = _kin(flow.target, flows), flow.rate.names.intersection(model.compartments)
        from_others = bool(drivers.intersection(carriers) - kin)
        if from_others and kin.issubset(carriers) and not _needs_hosts(flow, model, carriers):
            shed |= kin
    return [name for name in _undeclared(model) if name in shed]


def _needs_hosts(flow: ParsedFlow, model: CompartmentModel, carriers: list[str]) -> bool:
    """Tell whether a flow grows with some of the uninfected, as an infection does."""
    uninfected = flow.rate.names.intersection(model.compartments).difference(carriers)
    return any(rises_with(flow.rate, name, [], {}) for name in uninfected)


def _second_species(model: CompartmentModel, flows: Sequence[ParsedFlow]) -> list[str]:
    """Return supposed people who are infected only by others, whom they alone infect in turn."""
    people = _undeclared(model)
    infections = [flow for flow in flows if flow.infection and flow.source in people]
    kinds = {frozenset(_kin(flow.source, flows)) for flow in infections if flow.source}
    if len(kinds) < 2:
        return []
    for flow in infections:
        own = next(kind for kind in kinds if flow.source in kind)
        infecting = own.intersection(model.infected, flow.rate.names)
        if any(rises_with(flow.rate, name, model.infected, {}) for name in infecting):
            return []
    last = next(kind for name in reversed(people) for kind in kinds if name in kind)
    return [name for name in people if name in last]


def _undeclared(model: CompartmentModel) -> list[str]:
    return [name for name in model.compartments if not model.population_of(name).declared]
