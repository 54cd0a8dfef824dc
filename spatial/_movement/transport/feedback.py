"""The diffusion that is hidden in a movement which follows the compartment's own density.

Avoiding a crowd, −χ·u·grad(u), is diffusion at the rate κ = χ·u. With rates held at a state u* that
part would be explicit, and unstable in long steps. So the `Law` adds div(κ·u*·grad(u/u*)), which is
0 at u = u*. It changes neither the equations nor the order, and makes that part stable. It would
mix cohorts, so they take shorter steps instead. So do two compartments that follow each other.
"""

from collections.abc import Iterator

from epifield._formula import Formula
from spatial._movement.transport.law import HIDDEN_IN_DIFFUSION, HIDDEN_IN_DRIFT, ITSELF
from spatial._scenario.model import ParsedModel
from spatial._scenario.transport import DENSITY, FACTOR, SENSITIVITY, UP, Quantity


def hidden_diffusion(model: ParsedModel, compartment: str) -> dict[str, Quantity]:
    """Return the quantities that the `Law` needs for it, if there is any."""
    found = {}
    for name, (formula, where, _), factor in _followed(model, compartment):
        if compartment in formula.names:
            movers = sorted(formula.names & model.transports.keys())
            response = Formula.total([_by_logarithm(formula, mover) for mover in movers])
            found[name] = Quantity(Formula.call("max", factor * response, 0), where)
            found[ITSELF] = Quantity(Formula.variable(compartment), where)
    return found


def mutual_diffusion(model: ParsedModel, compartment: str) -> Formula:
    """Return the size of the κ that comes round through other compartments, as in a chase.

    Two that avoid their common crowd have none, since `hidden_diffusion` covers that.
    """

    def response(mover: str, other: str) -> Formula:
        followed = [item for item in _followed(model, mover) if other in item[1].formula.names]
        return Formula.total([by * _by_logarithm(item.formula, other) for _, item, by in followed])

    sizes = []
    for other in sorted(model.transports.keys() - {compartment}):
        round_trip = response(compartment, other) * response(other, compartment)
        if not round_trip.equals(0):
            beyond = round_trip - response(compartment, compartment) * response(other, other)
            squared = Formula.call("max", Formula.call("max", beyond, -round_trip), 0)
            sizes.append(Formula.call("sqrt", squared))
    return Formula.total(sizes)


def _followed(model: ParsedModel, compartment: str) -> Iterator[tuple[str, Quantity, Formula]]:
    """Yield each quantity whose gradient drives a flux, with its part of κ and its factor."""
    transport = model.transports[compartment]
    quantities = transport.quantities
    if transport.ecological:
        yield HIDDEN_IN_DIFFUSION, quantities[FACTOR], Formula.number(1)
    if (density := quantities.get(DENSITY)) is not None:
        yield HIDDEN_IN_DIFFUSION, density, -quantities[FACTOR].formula / density.formula
    if UP in quantities:
        yield HIDDEN_IN_DRIFT, quantities[UP], -quantities[SENSITIVITY].formula


def _by_logarithm(formula: Formula, name: str) -> Formula:
    """Return u·∂formula/∂u, which is 0 where u is."""
    u = Formula.variable(name)
    return Formula.call("where", u, u * formula.derivative(name), 0)
