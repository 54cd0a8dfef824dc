"""Runs that halve their cells and steps until two of them agree."""

from dataclasses import dataclass

import numpy as np

from epifield._errors import InputError
from structured._general.analysis.search import Search
from structured._general.discrete.cells import Cells
from structured._general.discrete.edges import FOR_RUNS, MAX_CELLS, Spacing, halved
from structured._general.discrete.equations import Equations
from structured._general.model import GeneralModel
from structured._general.run.course import Course
from structured._general.run.implicit import is_stiff
from structured._general.run.march import MAX_STEPS, March
from structured._simulation.step_choice import relative_gap
from structured._transport.panels import subdivide
from structured._types import Array

ORDER = 3
_OF_A_STEP = 0.05  # the share of the tolerance that one step may use
_SAME_TIME = 1e-11  # as a share of the run
_LEAST_ERROR = 1e-13  # rounding
# In nominal nanoseconds, so that the choice is the same on every machine.
_STEP_COST, _NODE_COST, _MOST_WORK = 1e6, 250, 6e10
_MOST_HALVINGS = 7
# A first gap of this many tolerances has rough cells divided, if that makes this many times more.
_FAR, _WORTH_ADAPTING, _MOST_PIECES = 8, 1.2, 16
_AT_SECOND_ORDER, _CAUTION = 4, 1.5  # the fall of the error at a halving, and a factor on it


@dataclass(frozen=True)
class CheckedRun:
    """`error` is the relative gap in totals and cases to a run at another resolution."""

    course: Course
    error: float


def checked_run(search: Search, times: Array, placed: list[int]) -> CheckedRun:
    """A step that the scenario gives, in time or along the axis, is kept."""
    model = search.model
    time, structure = model.statement.scenario.time, model.statement.scenario.structure
    width = structure.step if structure else None
    course = first = first_run(search, times, placed, time.tolerance)
    edges, gap = first.equations.cells.edges, 0.0
    for halving in range(_MOST_HALVINGS):
        coarse, course = course, _again(search, course, _finer(course), halved(course.steps))
        earlier, gap = gap, max(relative_gap(_compared(course), _compared(coarse)), _LEAST_ERROR)
        if time.step or width:
            # The finer run has an error too: at first order, as much as the gap.
            return CheckedRun(coarse, 2 * gap)
        # Richardson's rule, once a third run has shown the order.
        error = gap * _CAUTION / max(min(earlier / gap, _AT_SECOND_ORDER) - 1, _CAUTION)
        if error <= time.tolerance or _is_at_the_limit(course):
            break
        if halving == 0 and gap > _FAR * time.tolerance:
            adapted = _adapted(first)
            if len(adapted) > _WORTH_ADAPTING * len(edges):
                course, gap = _again(search, first, adapted, first.steps), 0.0
    return CheckedRun(course, error)


def first_run(search: Search, times: Array, placed: list[int], tolerance: float) -> Course:
    """Run on the first choice of cells, with steps that follow their error."""
    model = search.model
    time, structure = model.statement.scenario.time, model.statement.scenario.structure
    edges = Spacing(model).edges(FOR_RUNS, structure.step if structure else None)
    stops = all_stops(model, times)
    if time.step is None:
        stops = _merged(stops, model.flanks(times[-1]))
        return simulate(search, edges, times, stops, placed, _OF_A_STEP * tolerance)
    if times[-1] > MAX_STEPS * time.step:
        raise InputError(f"time.step: makes over {MAX_STEPS:,} steps.")
    return simulate(search, edges, times, subdivide(stops, time.step), placed)


def simulate(
    search: Search,
    edges: Array,
    times: Array,
    stops: Array,
    placed: list[int],
    tolerance: float | None = None,
    implicit: bool | None = None,
) -> Course:
    model = search.model
    equations = Equations(model, Cells(edges, ORDER, model.axis.is_open))
    state = search.start(equations)
    implicit = is_stiff(equations, state, stops[-1]) if implicit is None else implicit
    return March(equations, state, placed, implicit).run(times, stops, tolerance)


def _again(search: Search, course: Course, edges: Array, steps: Array) -> Course:
    return simulate(search, edges, course.times, steps, course.placed, implicit=course.implicit)


def _finer(course: Course) -> Array:
    edges = course.equations.cells.edges
    return halved(edges) if course.equations.nodal else edges


def _is_at_the_limit(course: Course) -> bool:
    work = 2 * len(course.steps) * (_STEP_COST + 2 * _NODE_COST * course.equations.nodal)
    return work > _MOST_WORK or 2 * course.equations.cells.count > MAX_CELLS


def _adapted(course: Course) -> Array:
    """Divide the cells in which densities were rough, as far as that shortens no time step."""
    equations, cells = course.equations, course.equations.cells
    if not equations.nodal:
        return cells.edges
    widths, densities = np.diff(cells.edges), equations.densities(course.states)
    peaks = (densities @ cells.weights).max(axis=0)
    bends = np.abs(np.diff(cells.by_cell(densities), ORDER - 1, axis=-2))[..., 0, : len(widths)]
    roughness = widths * (bends.max(axis=0)[peaks > 0] / peaks[peaks > 0, None]).max(axis=0)
    wanted = _MOST_PIECES * (roughness / (roughness.max() or 1)) ** (1 / ORDER)
    motion = equations.rates(0.0, course.states[-1]).motion
    assert motion is not None
    pace = equations.transport.pace(motion).max(axis=0)[: len(widths)]
    pieces = np.minimum(
        np.ceil(wanted), np.floor(pace.max() / pace.clip(min=pace.max() / _MOST_PIECES))
    )
    counts = np.append(0, np.cumsum(pieces.clip(min=1)))
    return np.interp(np.arange(counts[-1] + 1), counts, cells.edges)


def all_stops(model: GeneralModel, times: Array) -> Array:
    return _merged(model.stops(times[-1]), times)


def _merged(first: Array, more: Array) -> Array:
    """Add times, except those that only rounding sets apart from the first."""
    after = np.searchsorted(first, more).clip(1, len(first) - 1)
    gaps = np.minimum(np.abs(first[after] - more), np.abs(first[after - 1] - more))
    return np.union1d(first, more[gaps > _SAME_TIME * first[-1]])


def _compared(course: Course) -> Array:
    model = course.equations.model
    return np.column_stack([course.totals, course.flow(model.cases_of(model.compartments))])
