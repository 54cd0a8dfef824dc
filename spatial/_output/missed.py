"""Whether the mesh misses what a formula does between its nodes.

Each formula in x, y or z is sampled inside the cells, and compared with the linear function through
its values at their corners. The samples depend on the cell alone, and so not on the ranks.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from epifield._formula import Formula
from spatial._domain.domain import Domain
from spatial._model.parameters import COORDINATES, Parameters, RasterLeaf
from spatial._parallel.world import global_max, global_sum, together
from spatial._solver.coefficients import Evaluator
from spatial._solver.problem import Problem

Array = NDArray[np.float64]

_SAMPLES = 200_000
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
    description, domain = problem.description, problem.domain
    parameters = description.parameters
    formulas = {
        formula: where
        for where, formula in problem.formulas()
        if _has_position(formula, parameters)
    }
    if not formulas:
        return []
    weights = _barycentric_samples(domain)
    corners = domain.points_with_ghosts[domain.cell_dofs]
    stored_order = np.argsort(domain.ids_with_ghosts[domain.cell_dofs], axis=1)
    corners = np.take_along_axis(corners, stored_order[..., None], axis=1)
    points = np.concatenate([corners, weights @ corners], axis=1)
    # Towns, zones, people and rasters are averaged, not sampled, so they stay as in the cell.
    sites = domain.cells.take(np.repeat(np.arange(len(points)), points.shape[1]))
    means = sites.raster_means
    assert means is not None
    sites = replace(
        sites,
        points=points.reshape(-1, domain.dimension),
        raster_means=lambda file: means(file).without_gaps(),
    )
    evaluator = Evaluator(parameters, lambda: sites, description.end)
    missed: dict[str, None] = {}
    for formula, where in formulas.items():
        with together():
            coefficient = evaluator.coefficient(formula, where)
        for time in coefficient.sample_times(description.end, _MOST_TIMES):
            values = np.broadcast_to(coefficient.at(time), len(sites.points))
            if _is_missed(values.reshape(points.shape[:2]), weights, domain.cell_sizes):
                missed[where] = None
                break
    if not missed:
        return []
    return [
        f"The mesh misses what {' and '.join(missed)} {'does' if len(missed) == 1 else 'do'} "
        "between its nodes, so the results depend on where those happen to lie. Lower mesh.size "
        "or raise mesh.refine. A mesh that fits a tensor has edges longer than mesh.size along "
        "the tensor's strong direction."
    ]


def _has_position(formula: Formula, parameters: Parameters) -> bool:
    def formulas() -> Iterator[Formula]:
        yield formula
        for leaf in parameters.leaves_in([formula]).values():
            yield from () if isinstance(leaf, RasterLeaf) else leaf.parts

    return any(not part.names.isdisjoint(COORDINATES) for part in formulas())


def _barycentric_samples(domain: Domain) -> Array:
    """Return (cells, samples, corners): points spread evenly, and differently in each cell."""
    count = int(np.clip(_SAMPLES // len(domain.stored.array("cells")), 1, _MOST_IN_A_CELL))
    number = domain.cell_ids[:, None] * count + np.arange(count)
    in_cube = (0.5 + number[..., None] * _IRRATIONALS[: domain.dimension]) % 1
    return np.diff(np.sort(in_cube, axis=-1), axis=-1, prepend=0, append=1)


def _is_missed(values: Array, weights: Array, sizes: Array) -> bool:
    """`values` are (cells, corners and then samples). Collective."""
    finite = np.isfinite(values).all(axis=1)
    at_corners, inside = np.split(values[finite], [weights.shape[2]], axis=1)
    sizes = sizes[finite]
    error = np.abs(inside - np.einsum("csk,ck->cs", weights[finite], at_corners))
    least, most = at_corners.min(axis=1, keepdims=True), at_corners.max(axis=1, keepdims=True)
    beyond = np.abs(inside - np.clip(inside, least, most))
    largest, worst, worst_beyond = global_max(
        [part.max(initial=0) for part in (np.abs(values[finite]), error, beyond)]
    )
    if worst <= _SLIGHT * largest:
        return False
    area, total, lost, hidden = global_sum(
        [sizes.sum(), *(sizes @ part.mean(axis=1) for part in (inside, error, beyond))]
    )
    variation = global_sum(sizes @ np.abs(inside - total / area).mean(axis=1))
    has_hidden_peaks = hidden > _HIDDEN * lost and worst_beyond > _SLIGHT * largest
    return bool(lost > _LOST * variation or has_hidden_peaks)
