"""The length of the automatic step. All is collective."""

import math

from epifield._errors import RunError
from epifield._formula import Formula
from spatial._scenario.frames import MAX_STEPS
from spatial._scenario.system import System
from spatial._solver.clock import Clock
from spatial._solver.errors import gaps_in_a_step
from spatial._solver.many_rates import ManyRates
from spatial._solver.problem import Array, Problem
from spatial._solver.pulses import Pulses

# How a check may change the step: its greatest and least factor, and the share of the step that
# the error allows which is aimed at.
_MAX_GROWTH, _MAX_SHRINKING, _SAFETY = 4.0, 0.1, 0.9
# A step is taken again if its error is over this many times the tolerance.
_REJECTED_ABOVE = 1.5
# Steps are rounded down to a ladder with this many rungs for each doubling. The offset keeps a
# round step from falling exactly on a rung, where rounding would decide.
_RUNGS, _RUNG_OFFSET = 4, 0.0137
# Shares of the longest step: the least that a front or a pulse may ask for, the least that is worth
# taking to stay unsplit, and that at which a run gives up.
_SHORTEST_AT_FRONT, _SHORTEST_AT_PULSE, _SHORTEST_UNSPLIT, _SHORTEST = 1e-6, 1e-8, 2.5e-3, 1e-11
# At a jump, a step of this share of the longest is not shortened further.
_MOMENT = 1e-7
# The share of its target by which a step may pass it, and that below which it is cut short.
_TARGET_SLACK, _CUT_SHORT = 1e-6, 0.4937
# At second order, a step's error is this many times its difference from two half steps.
_RICHARDSON = 4 / 3
# The error in how uneven a compartment is may be so many times the tolerance.
_PATTERN_ALLOWANCE = 10.0
_ROUNDING, _TINY_ERROR = 1e-13, 1e-30


class Leg:
    """The way to the next stop, in equal steps.

    Args:
        longest: A limit on the step, beside the clock's target.
        in_pairs: Whether the shadow must end there too, with a step for two of the state's.
    """

    def __init__(self, stop: float, longest: float = math.inf, in_pairs: bool = False) -> None:
        self.stop, self._longest, self._in_pairs = stop, longest, in_pairs

    def step(self, clock: Clock) -> float:
        assert clock.target is not None
        remaining = self.stop - clock.time
        count = max(math.ceil(remaining / min(clock.target, self._longest) - _TARGET_SLACK), 1)
        if self._in_pairs:
            count += (count + (clock.shadow_time < clock.time)) % 2
        return remaining / count


class StepChoice:
    """Checks a step against two of half its length, and sets the clock's target from that.

    Args:
        longest: The longest step in any case.
    """

    def __init__(self, problem: Problem, longest: float) -> None:
        self._problem, self._longest = problem, longest
        growth = [] if problem.system.cohorts else _growth_rates(problem.system)
        self._growing_rows = [row for row, _ in growth]
        self._growth_rates = ManyRates(problem, [rate for _, rate in growth])
        self.pulses = Pulses(problem, longest)

    def checked_step(self, state: Array, clock: Clock, leg: Leg) -> float:
        """Advance the state, in place, by a step that is good enough, and return its length."""
        problem, start = self._problem, state.copy()
        tolerance = max(problem.model.scenario.time.tolerance * clock.shortening**3, _ROUNDING)
        assert clock.target is not None
        longest = self._longest_step(state, clock)
        clock.target = min(clock.target, longest)
        while True:
            length = leg.step(clock)
            halves = start.copy()
            for time in (clock.time, clock.time + length / 2):
                problem.step(halves, time, length / 2, method_length=length)
            problem.step(state, clock.time, length)
            gaps = gaps_in_a_step(problem, state, halves, clock, length)
            error = _RICHARDSON * max(gaps.counts, gaps.pattern / _PATTERN_ALLOWANCE)
            allowed = _SAFETY * (tolerance / max(error, _TINY_ERROR)) ** (1 / 3)
            if allowed < 1 and self._is_moment_of_a_jump(clock.time, length):
                clock.unchecked = 1
                break
            self._retarget(clock, leg, length, max(allowed, _MAX_SHRINKING))
            if error <= _REJECTED_ABOVE * tolerance:
                # Twice, as for the two steps that lie between comparisons with the shadow.
                clock.error = max(clock.error, 2 * _RICHARDSON * gaps.counts)
                break
            state[:] = start
        if self.pulses.jump(clock.time, length):
            clock.unchecked = 1  # The next is the first step with the new rates throughout.
        clock.target = min(clock.target, longest)
        return length

    def _is_moment_of_a_jump(self, time: float, length: float) -> bool:
        """What a jump begins to fill has a large relative error in any step, however short."""
        if length > _MOMENT * self._longest:
            return False
        return time in self._problem.breaks or self.pulses.jump(time, length)

    def _longest_step(self, state: Array, clock: Clock) -> float:
        at_pulse = max(self.pulses.longest_step(clock.time), _SHORTEST_AT_PULSE * self._longest)
        limits = [at_pulse, self._longest_at_front(state, clock.time)]
        if unsplit := self._problem.unsplit:
            # Half, so that the shadow stays unsplit too.
            stable = unsplit.longest_step(state, clock.time) / 2
            limits += [stable] if stable > _SHORTEST_UNSPLIT * self._longest else []
        return self._on_ladder(clock.shortening * min(limits))

    def _longest_at_front(self, state: Array, time: float) -> float:
        """The leading edge sets a front's speed, but holds too few people to show in the error.
        So a step may not pass the time in which anything anywhere multiplies by e."""
        problem, fastest = self._problem, 1 / self._longest
        for row, rates in zip(self._growing_rows, self._growth_rates.at(state, time), strict=True):
            fastest = rates.max(initial=fastest, where=(state[row] > 0) & (rates < math.inf))
        return max(1 / float(problem.ranks.max(fastest)), _SHORTEST_AT_FRONT * self._longest)

    def _on_ladder(self, step: float) -> float:
        """Round down to one of a few values, so that it cannot differ with the ranks."""
        rung = math.floor(_RUNGS * math.log2(step / self._longest) + _RUNG_OFFSET)
        return self._longest * 2 ** (rung / _RUNGS)

    def _retarget(self, clock: Clock, leg: Leg, length: float, change: float) -> None:
        assert clock.target is not None
        longest = clock.shortening * self._longest
        if change >= 1 and length < _CUT_SHORT * clock.target:
            # A step cut short by a stop says little about the longer ones beyond it.
            clock.unchecked = min(clock.unchecked, round((leg.stop - clock.time) / length))
            return
        if change > _MAX_GROWTH and length < longest / 2:
            clock.unchecked = 2
        clock.target = self._on_ladder(min(length * min(change, _MAX_GROWTH), longest))
        shortest = _SHORTEST * max(longest, clock.time)
        if clock.target < shortest or clock.steps > MAX_STEPS:
            raise RunError(
                f"at t = {clock.time:.6g} the time step has shrunk to {clock.target:.2g}: the "
                "solution blows up, or a rate jumps about. Check the rates, or set time.step."
            )


def _growth_rates(system: System) -> list[tuple[int, Formula]]:
    """Return, for each infected row, how fast one more in it adds to its population's infected.

    Between two populations it is the geometric mean of both ways, which is free of their units.
    Any other row may multiply too, as the activator of a pattern does, and has its own rate.
    """
    infected = [population.infected_rows for population in system.by_population]
    gains = [
        Formula.total(
            [flow.rate * ((flow.target in rows) - (flow.source in rows)) for flow in system.flows]
        )
        for rows in infected
    ]
    rates = []
    for own, own_gain in zip(infected, gains, strict=True):
        for row in own:
            rate = system.slope(own_gain, row)
            for other, other_gain in zip(infected, gains, strict=True):
                if other is not own:
                    back = Formula.total([system.slope(own_gain, column) for column in other])
                    round_trip = Formula.call("max", system.slope(other_gain, row) * back, 0)
                    rate += Formula.call("sqrt", round_trip)
            rates.append((row, rate))
    for row in sorted(set(range(system.size)).difference(*infected)):
        gain = [flow.rate * ((flow.target == row) - (flow.source == row)) for flow in system.flows]
        if any(flow.target == row for flow in system.flows):
            rates.append((row, system.slope(Formula.total(gain), row)))
    return [(row, rate) for row, rate in rates if not rate.equals(0)]
