"""States that stay as they are, or that only grow: Newton's method in the environment alone.

Given the environment, the densities solve a linear equation. Each solve is one implicit Euler
step from an anchor, as a rule a very long one. That keeps whatever the model conserves.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from structured._general.analysis.linear import residuals, slopes, solver
from structured._general.discrete.equations import Equations
from structured._types import Array

_SETTLED = 1e-9  # the relative change at which Newton's method stops
# A long step magnifies rounding in what is conserved. So it also stops once a small change stalls.
_ROUNDING_AT_MOST, _STALLED = 1e-6, 0.9
_NOTHING = 1e-15  # a share of the largest entry that rounding may leave
_MOST_ITERATIONS, _MOST_REPEATS = 9, 30
_SLOW_SHARE = 1e-3  # of the fastest rate: what a growth rate counts as at least
_DIP = 1e-2  # of a density's mass, that unresolved layers may leave negative
_FIRST_FASTER, _FASTER, _SLOWER, _MOST_STEPS = 1.0, 4.0, 3.0, 70
_BOUNDLESS = 1e30


@dataclass(frozen=True)
class Point:
    """`growth` is the rate at which the whole state grows, and `strength` that of infection."""

    equations: Equations
    state: Array
    environment: Array
    growth: float = 0.0
    strength: float = 1.0

    @staticmethod
    def of(equations: Equations, state: Array, strength: float = 1.0) -> Point:
        environment = equations.rates(0.0, state, strength=strength).environment
        return Point(equations, state, environment, 0.0, strength)

    @property
    def totals(self) -> Array:
        return self.equations.summing @ self.state

    def on(self, equations: Equations) -> Point:
        """Return the point on other cells, with the same totals."""
        old, state = self.equations, np.empty(equations.size)
        sampled = old.densities(self.state) @ old.cells.sampling(equations.cells.nodes).T
        state[: equations.nodal], state[equations.nodal :] = (
            sampled.ravel(),
            self.state[old.nodal :],
        )
        totals = zip(old.model.compartments, self.totals, equations.summing @ state, strict=True)
        for name, wanted, found in totals:
            state[equations.span(name)] *= wanted / found if found else 1.0
        return replace(self, equations=equations, state=state)


@dataclass(frozen=True)
class Steady:
    """Attributes:
    fast: The model's fastest rate.
    leak: One over the longest implicit step.
    grows: The equations are homogeneous, so the state keeps its size and `growth` is unknown.
    """

    fast: float
    leak: float
    grows: bool

    def step(
        self, guess: Point, anchor: Array, leak: float, pressure: float | None = None
    ) -> Point | None:
        """Take an implicit step of the length 1/leak, or return None.

        Given a `pressure`, the strength is unknown, and times the infected comes to that.
        """
        return self._solve(guess, anchor, leak, pressure, follow=False)

    def polish(self, guess: Point) -> Point | None:
        """Return the steady state near a guess, if there is one."""
        return self._solve(guess, guess.state, self.leak, None, follow=True)

    def reach(self, start: Point) -> Point | None:
        """Return the steady state that ever longer steps lead to."""
        point, leak = start, _FIRST_FASTER * self.fast
        for _ in range(_MOST_STEPS):
            following = self.step(point, point.state, leak)
            if following is None:
                leak *= _SLOWER
            elif leak <= self.leak:
                return self.polish(following)
            elif following.totals.sum() > _BOUNDLESS * max(start.totals.sum(), 1):
                return None
            else:
                point, leak = following, max(leak / _FASTER, self.leak)
        return None

    def _solve(
        self, point: Point, anchor: Array, leak: float, pressure: float | None, follow: bool
    ) -> Point | None:
        size, change = float((point.equations.summing @ anchor).sum()), np.inf
        for _ in range(_MOST_REPEATS if follow else _MOST_ITERATIONS):
            try:
                with np.errstate(all="ignore"):
                    following = self._iterate(point, anchor, leak, size, pressure)
            except (RuntimeError, np.linalg.LinAlgError):
                return None
            if not np.isfinite(following.state).all():
                return None
            earlier, change, point = change, _change(point, following, self.fast), following
            anchor = point.state if follow else anchor
            if change <= _SETTLED or _STALLED * earlier <= change <= _ROUNDING_AT_MOST:
                return _tidied(point) if _is_positive(point) else None
        return None

    def _iterate(
        self, point: Point, anchor: Array, leak: float, size: float, pressure: float | None
    ) -> Point:
        equations, environment, strength = point.equations, point.environment, point.strength
        nodal, count, shift = equations.nodal, len(environment), point.growth + leak
        others = equations.size - nodal
        state = np.concatenate([np.zeros(nodal), environment[:others]])
        rates = equations.rates(0.0, state, environment, strength)
        moving, gathering = equations.matrices(rates)
        solve = solver(moving, shift)
        state[:nodal] = solve(rates.change[:nodal] + leak * anchor[:nodal])
        mismatch = residuals(
            equations, equations.rates(0.0, state, environment, strength), environment
        )[1]
        mismatch[:others] += leak * anchor[nodal:] - shift * state[nodal:]
        # The unknowns are the environment, the strength and the growth.
        driving, direct = slopes(equations, state, environment, strength)
        driving = np.column_stack([driving, -state[:nodal]])
        used = np.flatnonzero(driving.any(axis=0))
        state_slopes = np.vstack([np.zeros_like(driving), np.eye(others, count + 2)])
        if len(used):
            state_slopes[:nodal, used] = solve(driving[:, used])
        jacobian = np.eye(count + 2)
        jacobian[:count] = gathering @ state_slopes[:nodal]
        jacobian[:count, :-1] += direct
        jacobian[:others] -= shift * state_slopes[nodal:]
        jacobian[:others, -1] -= state[nodal:]
        residual = np.append(mismatch, [0.0, 0.0])
        model = equations.model
        if pressure is not None:
            infected = np.isin(model.compartments, model.infected) @ equations.summing
            residual[count] = strength * (infected @ state) - pressure
            jacobian[count] = strength * (infected @ state_slopes)
            jacobian[count, count] += infected @ state
        if self.grows:
            everyone = equations.summing.sum(axis=0)
            residual[-1], jacobian[-1] = everyone @ state - size, everyone @ state_slopes
        unknown = np.append(np.ones(count, bool), [pressure is not None, self.grows])
        change = np.zeros(count + 2)
        change[unknown] = -_solve_scaled(jacobian[np.ix_(unknown, unknown)], residual[unknown])
        return Point(
            equations,
            state + state_slopes @ change,
            environment + change[:count],
            float(point.growth + change[-1]),
            float(strength + change[-2]),
        )


def _solve_scaled(matrix: Array, right_side: Array) -> Array:
    """The unknowns are in many units, so rows are brought to one size first."""
    sizes = np.abs(matrix).max(axis=1, initial=0)
    return np.linalg.solve(matrix / sizes[:, None], right_side / sizes)


def _change(before: Point, after: Point, fast: float) -> float:
    """Return the largest relative change in the totals and the unknowns."""
    old, new = (np.append(point.totals, point.environment) for point in (before, after))
    sizes = np.abs(new) + _NOTHING / _SETTLED * np.abs(new).max() + np.finfo(float).tiny
    growth = abs(before.growth - after.growth) / (abs(after.growth) + _SLOW_SHARE * fast)
    strength = abs(before.strength - after.strength) / (abs(after.strength) or 1)
    return max(float((np.abs(old - new) / sizes).max()), growth, strength)


def _tidied(point: Point) -> Point:
    """Without infection, take away what rounding has left in the infected and in empty groups."""
    if point.strength:
        return point
    equations, state = point.equations, point.state.copy()
    model, totals = equations.model, np.abs(point.totals)
    for name, total in zip(model.compartments, totals, strict=True):
        if name in model.infected or total <= _NOTHING * totals.max():
            state[equations.span(name)] = 0
    return replace(Point.of(equations, state, 0.0), growth=point.growth)


def _is_positive(point: Point) -> bool:
    equations, totals = point.equations, point.totals
    means = equations.cells.means(equations.densities(point.state)) * equations.cells.widths
    nothing = _SETTLED * np.abs(totals).max()
    dips = -means.clip(max=0).sum(axis=1) <= _DIP * means.sum(axis=1) + nothing
    return bool(totals.min() >= -nothing and dips.all() and point.strength >= 0)
