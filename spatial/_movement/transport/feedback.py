"""The diffusion that is hidden in a movement which follows the compartment's own density.

Avoiding a crowd, −χ·u·grad(u), is diffusion at the rate κ = χ·u. With rates held at a state u* that
part would be explicit, and unstable in long steps. So the `Law` adds div(κ·u*·grad(u/u*)), which is
0 at u = u*. It changes neither the equations nor the order, and makes that part stable. It would
mix cohorts, so they take shorter steps instead.
"""

from epifield._formula import Formula
from spatial._movement.transport.law import HIDDEN_IN_DIFFUSION, HIDDEN_IN_DRIFT, ITSELF
from spatial._scenario.model import ParsedModel
from spatial._scenario.transport import DENSITY, FACTOR, SENSITIVITY, UP, Quantity


def hidden_diffusion(model: ParsedModel, compartment: str) -> dict[str, Quantity]:
    """Return the quantities that the `Law` needs for it, if there is any."""
    transport = model.transports[compartment]
    quantities, found = transport.quantities, {}

    def add(name: str, followed: str, factor: Formula) -> None:
        formula, where, _ = quantities[followed]
        if compartment in formula.names:
            movers = sorted(formula.names & model.transports.keys())
            response = Formula.total([_by_logarithm(formula, mover) for mover in movers])
            found[name] = Quantity(Formula.call("max", factor * response, 0), where)
            found[ITSELF] = Quantity(Formula.variable(compartment), where)

    if transport.ecological:
        add(HIDDEN_IN_DIFFUSION, FACTOR, Formula.number(1))
    if DENSITY in quantities:
        add(HIDDEN_IN_DIFFUSION, DENSITY, -quantities[FACTOR].formula / quantities[DENSITY].formula)
    if UP in quantities:
        add(HIDDEN_IN_DRIFT, UP, -quantities[SENSITIVITY].formula)
    return found


def _by_logarithm(formula: Formula, name: str) -> Formula:
    """Return u·∂formula/∂u, which is 0 where u is."""
    u = Formula.variable(name)
    return Formula.call("where", u, u * formula.derivative(name), 0)
