"""Whether the mesh resolves noise that has a length of its own."""

import numpy as np

from spatial._scenario.parameters import NoiseLeaf
from spatial._solver.problem import Problem

# The noise's length should span about two cells or more.
_FEWEST_CELLS = 1.87


def fine_noise_warnings(problem: Problem) -> list[str]:
    """Noise without a length is meant to be as fine as the mesh. Collective."""
    domain = problem.domain
    leaves = problem.model.parameters.leaves_in(formula for _, formula in problem.formulas())
    noises = [leaf for leaf in leaves.values() if isinstance(leaf, NoiseLeaf) and leaf.length]
    if not noises:
        return []
    corners = domain.points_with_ghosts[domain.cell_dofs]
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).mean(axis=1)
    weighted, size = problem.ranks.sum([edges @ domain.cell_sizes, domain.cell_sizes.sum()])
    width = weighted / size
    return [
        f"{leaf.where}.length: {leaf.length:g} is too short for cells about {width:.2g} wide, so "
        "the mesh samples this noise at random, and a finer one gives other results. Lower "
        "mesh.size to under half that length, or raise the length."
        for leaf in noises
        if leaf.length and leaf.length < _FEWEST_CELLS * width
    ]
