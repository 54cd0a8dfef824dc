"""Whether the mesh resolves the kernels of contact at a distance, where the cases are."""

import math

import numpy as np
from numpy.typing import NDArray

from spatial._movement.distant.kernel_mean import KernelMean
from spatial._simulation.mesh_checks.worst_group import of_worst_group
from spatial._solver.problem import Problem

# With edges as long as the reach, Kendall's front is about 2% too fast. The limit is not round,
# since a regular mesh could fall exactly on it.
_LONGEST_EDGE = 1.0137
_MOST_ADDED = 0.02


def reach_warnings(problem: Problem, cases: NDArray[np.float64]) -> list[str]:
    """Collective."""
    domain, ranks = problem.domain, problem.ranks
    weights = cases if ranks.sum(cases.sum()) > 0 else domain.mass
    warnings = []
    for kernel in problem.inputs.gatherings.values():
        if not isinstance(kernel, KernelMean):
            continue
        edges, added = 0.0, 0.0
        for time in (0.0, problem.model.end):
            # A node of a mesh with edges h has the rate 2·dimension·(reach / h)².
            rates = kernel.linear_part(time).rates
            reached = rates > 0
            in_reaches = np.sqrt(2 * domain.dimension / rates[reached])
            sums = ranks.sum(
                [
                    weights[reached] @ in_reaches,
                    weights[reached] @ kernel.added_diffusion(time)[reached],
                    weights[reached].sum(),
                ]
            )
            edges, added = np.maximum((edges, added), sums[:2] / (sums[2] or 1))
        if edges > _LONGEST_EDGE:
            warnings.append(
                f"{kernel.where}: the mesh is too coarse for this reach: where the cases are, its "
                f"edges are about {edges:.2g} times as long, so infection spreads too fast. "
                f"Multiply mesh.refine by {math.ceil(edges)} or more, and confirm with "
                "--check-convergence."
            )
        if added > _MOST_ADDED:
            warnings.append(
                f"{kernel.where}: the mesh does not fit this kernel's shape: keeping it positive "
                f"added {added:.0%} to the square of its least reach. A mesh made here fits one "
                "tensor, and a ready mesh is used as it is."
            )
    return of_worst_group(warnings, problem.system)
