"""The time step, which also sets the grid: the user's, or chosen from coarse trial runs."""

import math
from dataclasses import dataclass

import numpy as np

from epifield._errors import InputError
from epifield._model.calendar import whole_count
from structured._load.model import LoadModel
from structured._load.upwind import LoadUpwind, upwind_edges
from structured._model import Model, Stepper
from structured._scenario import Scenario, Time
from structured._schemes import characteristics
from structured._simulation.march import March
from structured._types import Array

MAX_CELLS = 2_000_000
# In the nominal nanoseconds of `Model.cost`, so that the choice is the same on every machine.
_AUTOMATIC_WORK = 6e10
_MAX_WORK = 1e14
_MAX_WORK_OF_A_STEP = 4e7
_UPWIND_STEP_COST, _UPWIND_CELL_COST = 1e4, 10
_UPWIND_STEPS, _UPWIND_CHANGE = 1000, 0.025  # the fewest steps, and the most of rate × step
_FEWEST_CELLS, _FEWEST_STEPS = 20, 10
_FIRST_CHANGE = 0.5  # of the fastest rate × the step, in the first trial
_FIRST_OVER_FINEST = 8
_MARGIN = 0.4  # covers what Richardson's rule misses at steps as coarse as the trials'
# A step this much shorter than the last trial's is judged by that trial, and not the one before.
_CLEARLY_SHORTER = 1.5
_FARTHEST_EXTRAPOLATION = 8
_SEARCH_FACTOR = 1.1
_LEAST_SHARE_OF_PEAK = 1e-3
_WORK_OF_A_CELL = 300  # a step that costs no more for each cell is never too large
_TINY = 1e-300


@dataclass(frozen=True)
class Trial:
    """The totals, (time, compartment), of a run at this step."""

    step: float
    totals: Array

    def error(self, other: "Trial") -> float:
        """Estimate this run's relative error by Richardson's rule, from a run at another step."""
        return relative_gap(self.totals, other.totals) / abs((other.step / self.step) ** 2 - 1)


def relative_gap(totals: Array, others: Array) -> float:
    """Return the worst, over the columns, of the gap in the mean over time and at the end.

    A final total counts as at least a thousandth of its peak.
    """
    gaps, peaks = np.abs(totals - others), totals.max(axis=0)
    present = peaks > 0
    overall = gaps.sum(axis=0)[present] / totals.sum(axis=0)[present]
    final = gaps[-1, present] / np.maximum(totals[-1], _LEAST_SHARE_OF_PEAK * peaks)[present]
    return float(np.max([0, *overall, *final]))


def choose_stepper(scenario: Scenario, model: Model) -> tuple[Stepper, Trial | None]:
    """Return the scheme, and a coarser run to judge its error by, if the step is automatic."""
    time = scenario.time
    if scenario.scheme == "upwind":
        assert isinstance(model, LoadModel)
        step = time.step or _upwind_step(model, time)
        cells = len(upwind_edges(model))
        _check_size(model, time, step, cells, _UPWIND_STEP_COST + _UPWIND_CELL_COST * cells)
        return LoadUpwind(model, step), None
    if time.step is not None:
        _check_size(model, time, time.step, *model.cost(time.step))
        return characteristics(model, time.step), None
    step, reference = _automatic_step(model, time)
    return characteristics(model, step), reference


def _upwind_step(model: Model, time: Time) -> float:
    accurate = _UPWIND_CHANGE / (model.fastest_rate or 1)
    return _aligned(min(time.end / _UPWIND_STEPS, accurate), time)


def _automatic_step(model: Model, time: Time) -> tuple[float, Trial]:
    finest = _finest_step(model, time)
    coarsest = min(model.transit_time / _FEWEST_CELLS, time.end / _FEWEST_STEPS)
    _check_size(model, time, coarsest / 2, *model.cost(coarsest / 2))
    resolving = _FIRST_CHANGE / (model.fastest_rate or _TINY)
    first = min(coarsest, max(resolving, _FIRST_OVER_FINEST * finest))
    coarse = _trial(model, time, first)
    while True:
        fine = _trial(model, time, coarse.step / 2)
        error = fine.error(coarse) or _TINY
        wanted = max(finest, fine.step * math.sqrt(_MARGIN * time.tolerance / error))
        if wanted > fine.step / _CLEARLY_SHORTER:
            return _aligned(min(wanted, fine.step), time), coarse
        if wanted > fine.step / _FARTHEST_EXTRAPOLATION:
            return _aligned(wanted, time), fine
        coarse = fine


def _trial(model: Model, time: Time, step: float) -> Trial:
    stepper = characteristics(model, _aligned(step, time))
    frames = March(stepper, time.outputs())
    totals = [[frame.columns[name] for name in model.compartments] for frame in frames]
    return Trial(stepper.step, np.array(totals))


def _aligned(step: float, time: Time) -> float:
    """Shorten a step so that output times, and whole ages if these are, fall on steps."""
    assert time.every is not None
    for period in (1.0 if time.every.is_integer() else time.every, time.every):
        if step < period:
            return period / whole_count(period / step)
    return step


def _finest_step(model: Model, time: Time) -> float:
    step = min(model.transit_time, time.end)
    while True:
        cells, work = model.cost(step / _SEARCH_FACTOR)
        too_large = cells > MAX_CELLS / 2 or work > _MAX_WORK_OF_A_STEP / 2
        if too_large or work * time.end / step > _AUTOMATIC_WORK:
            return step
        step /= _SEARCH_FACTOR


def _check_size(model: Model, time: Time, step: float, cells: float, work: float) -> None:
    steps = time.end / step
    if (
        cells > MAX_CELLS
        or work * steps > _MAX_WORK
        or work > max(_MAX_WORK_OF_A_STEP, _WORK_OF_A_CELL * cells)
    ):
        raise InputError(
            f"{model.parameters.label}: a step of {step:.3g} needs {cells:.3g} cells and "
            f"{steps:.3g} steps, which is beyond the limits. Raise time.step, shorten time.end, "
            "or narrow the range of loads or ages."
        )
