"""The uniform steady states ahead of a front and behind it."""

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import LSODA
from scipy.linalg import null_space
from scipy.optimize import least_squares

from spatial._questions.fronts.kinetics import Kinetics, NoTheoryError

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

_MOST_STEPS = 2000
# How long a state may take to settle: in lengths of the run without infection, and with it in
# the times that an outbreak takes to grow by e.
_MOST_HORIZONS, _MOST_GROWTH_TIMES = 1e7, 1e3
# Shares of the population: an invasion's first infected, the fewest infected of an endemic
# state, and what is left of a population that has died out.
_TRACE, _LEAST_ENDEMIC, _EXTINCT = 1e-8, 1e-7, 1e-9
_SETTLED, _BALANCED = 1e-9, 1e-11


def disease_free(kinetics: Kinetics, initial: Array, horizon: float) -> Array:
    """Return the state that the uninfected settle to on their own."""
    start = np.where(kinetics.infected, 0.0, initial)
    state, settled = _follow(
        kinetics, start, ~kinetics.infected & ~kinetics.sinks, _MOST_HORIZONS * horizon
    )
    if not settled or state.max() < _EXTINCT * start.max():
        raise NoTheoryError("without infection the population dies out or never settles")
    if np.any(kinetics.change(state)[kinetics.infected] != 0):
        raise NoTheoryError("infected people arise even where there are none")
    return state


def endemic(kinetics: Kinetics, healthy: Array, growth_rate: float) -> Array:
    """Return the steady state with infection that an invasion leads to, or circles round."""
    moving = ~kinetics.sinks
    start = healthy + kinetics.infected * _TRACE * (healthy.max() or 1)
    if healthy.any():
        # The first infected come from the largest compartment, so that the total is kept.
        start[np.argmax(healthy)] -= (start - healthy).sum()
    state, settled = _follow(kinetics, start, moving, _MOST_GROWTH_TIMES / growth_rate)
    if settled and _is_infected(kinetics, state):
        return state
    # Slow births, or waves of epidemics, keep it from settling in that time.
    moving &= _reached(kinetics, start)
    even = np.maximum(healthy / 2, 0.1 * (healthy.max() or 1))
    for guess in (state, even, np.where(kinetics.infected, 1e-3 * even, even)):
        state, balanced = _balance(kinetics, guess, healthy, moving, growth_rate)
        if balanced and _is_infected(kinetics, state):
            return state
    raise NoTheoryError("none was found, as when the epidemic burns out")


def _reached(kinetics: Kinetics, start: Array) -> Mask:
    """Mask the compartments that ever hold anyone."""
    state = start
    for _ in start:
        state = np.where((state == 0) & (kinetics.change(state) > 0), _TRACE * start.max(), state)
    return state > 0


def _is_infected(kinetics: Kinetics, state: Array) -> bool:
    return bool(state[kinetics.infected].sum() > _LEAST_ENDEMIC * state.sum())


def _follow(kinetics: Kinetics, start: Array, moving: Mask, end: float) -> tuple[Array, bool]:
    """Integrate the flows, and tell whether the last half of the time changed nothing."""
    if not kinetics.change(start)[moving].any():
        return start, True
    scale = start.max() or 1
    solver = LSODA(
        lambda _, state: np.where(moving, kinetics.change(state), 0),
        0,
        start,
        end,
        rtol=1e-11,
        atol=1e-16 * scale,
        max_step=end / 8,
    )
    halfway = start
    for _ in range(_MOST_STEPS):
        if solver.status != "running" or not np.abs(solver.y).max() < 1e30 * scale:
            break
        halfway = solver.y.copy() if solver.t <= end / 2 else halfway
        solver.step()
    state = np.where(moving, np.maximum(solver.y, 0), start)
    still = np.abs(state - halfway).max() <= _SETTLED * max(state.max(), scale)
    return state, bool(solver.status == "finished" and still)


def _balance(
    kinetics: Kinetics, guess: Array, healthy: Array, moving: Mask, rate: float
) -> tuple[Array, bool]:
    """Solve for no change per head, which no state without infection satisfies.

    Sums that the flows conserve keep the values that they have in the healthy state.
    """
    scale = healthy.max() or 1
    trials = scale * np.random.default_rng(0).uniform(0.1, 1, (2 * len(guess) + 2, len(guess)))
    changes = np.nan_to_num([kinetics.change(trial)[moving] for trial in trials])
    conserved = null_space(changes, 1e-12).T

    def state_of(logs: Array) -> Array:
        state = np.zeros(len(guess))
        state[moving] = scale * np.exp(logs)
        return state

    def residual(logs: Array) -> Array:
        state = state_of(logs)
        per_head = kinetics.change(state)[moving] / state[moving] / rate
        both = np.append(per_head, conserved @ (state - healthy)[moving] / scale)
        return np.nan_to_num(both, nan=1e30, posinf=1e30, neginf=-1e30)

    if not moving.any():
        return guess, False
    logs = np.log(np.clip(np.nan_to_num(guess[moving] / scale), 1e-6, 1e6))
    found = least_squares(residual, logs, bounds=(-40, 40), xtol=1e-15, ftol=1e-15, gtol=None)
    return state_of(found.x), bool(np.abs(found.fun).max() < _BALANCED)
