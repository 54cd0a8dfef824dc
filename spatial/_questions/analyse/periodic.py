"""R₀ and the growth rate where the coefficients repeat, after Bacaër and Guernaoui (2006).

The growth rate is that of the dominant Floquet multiplier. R₀ is the number by which new
infections must be divided to make that rate 0, which is the spectral radius of the periodic
next-generation operator.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from epifield._errors import RunError
from spatial._questions.analyse.floquet import Monodromy, Rates, UnresolvedError
from spatial._questions.analyse.linearised import Linearised, over_stages, stage_counts
from spatial._questions.analyse.orbit import Orbit, Steps
from spatial._questions.analyse.period import Cycle

Array = NDArray[np.float64]

_LEAST_STEPS, _MOST_STEPS = 24, 10_000
# The first steps are so short that an outbreak changes by at most this much in its logarithm,
# as far as so many samples of its growth rate tell, but there are no more than so many.
_MOST_CHANGE, _RATE_SAMPLES, _MOST_FIRST_STEPS = 1.0, 8, 1024
_TOLERANCE = 2e-4
# Below this growth in a period, the tolerance of the growth rate is absolute.
_SMALL_GROWTH = 0.02
_MOST_TRIALS, _ROOT_TOLERANCE = 60, 1e-5


@dataclass(frozen=True)
class Periodic:
    """Attributes:
    error: An estimate of the relative error that the steps leave in `number` and `growth_rate`.
    outbreak: The share of the infected per km², averaged over the period.
    mean: The model with its rates averaged over the period, for each count of stages.
    states: The disease-free state in the middle of each of the `steps`.
    """

    number: float
    growth_rate: float
    error: float
    outbreak: Array
    mean: list[Linearised]
    steps: Steps
    states: list[Array]

    @property
    def converged(self) -> bool:
        return self.error <= _TOLERANCE


def periodic_threshold(cycle: Cycle, orbit: Orbit | None = None) -> Periodic:
    """Halve the steps until the results, extrapolated to steps of no length, agree. Collective."""
    orbit = orbit or first_orbit(cycle)
    count, halvings = _first_count(cycle, orbit), 0
    coarse = best = None
    while len((steps := Steps.of(cycle, count, halvings)).lengths) <= _MOST_STEPS or halvings < 2:
        halvings += 1
        try:
            fine = _with_steps(cycle, orbit, steps, coarse)
        except UnresolvedError:
            coarse = best = None
            continue
        if coarse is not None:
            better = _extrapolated(coarse, fine)
            error = min(_gap(better, other, cycle.period) for other in (fine, best or fine))
            best = replace(better, error=error)
            if best.converged:
                break
        coarse = fine
    if best is None:
        raise RunError(
            f"the rates are too fast to follow through a period of {cycle.period:g} in "
            f"{_MOST_STEPS:,} steps, so the periodic R0 was not found."
        )
    return best


def first_orbit(cycle: Cycle) -> Orbit:
    return Orbit(cycle, Steps.of(cycle, _LEAST_STEPS))


def _with_steps(cycle: Cycle, orbit: Orbit, steps: Steps, coarse: Periodic | None) -> Periodic:
    states, numbers, rates, means = orbit.states(steps), [], [], []
    for stages in stage_counts(cycle.problem.system):
        parts = _linearised(cycle, steps, states, stages)
        means.append(Linearised.mean(parts, steps.lengths / cycle.period))
        guess = means[-1].reproduction_number() if coarse is None else coarse.number
        number, rate, outbreak = _solved_on_root(parts, steps.lengths, guess)
        numbers.append(number)
        rates.append(rate)
    number, rate = float(over_stages(numbers)), 2 * rates[-1] - rates[0]
    return Periodic(number, rate, math.inf, outbreak, means, steps, states)


def _solved_on_root(
    parts: list[Linearised], lengths: Array, guess: float
) -> tuple[float, float, Array]:
    """Return R₀, the growth rate and the outbreak's pattern."""
    unknowns, distinct = parts[0].unknowns, list(dict.fromkeys(parts))
    own = [(part.infections, part.infections - part.jacobian) for part in distinct]
    matrices, masses = (unknowns.ranks.comm.gather(item) for item in (own, unknowns.mass))

    def solve() -> tuple[float, float, Array]:
        assert matrices is not None and masses is not None
        whole = {
            part: Rates(*(sparse.vstack(rows, "csr") for rows in zip(*by_rank, strict=True)))
            for part, *by_rank in zip(distinct, *matrices, strict=True)
        }
        in_order = [whole[part] for part in parts]
        with Monodromy(
            in_order, lengths, np.concatenate(masses), unknowns.most_places
        ) as monodromy:
            rate, pattern = monodromy.growth_rate(), monodromy.pattern()
            number = _number(monodromy, rate, guess) if 0 < guess < math.inf else guess
        return number, rate, pattern

    number, rate, pattern = unknowns.ranks.on_root(solve)
    own_pattern = pattern[unknowns.first : unknowns.first + unknowns.size]
    return number, rate, unknowns.pattern(own_pattern)


def _linearised(cycle: Cycle, steps: Steps, states: list[Array], stages: int) -> list[Linearised]:
    """Steps with the same coefficients and state share one."""
    problem, known, parts = cycle.problem, {}, []
    for time, state in zip(steps.windows, states, strict=True):
        key = id(state), *(coefficient.epoch(time) for coefficient in problem.coefficients)
        if key not in known:
            known[key] = Linearised(problem, state, time, stages)
        parts.append(known[key])
    return parts


def _number(monodromy: Monodromy, growth_rate: float, guess: float) -> float:
    """Find by secants where the growth rate passes 0. It is convex and falling in ln R₀."""
    last, last_rate = 0.0, growth_rate
    trial = math.log(guess)
    if abs(trial) < _ROOT_TOLERANCE:
        trial = math.copysign(10 * _ROOT_TOLERANCE, growth_rate)
    for _ in range(_MOST_TRIALS):
        rate = monodromy.growth_rate(math.exp(-trial))
        slope = (rate - last_rate) / (trial - last)
        move = float(np.clip(-rate / slope, -1, 1)) if slope < 0 else math.copysign(1, rate)
        # A secant from far away may be much steeper than the curve, and so end too early.
        if abs(move) < _ROOT_TOLERANCE and (abs(trial - last) < 1 or move == 0):
            return math.exp(trial + move)
        last, last_rate = trial, rate
        trial += math.copysign(max(abs(move), _ROOT_TOLERANCE), move)
    raise UnresolvedError


def _extrapolated(coarse: Periodic, fine: Periodic) -> Periodic:
    """Richardson's rule, for an error of second order."""
    number = fine.number
    if 0 < number < math.inf:
        number *= (number / coarse.number) ** (1 / 3)
    rate = fine.growth_rate + (fine.growth_rate - coarse.growth_rate) / 3
    return replace(fine, number=number, growth_rate=rate)


def _gap(one: Periodic, other: Periodic, period: float) -> float:
    in_number = 0.0 if one.number == other.number else abs(other.number / one.number - 1)
    scale = max(abs(one.growth_rate), _SMALL_GROWTH / period)
    return max(in_number, abs(one.growth_rate - other.growth_rate) / scale)


def _first_count(cycle: Cycle, orbit: Orbit) -> int:
    steps = Steps.of(cycle, _LEAST_STEPS)
    samples = list(zip(steps.middles.tolist(), orbit.states(steps), strict=True))
    # Evenly in time: a pulse has short steps of its own.
    chosen = np.searchsorted(steps.middles, np.arange(_RATE_SAMPLES) * cycle.period / _RATE_SAMPLES)
    fastest = max(
        abs(Linearised(cycle.problem, state, time, 1).growth()[0])
        for time, state in (samples[index] for index in chosen)
    )
    count = min(math.ceil(fastest * cycle.period / _MOST_CHANGE), _MOST_FIRST_STEPS)
    return max(count, _LEAST_STEPS)
