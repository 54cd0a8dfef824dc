"""Densities as the fields of `fields.xdmf`."""

import numpy as np

from structured._general.discrete.cells import Cells
from structured._general.discrete.equations import Equations
from structured._types import Array


class Sampler:
    """Gives a density at each cell's nodes and just inside its edges, so that jumps stay sharp.

    At an edge that is the value by which people cross it, which is never negative.
    """

    def __init__(self, cells: Cells, limit: int) -> None:
        points = np.concatenate([cells.nodes, cells.ends.ravel()])
        order = np.argsort(points)[: np.count_nonzero(points < cells.edges[-1])]
        kept = np.unique(np.linspace(0, len(order) - 1, min(limit, len(order))).round().astype(int))
        self._cells, self._chosen = cells, order[kept]
        self.points = points[self._chosen]
        self.points[[0, -1]] = cells.edges[[0, -1]]

    def __call__(self, densities: Array) -> Array:
        cells = self._cells
        ends = (
            np.maximum(edge @ cells.by_cell(densities), 0) for edge in (cells.lower, cells.upper)
        )
        return np.concatenate([densities, *ends], axis=-1)[..., self._chosen]

    def fields(self, equations: Equations, states: Array) -> dict[str, Array]:
        statement = equations.model.statement
        rows = np.moveaxis(self(equations.densities(states)), -2, 0)
        return statement.with_sums(dict(zip(statement.structured, rows, strict=True)))


def group_members(equations: Equations) -> dict[str, tuple[str, ...]]:
    """Return the compartments of each group of the main population, by the group's labels."""
    statement, found = equations.model.statement, dict[str, tuple[str, ...]]()
    hosts = statement.plain.populations[0].compartments
    for written, members in statement.expansion.members.items():
        for name in members:
            if name != written and name in hosts:
                label = name.removeprefix(f"{written}_")
                found[label] = (*found.get(label, ()), name)
    return found
