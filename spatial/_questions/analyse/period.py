"""The period with which a model's coefficients repeat, from its formulas and tables."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._model.calendar import tidy
from epifield._model.leaves import TimeLeaf
from spatial._domain.coefficient import Coefficient
from spatial._scenario.model import ParsedModel
from spatial._solver.problem import Problem
from spatial._solver.pulses import Pulses

_OWN_PERIODS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, "floor": 1.0}
# Values are the same if they differ by less than this share of the largest, and times likewise.
_SAME_VALUE, _SAME_TIME = 1e-5, 1e-6
# Two cycles have a common period if it holds no more than so many of the longer.
_MOST_CYCLES = 12
# A period may outlast the run, but not by more than this factor.
_MOST_RUNS = 1000
_MOST_TABLE_ROWS = 2000
# What changes more slowly than so many steps in a period can follow needs no edges of its own.
_STEPS_WITHOUT_PULSES = 48
_SAME_EDGE = 1e-9  # as a share of the period
# Multiples of the golden ratio spread evenly over (0, 1), and fall into step with no season.
_PROBES = np.arange(1, 400) * (math.sqrt(5) - 1) / 2 % 1


@dataclass(frozen=True)
class Cycle:
    """Attributes:
    problem: The model, with an end that lies at least one period on.
    repeats: False if `analyse.period` states a period that the run does not keep to.
    """

    problem: Problem
    period: float
    repeats: bool = True

    @cached_property
    def edges(self) -> list[float]:
        """The times from 0 to the period on which steps end, so as to miss no pulse. Collective."""
        pulses = Pulses(self.problem, self.period / _STEPS_WITHOUT_PULSES).edges(self.period)
        edges, least = [0.0], _SAME_EDGE * self.period
        for time in sorted({*self.problem.breaks, *pulses}):
            if edges[-1] + least < time < self.period - least:
                edges.append(time)
        return [*edges, self.period]


def stated_period(model: ParsedModel) -> float | None:
    table = model.scenario.analyse
    if table is None or table.period is None:
        return None
    period = model.parameters.constant(table.period, "analyse.period")
    if period <= 0:
        raise InputError(f"analyse.period: should be above 0, not {period:g}.")
    return period


def changes_in_time(problem: Problem) -> bool:
    return bool(problem.breaks) or not all(item.stepwise for item in problem.coefficients)


def find_cycle(problem: Problem) -> Cycle | None:
    """Return None if the coefficients are constant, or do not repeat. Collective."""
    end = problem.model.end
    if (period := stated_period(problem.model)) is not None:
        problem = _lasting(problem, period)
        if not changes_in_time(problem):
            return None
        return Cycle(problem, period, _repeats(problem, problem.coefficients, period, end))
    if not changes_in_time(problem):
        return None
    formulas, parameters = _formulas(problem), problem.model.parameters
    periods = [period for formula in formulas for period in _formula_periods(problem, formula)]
    for name, leaf in parameters.leaves_in(formulas).items():
        if isinstance(leaf, TimeLeaf) and (period := _table_period(problem, name, leaf)):
            periods.append(period)
            end = min(end, _end_of_table(leaf, end))
    period = _common_multiple(periods)
    if period is None or period > _MOST_RUNS * end:
        return None
    end = max(end, 2 * period)
    try:
        problem = _lasting(problem, end)
        if not _repeats(problem, problem.coefficients, period, end):
            return None
    except InputError:
        return None  # A rate that is allowed during the run, and not after it, does not repeat.
    if _repeats(problem, problem.coefficients, period / 2, end):
        period /= 2  # As for the square of a sine
    return Cycle(problem, tidy(period))


def _lasting(problem: Problem, end: float) -> Problem:
    """Coefficients know their jumps only as far as the model's end."""
    if end <= problem.model.end:
        return problem
    model = copy.copy(problem.model)
    model.end = end
    return Problem(model, problem.domain)


def _formulas(problem: Problem) -> list[Formula]:
    formulas = [term.formula for term in problem.system.terms.values()]
    formulas += [formula for movement in problem.movements for _, formula in movement.formulas]
    formulas += [item for part in problem.inputs.gatherings.values() for _, item in part.formulas]
    leaves = problem.model.parameters.leaves_in(formulas).values()
    return formulas + [part for leaf in leaves for part in leaf.parts]


def _formula_periods(problem: Problem, formula: Formula) -> Iterator[float]:
    """Yield the period of each sine, `mod` and the like whose argument rises evenly in time."""
    value = problem.model.parameters.value
    for part in set(formula.walk()) if "t" in formula.names else ():
        own = value(part.arguments[1]) if part.operation == "mod" else None
        if not (own := _OWN_PERIODS.get(part.operation, own)):
            continue
        try:
            pace = value(part.arguments[0].derivative("t"))
        except InputError:
            continue
        if pace and math.isfinite(own / pace):
            yield abs(own / pace)
        elif pace == 0 and part.operation != "floor":
            # As in mod(floor(t), 7), where the argument rises in steps
            yield from _stepped_period(problem, part.arguments[0], own)


def _stepped_period(problem: Problem, argument: Formula, own: float) -> Iterator[float]:
    smooth = _without_floors(argument)
    if pace := problem.model.parameters.value(smooth.derivative("t")):
        yield abs(own / pace)


def _without_floors(formula: Formula) -> Formula:
    parts = tuple(_without_floors(part) for part in formula.arguments)
    if formula.operation == "floor":
        return parts[0]
    return Formula(formula.operation, parts) if parts else formula


def _table_period(problem: Problem, name: str, leaf: TimeLeaf) -> float | None:
    """Return the least shift that leaves a table as it is, if the table shows it twice."""
    if not any(0 < time < problem.model.end for time in leaf.times):
        return None
    table = problem.at_nodes.named(name, leaf.where)
    end = _end_of_table(leaf, max(problem.model.end, leaf.times[-1]))
    first, *later = [time for time in leaf.times if time > 0][:_MOST_TABLE_ROWS]
    for time in later:
        if 2 * (time - first) > (end + _longest_gap(leaf) * leaf.linear) * (1 + _SAME_TIME):
            break
        if _repeats(problem, [table], time - first, end):
            return time - first
    return None


def _end_of_table(leaf: TimeLeaf, end: float) -> float:
    """A table of lines that ends less than a row before the run does is judged as far as that."""
    nearly = leaf.linear and end - leaf.times[-1] <= _longest_gap(leaf) * (1 + _SAME_TIME)
    return min(end, leaf.times[-1]) if nearly else end


def _longest_gap(leaf: TimeLeaf) -> float:
    return float(np.diff(leaf.times).max(initial=0))


def _common_multiple(periods: Sequence[float]) -> float | None:
    if not periods:
        return None
    longest, cycles = max(periods), 1
    for period in periods:
        ratio = Fraction(longest / period).limit_denominator(_MOST_CYCLES)
        cycles = math.lcm(cycles, ratio.denominator)
    return longest * cycles if cycles <= _MOST_CYCLES else None


def _repeats(
    problem: Problem, coefficients: Sequence[Coefficient], period: float, end: float
) -> bool:
    """Tell whether, from 0 to `end`, each value comes again one period later. Collective."""
    span, ranks = end - period, problem.ranks
    pulses = Pulses(problem, period / _STEPS_WITHOUT_PULSES).edges(end)
    for coefficient in coefficients if span > 0 else ():
        if coefficient.steady:
            continue
        largest = 0.0
        changes = [*coefficient.breaks, *(pulses if coefficient.courses else ())]
        for time in _probes(changes, period, span):
            with ranks.together():
                now, later = np.asarray(coefficient.at(time)), coefficient.at(time + period)
            size, gap = ranks.max([np.abs(item).max(initial=0) for item in (now, later - now)])
            largest = max(largest, size)
            if gap > _SAME_VALUE * largest:
                return False
    return True


def _probes(changes: Sequence[float], period: float, span: float) -> Iterator[float]:
    """Yield scattered times, and then one between each two changes of either period."""
    yield from (span * _PROBES).tolist()
    breaks = np.array(changes)
    edges = np.unique(np.clip([0, span, *breaks, *(breaks - period)], 0, span))
    middles = (edges[:-1] + edges[1:]) / 2
    yield from middles[np.diff(edges) > _SAME_TIME * period].tolist()
