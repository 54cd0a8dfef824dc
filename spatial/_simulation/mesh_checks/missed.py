"""Whether the mesh misses what a formula does between its nodes.

Each formula in x, y or z, and each Python function, is sampled inside the cells and compared with
the linear function through its values at their corners. The samples depend on the cell alone, and
so not on the ranks.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from epifield._formula import Formula
from spatial._domain.coefficients import Evaluator
from spatial._domain.domain import Domain
from spatial._domain.sites import Sites
from spatial._parallel.ranks import Ranks
from spatial._scenario.parameters import COORDINATES, GivenLeaf, Parameters, RasterLeaf
from spatial._solver.problem import Problem

Array = NDArray[np.float64]

_SAMPLES = 100_000
_MOST_IN_A_CELL = 256
_MOST_TIMES = 5
# The mesh misses a formula if it loses this share of its variation, or if this share of what it
# loses are peaks and troughs that no corner shows.
_LOST, _HIDDEN = 0.25, 0.3
# No error counts that is everywhere below this share of the formula's largest value.
_SLIGHT = 0.05
# Multiples of these, modulo 1, fill a cube evenly.
_IRRATIONALS = np.array([0.8191725133961645, 0.6710436067037893, 0.5497004779019703])


def missed_formula_warnings(problem: Problem) -> list[str]:
    """Collective."""
    domain, parameters = problem.domain, problem.model.parameters
    formulas = {
        formula: where
        for where, formula in problem.formulas()
        if _has_position(formula, parameters)
    }
    if not formulas:
        return []
    if domain not in _SAMPLERS:
        _SAMPLERS[domain] = _Sampler(domain)
    verdicts = _SAMPLERS[domain].verdicts(problem, formulas)
    missed = dict.fromkeys(where for formula, where in formulas.items() if verdicts[formula])
    if not missed:
        return []
    return [
        f"The mesh misses what {' and '.join(missed)} {'does' if len(missed) == 1 else 'do'} "
        "between its nodes, so the results depend on where those happen to lie. Lower mesh.size "
        "or raise mesh.refine. A mesh that fits a tensor has edges longer than mesh.size along "
        "the tensor's strong direction."
    ]


class _Sampler:
    """Keeps a domain's samples, and the last run's verdicts: a loop seldom changes them all."""

    def __init__(self, domain: Domain) -> None:
        self._weights = _barycentric_samples(domain)
        self._sites = _sample_sites(domain, self._weights)
        self._last: dict[object, bool] = {}

    def verdicts(self, problem: Problem, formulas: dict[Formula, str]) -> dict[Formula, bool]:
        parameters, found = problem.model.parameters, {}
        last, self._last = self._last, {}
        for formula, where in formulas.items():
            if parameters.leaves_in([formula]):
                found[formula] = self._misses(problem, formula, where)
                continue
            numbers = tuple(parameters.numbers.get(name) for name in sorted(formula.names))
            key = formula, numbers, problem.model.end
            found[formula] = last[key] if key in last else self._misses(problem, formula, where)
            self._last[key] = found[formula]
        return found

    def _misses(self, problem: Problem, formula: Formula, where: str) -> bool:
        model, domain, sites = problem.model, problem.domain, self._sites
        evaluator = Evaluator(model.parameters, lambda: sites, model.end)
        with problem.ranks.together():
            coefficient = evaluator.coefficient(formula, where)
        for time in coefficient.sample_times(model.end, _MOST_TIMES):
            values = np.broadcast_to(coefficient.at(time), len(sites.points))
            if _is_missed(values, self._weights, domain.cell_sizes, domain.ranks):
                return True
        return False


_SAMPLERS: WeakKeyDictionary[Domain, _Sampler] = WeakKeyDictionary()


def _has_position(formula: Formula, parameters: Parameters) -> bool:
    leaves = parameters.leaves_in([formula]).values()
    if any(isinstance(leaf, GivenLeaf) and callable(leaf.value) for leaf in leaves):
        return True
    parts = [part for leaf in leaves if not isinstance(leaf, RasterLeaf) for part in leaf.parts]
    return any(not part.names.isdisjoint(COORDINATES) for part in [formula, *parts])


def _barycentric_samples(domain: Domain) -> Array:
    """Return (corners, samples, cells): points spread evenly, and differently in each cell."""
    count = int(np.clip(_SAMPLES // len(domain.stored.array("cells")), 1, _MOST_IN_A_CELL))
    number = domain.cell_ids * count + np.arange(count)[:, None]
    weights, left = [], np.ones(number.shape)
    for axis in range(domain.dimension):
        even = (0.5 + number * _IRRATIONALS[axis]) % 1
        for_later_corners = left * even ** (1 / (domain.dimension - axis))
        weights.append(left - for_later_corners)
        left = for_later_corners
    return np.array([*weights, left])


def _sample_sites(domain: Domain, weights: Array) -> Sites:
    """Return the first corner of each cell, the second and so on, and then likewise the samples.

    Towns, zones, people and rasters are averaged and not sampled, so they stay as in the cell.
    """
    corners = domain.stored.array("points")[domain.cell_array("cells").T]
    inside = sum(share[..., None] * corner for share, corner in zip(weights, corners, strict=True))
    points = np.concatenate([corners, inside])
    sites = domain.cells.take(np.tile(np.arange(points.shape[1]), len(points)))
    means = sites.raster_means
    assert means is not None
    return replace(
        sites,
        points=points.reshape(-1, domain.dimension),
        raster_means=lambda file: means(file).without_gaps(),
    )


def _is_missed(values: Array, weights: Array, sizes: Array, ranks: Ranks) -> bool:
    """`values` are those at the sample sites. Collective."""
    values = values.reshape(len(weights) + weights.shape[1], len(sizes))
    finite = np.isfinite(values).all(axis=0)
    values, sizes = np.where(finite, values, 0), sizes * finite
    at_corners, inside = np.split(values, [len(weights)])
    error = np.abs(inside - (weights * at_corners[:, None]).sum(axis=0))
    beyond = np.abs(inside - np.clip(inside, at_corners.min(axis=0), at_corners.max(axis=0)))
    largest, worst, worst_beyond = ranks.max(
        [part.max(initial=0) for part in (np.abs(values), error, beyond)]
    )
    if worst <= _SLIGHT * largest:
        return False
    area, total, lost, hidden = ranks.sum(
        [sizes.sum(), *(sizes @ part.mean(axis=0) for part in (inside, error, beyond))]
    )
    variation = ranks.sum(sizes @ np.abs(inside - total / area).mean(axis=0))
    has_hidden_peaks = hidden > _HIDDEN * lost and worst_beyond > _SLIGHT * largest
    return bool(lost > _LOST * variation or has_hidden_peaks)
