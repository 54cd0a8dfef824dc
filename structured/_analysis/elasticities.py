"""By what share R₀ changes for a small share of each parameter: ∂ln R₀/∂ln p."""

import math

from epifield._errors import InputError
from structured._analysis.converged import ORDER
from structured._model import Model
from structured._schemes import steady_equations

_CHANGE = 1e-4


def elasticities(model: Model, level: int, number: float) -> dict[str, float | None]:
    """A function or table is scaled as a whole, and formulas that use a parameter follow it."""

    def log_ratio(name: str, steps: int) -> float | None:
        try:
            variant = model.with_parameters(
                model.parameters.scaled(name, math.exp(steps * _CHANGE))
            )
            changed = steady_equations(variant, level, ORDER).reproduction_number()
        except InputError:  # at the edge of what is allowed, such as a share of 1
            return None
        return math.log(changed / number) if changed else None

    def elasticity(name: str) -> float | None:
        if model.parameters.is_number(name) and model.parameters.number(name) == 0:
            return 0.0
        up, down = log_ratio(name, 1), log_ratio(name, -1)
        if up is not None and down is not None:
            return (up - down) / (2 * _CHANGE)
        side, near = (-1, down) if up is None else (1, up)
        far = log_ratio(name, 2 * side)
        return None if near is None or far is None else side * (4 * near - far) / (2 * _CHANGE)

    return {name: elasticity(name) for name in model.parameters.names}
