"""Contact at a distance: the `[contacts.NAME]` tables, parsed."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from epifield._errors import InputError
from epifield._formula import Formula, check_identifier
from epifield._text import find_name
from spatial._scenario.gathered import Commute, Kernel, Route, Total
from spatial._scenario.mobility import Mobility
from spatial._scenario.parameters import Parameters
from spatial._scenario.permeability import parse_permeabilities
from spatial._scenario.schema import (
    PLACE_TOTALS,
    Contact,
    DirectedDiffusion,
    Scenario,
    WeightedKernel,
)
from spatial._scenario.travel import ParsedTravel

Gather = Callable[[Route, Formula], Formula]
"""Returns the name of the field that a route gathers from a formula of compartments."""


@dataclass(frozen=True)
class ParsedContact:
    """A weighted sum of what some routes gather from `of`, which may hold other contacts."""

    of: Formula
    routes: list[tuple[Formula, Route]]
    where: str

    @property
    def kernels(self) -> list[Mobility]:
        return [route.squared_reach for _, route in self.routes if isinstance(route, Kernel)]


def check_contact_names(names: Collection[str], taken: Collection[str]) -> None:
    for name in names:
        check_identifier(name, f"contacts.{name}")
        if name in taken:
            raise InputError(f"contacts.{name}: '{name}' already has a meaning. Use another name.")


def parse_contacts(
    scenario: Scenario,
    travels: Mapping[str, ParsedTravel],
    parameters: Parameters,
    variables: Collection[str],
) -> dict[str, ParsedContact]:
    """Return each contact after those that it holds."""
    parsed: dict[str, ParsedContact] = {}
    kernels: dict[Mobility, Kernel] = {}

    def first_alike(route: Route) -> Route:
        """Contacts with one reach share a route, so that they can be gathered together."""
        if not isinstance(route, Kernel):
            return route
        reach = route.squared_reach
        permeabilities = tuple(replace(item, where="") for item in reach.permeabilities)
        return kernels.setdefault(replace(reach, where="", permeabilities=permeabilities), route)

    def add(name: str, users: list[str]) -> None:
        contact, where = scenario.contacts[name], f"contacts.{name}"
        if name in users:
            circle = " → ".join([*users[users.index(name) :], name])
            raise InputError(f"{where}: is defined by itself, in a circle: {circle}.")
        if name not in parsed:
            of = parameters.formula(contact.of, f"{where}.of", variables)
            for inner in sorted(of.names & scenario.contacts.keys()):
                add(inner, [*users, name])
            routes = _routes(contact, scenario, travels, parameters, where)
            parsed[name] = ParsedContact(
                of, [(w, first_alike(route)) for w, route in routes], where
            )

    for name in scenario.contacts:
        add(name, [])
    return parsed


def written_out(formula: Formula, contacts: Mapping[str, ParsedContact]) -> Formula:
    """Return a formula as it is where all is even, and a mean is the value itself."""
    for name, contact in reversed(list(contacts.items())):
        weight = Formula.total([weight for weight, _ in contact.routes])
        formula = formula.substitute({name: weight * contact.of})
    return formula


def while_commuting(
    of: Formula,
    travel: ParsedTravel,
    members: Mapping[str, list[str]],
    gather: Gather,
    scales: Mapping[str, Formula],
    own_scale: Formula | None,
) -> Formula:
    """Return a formula of those who are present, as a resident meets it in the mean.

    Those at home stay at their own point. That part is no field, so the reactions follow it better.

    Args:
        members: The compartments that each compartment or total stands for.
        scales: That of each compartment that commutes.
        own_scale: That of the resident; None for one who only meets the visitors.
    """
    outward, homeward = Commute(travel, homeward=False), Commute(travel, homeward=True)
    journeys = gather(homeward, Formula.number(1))

    def at_home(scale: Formula) -> Formula:
        # A share above 1 is refused, but shares that add up to 1 may pass it by a rounding error.
        return Formula.call("max", Formula.number(1) - scale * journeys, 0)

    def present(compartments: list[str]) -> Formula:
        staying = _total([name for name in compartments if name not in scales])
        going = {
            scale: _total([name for name in compartments if scales.get(name) == scale])
            for scale in dict.fromkeys(scales[name] for name in compartments if name in scales)
        }
        not_away = Formula.total([at_home(scale) * people for scale, people in going.items()])
        leaving = Formula.total([scale * people for scale, people in going.items()])
        return staying + not_away + gather(outward, leaving)

    met = of.substitute({name: present(members[name]) for name in members if name in of.names})
    if own_scale is None:
        return met
    return at_home(own_scale) * met + own_scale * gather(homeward, met)


def _total(names: list[str]) -> Formula:
    return Formula.total([Formula.variable(name) for name in names])


def _routes(
    contact: Contact,
    scenario: Scenario,
    travels: Mapping[str, ParsedTravel],
    parameters: Parameters,
    where: str,
) -> list[tuple[Formula, Route]]:
    whole = Formula.number(1)
    if contact.total is not None:
        over = find_name(contact.total, PLACE_TOTALS, "total", f"{where}.total")
        return [(whole, Total(over.removesuffix("s"), f"{where}.total"))]
    if contact.travel is not None:
        name = find_name(contact.travel, travels, "travel", f"{where}.travel")
        if not travels[name].commutes:
            raise InputError(
                f"{where}.travel: travel.{name} is migration, which moves people by itself. "
                'A contact needs kind = "commuting".'
            )
        return [(whole, Commute(travels[name], homeward=True))]
    permeabilities = parse_permeabilities(
        contact.permeability, parameters, scenario.parameters, f"{where}.permeability"
    )
    kernels = {f"{where}.kernels.{k}": kernel for k, kernel in enumerate(contact.kernels or [])}
    routes: list[tuple[Formula, Route]] = []
    for key, kernel in (
        kernels or {where: WeightedKernel(reach=contact.reach, weight=1.0)}
    ).items():
        weight = parameters.formula(kernel.weight, f"{key}.weight")
        parameters.refuse_negative(weight, f"{key}.weight")
        squared = _squared(kernel.reach, parameters, f"{key}.reach")
        mobility = Mobility.of(squared, False, parameters, f"{key}.reach", ())
        routes.append((weight, Kernel(replace(mobility, permeabilities=permeabilities))))
    return routes


def _squared(reach: Any, parameters: Parameters, where: str) -> Any:
    """Return the diffusion that a reach amounts to. It keeps the sign, which is checked later."""
    if isinstance(reach, list):
        raise InputError(f"{where}: give one length, or 'along', 'across' and 'direction'.")
    if isinstance(reach, DirectedDiffusion):
        if reach.density is not None or reach.ecological:
            raise InputError(f"{where}: 'density' and 'ecological' are for diffusion alone.")
        lengths = {"along": reach.along, "across": reach.across}
        return reach.model_copy(update=_squared(lengths, parameters, where))
    if isinstance(reach, dict):
        return {key: _squared(part, parameters, f"{where}.{key}") for key, part in reach.items()}
    parameters.refuse_negative(parameters.formula(reach, where), where)
    return f"({reach}) * abs({reach})"
