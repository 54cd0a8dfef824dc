"""The time step, which also sets the grid: the user's, or chosen from coarse trial runs."""

import math
from dataclasses import dataclass

import numpy as np

from epifield._errors import InputError
from structured._load.model import LoadModel
from structured._load.upwind import LoadUpwind, upwind_edges
from structured._model import Model, Stepper
from structured._scenario import Scenario, Time
from structured._simulation.march import March
from structured._types import Array

MAX_CELLS = 2_000_000
# In the nominal nanoseconds of `Model.cost`, so that the choice is the same on every machine.
_AUTOMATIC_WORK = 6e10
_MAX_WORK = 1e14
_MAX_WORK_OF_A_STEP = 4e7


@dataclass(frozen=True)
class Trial:
    """The totals, (time, compartment), of a run at this step."""

    step: float
    totals: Array

    def error(self, other: "Trial") -> float:
        """Estimate this run's relative error by Richardson's rule, from a run at another step.

        It is the worst over the compartments of the error in the mean over time and at the end.
        A final total counts as at least a thousandth of its peak.
        """
        gaps, peaks = np.abs(self.totals - other.totals), self.totals.max(axis=0)
        present = peaks > 0
        overall = gaps.sum(axis=0)[present] / self.totals.sum(axis=0)[present]
        final = gaps[-1, present] / np.maximum(self.totals[-1], 1e-3 * peaks)[present]
        return float(np.max([0, *overall, *final])) / abs((other.step / self.step) ** 2 - 1)


def choose_stepper(scenario: Scenario, model: Model) -> tuple[Stepper, Trial | None]:
    """Return the scheme, and a coarser run to judge its error by, if the step is automatic."""
    time = scenario.time
    if scenario.scheme == "upwind":
        assert isinstance(model, LoadModel)
        step = time.step or _aligned(min(time.end / 1000, 0.025 / (model.fastest_rate or 1)), time)
        cells = len(upwind_edges(model))
        _check_size(model, time, step, cells, 1e4 + 10 * cells)
        return LoadUpwind(model, step), None
    if time.step is not None:
        _check_size(model, time, time.step, *model.cost(time.step))
        return model.stepper(time.step), None
    step, reference = _automatic_step(model, time)
    return model.stepper(step), reference


def _automatic_step(model: Model, time: Time) -> tuple[float, Trial]:
    finest = _finest_step(model, time)
    coarsest = min(model.transit_time / 20, time.end / 10)
    _check_size(model, time, coarsest / 2, *model.cost(coarsest / 2))
    first = min(coarsest, max(0.5 / (model.fastest_rate or 1e-300), 8 * finest))
    coarse = _trial(model, time, first)
    while True:
        fine = _trial(model, time, coarse.step / 2)
        # The margin covers what Richardson's rule misses at steps this coarse.
        wanted = max(
            finest, fine.step * math.sqrt(0.4 * time.tolerance / (fine.error(coarse) or 1e-300))
        )
        if wanted > fine.step / 1.5:
            return _aligned(min(wanted, fine.step), time), coarse
        if wanted > fine.step / 8:
            return _aligned(wanted, time), fine
        coarse = fine


def _trial(model: Model, time: Time, step: float) -> Trial:
    stepper = model.stepper(_aligned(step, time))
    frames = March(stepper, time.outputs())
    totals = [[frame.columns[name] for name in model.compartments] for frame in frames]
    return Trial(stepper.step, np.array(totals))


def _aligned(step: float, time: Time) -> float:
    """Shorten a step so that output times, and whole ages if these are, fall on steps."""
    assert time.every is not None
    for period in (1.0 if time.every.is_integer() else time.every, time.every):
        if step < period:
            return period / math.ceil(period / step - 1e-9)
    return step


def _finest_step(model: Model, time: Time) -> float:
    step = min(model.transit_time, time.end)
    while True:
        cells, work = model.cost(step / 1.1)
        too_large = cells > MAX_CELLS / 2 or work > _MAX_WORK_OF_A_STEP / 2
        if too_large or work * time.end / step > _AUTOMATIC_WORK:
            return step
        step /= 1.1


def _check_size(model: Model, time: Time, step: float, cells: float, work: float) -> None:
    steps = time.end / step
    if (
        cells > MAX_CELLS
        or work * steps > _MAX_WORK
        or work > max(_MAX_WORK_OF_A_STEP, 300 * cells)
    ):
        raise InputError(
            f"{model.parameters.label}: a step of {step:.3g} needs {cells:.3g} cells and "
            f"{steps:.3g} steps, which is beyond the limits. Raise time.step, shorten time.end, "
            "or narrow the range of loads or ages."
        )
