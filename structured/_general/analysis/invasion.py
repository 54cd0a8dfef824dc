"""How a few infected fare in a state without disease: R₀ and the growth rate."""

import math

import numpy as np

from structured._general.analysis.linear import Linear
from structured._general.analysis.steady import Point
from structured._roots import find_root
from structured._types import Array

# A response that is this much larger in size than in sum is beyond what the cells resolve.
_MOST_CANCELLING = 1.5
_RATE_TOLERANCE, _AT_A_ROOT = 1e-11, 1e-6
_FARTHEST = 1e3  # in fastest rates: how far up a growth rate is sought
_DEEPEST, _DEEPEST_IN_SLOW_RATES = 2.0, 200.0  # likewise, down


class Invasion:
    """R(s) is linear in the strength of infection, so it splits into transitions and infections.

    For the infected alone it has no negative entry off the diagonal.
    """

    def __init__(self, point: Point) -> None:
        self.point, equations = point, point.equations
        model, ill = equations.model, np.zeros(equations.size, bool)
        for name in model.infected:
            ill[equations.span(name)] = True
        integrals = np.ones(len(point.environment) - (equations.size - equations.nodal), bool)
        self._entries = np.flatnonzero(np.append(ill[equations.nodal :], integrals))
        nodes = np.flatnonzero(ill[: equations.nodal])
        self._whole, self._transitions = (
            Linear.at(equations, point.state, point.environment, strength).only(
                nodes, self._entries
            )
            for strength in (1.0, 0.0)
        )

    def reproduction_number(self, discount: float) -> float | None:
        """Return None if the infected persist with no new infections."""
        found = self._next_generation(discount)
        return None if found is None else float(np.abs(np.linalg.eigvals(found)).max(initial=0))

    def outbreak(self, discount: float) -> Array:
        """Return the environment of one infected person, in an outbreak just at its threshold."""
        generation = self._next_generation(discount)
        assert generation is not None
        values, vectors = np.linalg.eig(generation)
        number, vector = values.real.max(), np.abs(vectors[:, values.real.argmax()])
        whole, transitions = (one.response(discount) for one in (self._whole, self._transitions))
        densities = (transitions + (whole - transitions) / number) @ vector
        environment = np.zeros(len(self.point.environment))
        people = self._whole.weights @ densities + self._whole.is_compartment @ vector
        environment[self._entries] = vector / people
        return environment

    def growth_rate(self, slow: float, fast: float) -> float | None:
        """Find where the rightmost eigenvalue of R(s), which falls with s, is 0."""

        def excess(rate: float) -> float:
            return min(_rightmost(self._whole, rate), fast + 1)

        low = high = self.point.growth + _AT_A_ROOT * slow
        stride = max(slow, fast / _FARTHEST)
        while excess(high) > 0:
            if high > _FARTHEST * fast:
                return None
            low, high, stride = high, high + stride, 4 * stride
        while low == high or excess(low) <= 0:
            if low < -_DEEPEST * fast - _DEEPEST_IN_SLOW_RATES * slow:
                return None
            high, low, stride = low, low - stride, 2 * stride
        rate = find_root(excess, low, high, _RATE_TOLERANCE * slow)
        return rate if abs(excess(rate)) < _AT_A_ROOT * max(1, fast) else None

    def _next_generation(self, discount: float) -> Array | None:
        if not _rightmost(self._transitions, discount) < 0:
            return None
        transitions = self._transitions.reduced(discount)
        return np.linalg.solve(transitions, transitions - self._whole.reduced(discount))


def _rightmost(linear: Linear, rate: float) -> float:
    """It is infinite where the infected outlast the discount by themselves."""
    try:
        response = linear.response(rate)
        sizes, sums = linear.weights @ np.abs(response), linear.weights @ response
        driven = linear.weights @ linear.driving
        if not (sizes <= _MOST_CANCELLING * sums * np.sign(driven))[driven != 0].all():
            return math.inf
        return float(np.linalg.eigvals(linear.reduced(rate, response)).real.max(initial=-1e300))
    except (RuntimeError, np.linalg.LinAlgError):
        return math.inf
