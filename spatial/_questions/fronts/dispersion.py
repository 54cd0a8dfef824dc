"""The leading edge of a front, where the infected are few and go as exp(s·t − λ·x).

The linearised flows give the growth rate s(λ). The least speed is c* = min s(λ)/λ.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import sqrtm
from scipy.optimize import brentq, minimize_scalar

from epifield._formula import Formula
from spatial._questions.fronts.kinetics import Kinetics, NoTheoryError
from spatial._questions.fronts.medium import Medium

Array = NDArray[np.float64]

# The slopes are kept apart for the flows in the field, the new infections among those, and the
# flows on lines.
_FIELD, _INFECTIONS, _LINES = range(3)
# Rates below these shares of the largest slope are rounding errors.
_LEAST_REMOVAL = 1e-13
LEAST_GROWTH = 1e-10
# An R₀ above this comes from a V that is singular but for rounding.
_ENDLESS = 1e12
# How far ln λ is searched below and above that of the Fisher–KPP front, λ² = s(0)/D.
_SEARCH_BELOW, _SEARCH_ABOVE = 4, 8

FEW_DIE_OUT = "the infection dies out where it is rare, as R0 is not above 1"


class LeadingEdge:
    """The flows among the infected, linearised about the disease-free state.

    With infection age, the aged compartment's unknown is its rate of entry b, for its ages are
    b·exp(−p·a − ∫₀ᵃ μ) with p = s − λ²·D.

    Args:
        factors: What some kernels multiply the infected by, if not by 1.
    """

    def __init__(
        self, kinetics: Kinetics, healthy: Array, factors: Mapping[str, float] | None = None
    ) -> None:
        self._kinetics, self._healthy = kinetics, healthy
        factors = dict.fromkeys(kinetics.reaches.kernels, 1.0) | dict(factors or {})
        numbers = {name: Formula.number(factor) for name, factor in factors.items()}
        self.members = members = np.flatnonzero(kinetics.infected).tolist()
        self.on_lines = kinetics.on_lines[members]
        self._aged = None if kinetics.aged is None else self._place_of(kinetics.aged)
        ages = None if kinetics.aged is None else kinetics.ages.points
        self._survival = None if ages is None else kinetics.survival(healthy)
        self._slopes = np.zeros((3, len(members), len(members)))
        self._by_age = np.zeros((3, len(members), 1 if ages is None else len(ages)))
        for transfer in kinetics.transfers:
            for column, member in enumerate(members):
                slope = kinetics.reaches.slope(transfer.written, kinetics.names[member])
                values = kinetics.value(slope.substitute(numbers), healthy, ages)
                if not np.isfinite(values).all():
                    raise NoTheoryError("a rate has no finite slope where nobody is infected")
                for end, sign in transfer.ends:
                    if end in members and not (end == kinetics.aged and sign < 0):
                        infects = transfer.infection and sign > 0
                        in_field = [_FIELD, _INFECTIONS] if infects else [_FIELD]
                        kinds = [_LINES] if transfer.on_line else in_field
                        self._add(kinds, end, column, sign * values)
        self.exchange = self._slopes[_LINES]
        self.scale = float(max(np.abs(self._slopes).max(), np.abs(self._by_age).max())) or 1.0

    def with_factors(self, factors: Mapping[str, float]) -> "LeadingEdge":
        return LeadingEdge(self._kinetics, self._healthy, factors) if factors else self

    def feels(self, kernel: str) -> bool:
        """Tell whether a kernel carries infection, and not only, say, the count of the people."""
        other = self.with_factors({kernel: 2.0})
        return bool((other._slopes != self._slopes).any() or (other._by_age != self._by_age).any())

    def _place_of(self, aged: int) -> int:
        if aged not in self.members or self._kinetics.on_lines.any():
            raise NoTheoryError("infection age is on lines or outside the infected")
        return self.members.index(aged)

    def _add(self, kinds: list[int], end: int, column: int, values: Array) -> None:
        row = self.members.index(end)
        if column == self._aged:
            self._by_age[kinds, row] += values
        else:
            self._slopes[kinds, row, column] += np.ravel(values)[0]

    def matrices(self, discounts: Array) -> tuple[Array, Array] | None:
        """Return J − diag(discounts) and F in the field; None if the ages do not add up."""
        jacobian, infections = self._slopes[:_LINES].copy()
        diagonal = discounts.copy()
        if self._aged is not None and self._survival is not None:
            weights = self._survival(discounts[self._aged])
            if weights is None:
                return None
            jacobian[:, self._aged], infections[:, self._aged] = self._by_age[:_LINES] @ weights
            diagonal[self._aged] = 1
        field = np.ix_(~self.on_lines, ~self.on_lines)
        return (jacobian - np.diag(diagonal))[field], np.maximum(infections, 0)[field]

    def reproduction_number(self) -> float:
        """Return the spectral radius of F·V⁻¹, where J = F − V, away from any line."""
        both = self.matrices(np.full(len(self.members), 0.0 if self._aged is None else 1e-30))
        if both is not None:
            jacobian, infections = both
            if not infections.any():
                return 0.0
            removal = infections - jacobian
            if _abscissa(-removal) < -_LEAST_REMOVAL * min(self.scale, 1):
                number = np.abs(np.linalg.eigvals(np.linalg.solve(removal, infections))).max()
                if number < _ENDLESS:
                    return float(number)
        raise NoTheoryError("nobody stops being infectious, so it is infinite")

    def growth(self, spreading: Array) -> float:
        """Return s in the field, given λ²·D + λ·v of each infected compartment."""

        def excess(rate: float) -> float:
            both = self.matrices(rate - spreading)
            return 1e200 if both is None else _abscissa(both[0])

        if self.on_lines.all():
            return 0.0
        return excess(0.0) if self._aged is None else _root(excess, spreading.max(), self.scale)


class Dispersion:
    """Args:
    sides: On how many sides a straight line, which the front runs along, has a field.
    """

    def __init__(self, edge: LeadingEdge, medium: Medium, sides: int) -> None:
        self._edge, self._diffusion, self._sides = edge, medium.diffusion[edge.members], sides
        self._drift = medium.drift[edge.members]
        self._kernels = {
            name: squared
            for name, squared in medium.kernels.items()
            if squared and edge.feels(name)
        }
        if self._kernels and edge.on_lines.any():
            raise NoTheoryError("the model has both lines and contact at a distance")
        still = (self._diffusion == 0) & ~edge.on_lines
        if not (self._diffusion.any() or self._kernels):
            raise NoTheoryError("the infected do not diffuse")
        if edge.exchange[still].any() or edge.exchange[:, still].any():
            raise NoTheoryError("a line exchanges with a compartment that does not diffuse")

    def growth(self, decay: float) -> float:
        """Return s(λ)."""
        factors = {name: 1 / (1 - decay**2 * squared) for name, squared in self._kernels.items()}
        edge = self._edge.with_factors(factors)
        spreading = decay**2 * self._diffusion + decay * self._drift
        in_field = edge.growth(spreading)
        if not edge.exchange.any():
            return in_field
        least = in_field + 1e-12 * (edge.scale + abs(in_field))

        def excess(rate: float) -> float:
            return _abscissa(self._at_line(max(rate, least) - spreading))

        return in_field if excess(least) <= 0 else _root(excess, least, edge.scale)

    def least_speed(self) -> tuple[float, float]:
        """Return c*, and the λ at which it is reached."""
        if not self.growth(0.0) > LEAST_GROWTH * self._edge.scale:
            raise NoTheoryError(FEW_DIE_OUT)
        rate, widest = self.growth(0.0), max(self._kernels.values(), default=0)
        middle = math.log(rate / (self._diffusion.max() + self._edge.scale * widest)) / 2
        # No tail falls off faster than the widest kernel does.
        steepest = -math.log(widest) / 2 if widest else math.inf
        found = minimize_scalar(
            lambda log: self.growth(math.exp(log)) / math.exp(log),
            bounds=(middle - _SEARCH_BELOW, min(middle + _SEARCH_ABOVE, steepest)),
            method="bounded",
            options={"xatol": 1e-7},
        )
        return float(found.fun), math.exp(found.x)

    def decay(self, speed: float) -> float:
        """Return the smaller λ with s(λ) = speed·λ, which is that of the wave of this speed."""
        least, steepest = self.least_speed()
        if speed <= least + 1e-12 * abs(least):
            return steepest
        return float(brentq(lambda decay: self.growth(decay) - speed * decay, 0, steepest))

    def _at_line(self, discounts: Array) -> Array:
        """Return the balance on the line, from which the field falls off as exp(−B·y).

        There D·B² = s − λ²·D − J, and the field draws D·B per side.
        """
        edge = self._edge
        balance = edge.exchange - np.diag(discounts * edge.on_lines)
        moving = (self._diffusion > 0) & ~edge.on_lines
        if moving.any():
            both = edge.matrices(discounts)
            assert both is not None
            # The inverse of a block of the inverse eliminates those that do not diffuse.
            diffusing = moving[~edge.on_lines]
            reduced = np.linalg.inv(np.linalg.inv(-both[0])[np.ix_(diffusing, diffusing)])
            diffusion = self._diffusion[moving, None]
            drawn = diffusion * np.real(sqrtm(reduced / diffusion))
            balance[np.ix_(moving, moving)] -= self._sides * drawn
        present = moving | edge.on_lines
        return balance[np.ix_(present, present)]


def _abscissa(matrix: Array) -> float:
    return float(np.linalg.eigvals(matrix).real.max())


def _root(falling: Callable[[float], float], start: float, scale: float) -> float:
    """Return where a falling function passes 0."""
    sign = 1 if falling(start) > 0 else -1
    for power in range(200):
        other = start + sign * scale * 2.0 ** (power - 3)
        if sign * falling(other) <= 0:
            return float(brentq(falling, start, other, xtol=1e-14 * scale, maxiter=1000))
    raise NoTheoryError("the linearised flows have no finite growth rate")
