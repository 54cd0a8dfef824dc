"""The error that the time steps leave in a run, and what to do about it.

A step's own error says little of that: errors may die away, add up, or grow with the epidemic. So
a shadow of the state takes one step for every two, and is never corrected. At second order its
error is four times the state's, so the gap between them is three times the error.
"""

import math
from dataclasses import replace

from spatial._solver.clock import Clock
from spatial._solver.errors import gaps_in_a_run
from spatial._solver.problem import Array, Problem

# The error as a share of the gap. At second order a third would be exact, and this leaves a margin.
# Reactions alone, at steady rates, are of up to fourth order, where a fifteenth would be exact.
_OF_GAP, _OF_GAP_IN_REACTIONS = 1.0, 0.5
# At the default `time.tolerance`, a run with a greater error is taken again.
_ALLOWED_ERROR, _DEFAULT_TOLERANCE = 0.01, 2e-5
# The share of the allowed error that is then aimed at, and the most that steps shrink at once.
_AIM, _MOST_AT_ONCE = 0.3, 1 / 16
# Any run may take steps this much shorter than at first. A small one may go on to the second.
_SHORTEST_FOR_ALL, _SHORTEST_FOR_SMALL = 1 / 8, 1 / 256
# A run is small if its steps times its nodes stay below this. Each step costs some nodes more.
_SMALL_WORK, _NODES_FOR_A_STEP = 1e9, 3000
_WARNED_ABOVE = 0.01


def follow(problem: Problem, shadow: Array, clock: Clock, step: float) -> None:
    """Bring the shadow to the clock's time, by the methods that suit the state's own step."""
    length = clock.time - clock.shadow_time
    if length > 0:
        with problem.reactions.as_for_half_steps():
            problem.step(shadow, clock.shadow_time, length, method_length=step)
    clock.shadow_time = clock.time


def note_error(problem: Problem, state: Array, shadow: Array, clock: Clock, step: float) -> None:
    """`step` is the shadow's last."""
    gaps = gaps_in_a_run(problem, shadow, state, clock, step)
    clock.greatest = gaps.greatest.tolist()
    only_reacts = gaps.is_even or not problem.movements
    is_steady = all(term.stepwise for term in problem.terms.values())
    share = _OF_GAP_IN_REACTIONS if only_reacts and is_steady else _OF_GAP
    clock.error = max(clock.error, share * gaps.counts)
    clock.pattern_error = max(clock.pattern_error, share * gaps.pattern)


def note_error_ahead(problem: Problem, state: Array, shadow: Array, clock: Clock) -> None:
    """Where a run stops with its shadow a step behind, compare with a copy that has caught up.

    Before the end, only an error that is too great is noted, so that to stop changes nothing else.
    """
    ahead, then = shadow.copy(), replace(clock)
    step = clock.time - clock.shadow_time
    follow(problem, ahead, then, step)
    note_error(problem, state, ahead, then, step)
    if clock.time == problem.model.end or shorter_steps(problem, then) is not None:
        clock.error, clock.pattern_error = then.error, then.pattern_error


def shorter_steps(problem: Problem, clock: Clock) -> float | None:
    """Return the `shortening` with which to take the run again, if that is needed and bearable."""
    tolerance = problem.model.scenario.time.tolerance
    allowed = _ALLOWED_ERROR * (tolerance / _DEFAULT_TOLERANCE) ** (2 / 3)
    error = max(clock.error, clock.pattern_error)
    if error <= allowed:
        return None
    wanted = clock.shortening * max(math.sqrt(_AIM * allowed / error), _MOST_AT_ONCE)
    work = clock.steps * (problem.domain.stored.nodes + _NODES_FOR_A_STEP)
    bearable = max(clock.shortening * work / _SMALL_WORK, _SHORTEST_FOR_SMALL)
    shortening = max(wanted, min(bearable, _SHORTEST_FOR_ALL))
    # Rounded, so that it cannot differ with the ranks.
    shortening = 2 ** (round(2 * math.log2(shortening)) / 2)
    return shortening if shortening < clock.shortening else None


def error_warnings(problem: Problem, clock: Clock) -> list[str]:
    error = max(clock.error, clock.pattern_error)
    if error <= _WARNED_ABOVE:
        return []
    size = f"about {error:.1%}" if error < 1 else "100% or more"
    where = "(time_error)" if clock.error > _WARNED_ABOVE else "in how uneven a compartment is"
    step = clock.time / clock.steps * math.sqrt(_AIM * _WARNED_ABOVE / min(error, 1))
    text = f"The time steps leave an error of {size} {where}. "
    if clock.shortening < 1:
        return [
            f"{text}They are already {1 / clock.shortening:.0f} times shorter than at first, so "
            "the model is very sensitive, as one with chaos or a pattern out of noise is. "
            f"To try shorter ones, set time.step = {step:.1g}."
        ]
    return [f"{text}Lower time.tolerance, or set time.step = {step:.1g}."]
