"""The endemic equilibrium, with no simulation and no first guess from the user.

Write λ = κ·shape. For a fixed λ the model is linear, and a non-negative 3 × 3 matrix M(κ) takes
(uninfected births, infected births, the weight w of recruitment) to (the births they lead to,
mean new λ / κ). A steady state is a fixed vector with w = 1, so it needs ρ(M(κ)) = 1. This holds
also where the population would grow without the disease. The shape is updated in turn, and
Newton's method finishes.
"""

import math

import numpy as np

from epifield._errors import RunError
from structured._age.equations import Equations
from structured._roots import find_root
from structured._transport.renewal import perron
from structured._types import Array

_ROUNDS = 100
# The range of ln(κ·max_age), the infections in a lifetime.
_WEAKEST, _STRONGEST = -28.0, 12.0
_FIRST_STRIDE, _MOST_UP, _MOST_DOWN = 0.25, 2.0, -4.0  # in ln κ
_STRENGTH_TOLERANCE = 1e-4
# The change of the shape in a round at which it has settled, and at which Newton's method is tried.
_SETTLED, _NEAR = 1e-6, 0.02
_DAMPING = 0.2
_NEWTON_ROUNDS = 12
_FEWEST_INFECTED, _MOST_INFECTED = 0.3, 3  # as multiples of those in the guess
_RELATIVE_TOLERANCE, _TOLERANCE_OF_INFECTED = 1e-7, 1e-12
_MOST_NEGATIVE = 1e-3  # as a share of the infected


def find_endemic(equations: Equations, force: Array) -> Array | None:
    """Return the endemic state, or None if no force of infection makes the population steady."""
    strength = 0.0
    shape = _normalised(equations, force)
    for _ in range(_ROUNDS):
        strength, balanced = _balance(equations, shape, strength)
        _, state, weight = _generation(equations, shape, strength)
        previous, shape = shape, _normalised(equations, equations.force(state[1] + state[2]))
        change = np.abs(shape - previous) @ equations.space.weights
        if change < _SETTLED and not balanced:
            return None
        near = change < _NEAR and balanced and weight > 0
        if near and (solution := _newton(equations, state / weight)) is not None:
            return solution
        # Damped, since groups that infect only one another would otherwise take turns.
        shape = (1 - _DAMPING) * shape + _DAMPING * previous
    raise RunError("the search for an endemic equilibrium did not converge")


def _normalised(equations: Equations, force: Array) -> Array:
    force = np.abs(force)
    return force / (force @ equations.space.weights or 1.0)


def _generation(equations: Equations, shape: Array, strength: float) -> tuple[float, Array, float]:
    """Return ρ(M), and the state and the weight w of its eigenvector."""
    level = math.exp(strength)
    states = equations.under_force(level * shape)
    new_force = equations.space.weights @ equations.force(states[1] + states[2])
    radius, vector = perron(np.vstack([equations.newborns(states), new_force / level]))
    return radius, states @ np.abs(vector), abs(vector[2])


def _balance(equations: Equations, shape: Array, start: float) -> tuple[float, bool]:
    """Return the ln κ nearest to `start` with ρ(M) = 1, or else the end of the range."""

    def excess(strength: float) -> float:
        return _generation(equations, shape, strength)[0] - 1

    too_weak = excess(start) > 0
    here, stride = start, _FIRST_STRIDE if too_weak else -_FIRST_STRIDE
    while True:
        there = min(max(here + stride, _WEAKEST), _STRONGEST)
        if (excess(there) > 0) != too_weak:
            return find_root(excess, here, there, _STRENGTH_TOLERANCE), True
        if there == here:
            return here, False
        here, stride = there, max(min(2 * stride, _MOST_UP), _MOST_DOWN)


def _newton(equations: Equations, guess: Array) -> Array | None:
    weights, state = equations.space.weights, guess
    infected = (guess[1] + guess[2]) @ weights
    for _ in range(_NEWTON_ROUNDS):
        solve = equations.linearisation(state).resolvent(0.0)
        update = solve(equations.residual(state).ravel()).reshape(state.shape)
        state = state + update
        if not _FEWEST_INFECTED < (state[1] + state[2]) @ weights / infected < _MOST_INFECTED:
            return None  # on its way to another state, such as the disease-free one
        allowed = _RELATIVE_TOLERANCE * np.abs(state) @ weights + _TOLERANCE_OF_INFECTED * infected
        if np.all(np.abs(update) @ weights <= allowed):
            negative = np.minimum(state, 0) @ weights
            return state if np.all(negative > -_MOST_NEGATIVE * infected) else None
    return None
