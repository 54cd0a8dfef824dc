"""Distances from a front's origin, on the distributed mesh."""

import itertools

import numpy as np
from numpy.typing import NDArray

from spatial._domain.domain import Domain

# isort: split
from dolfinx import la

Array = NDArray[np.float64]


def distances(points: Array, origin: Array, direction: Array | None) -> Array:
    """Return how far points lie from the origin, or how far along a direction."""
    offsets = points - origin
    return np.linalg.norm(offsets, axis=-1) if direction is None else offsets @ direction


class Ruler:
    """All methods are collective.

    Attributes:
        at_nodes: The distance of each owned node.
    """

    def __init__(
        self,
        domain: Domain,
        origin: Array,
        direction: Array | None,
        barriers_are_walls: bool = True,
    ) -> None:
        self._barriers_are_walls = barriers_are_walls
        self._domain, self.origin, self.direction = domain, origin, direction
        self._distances = distances(domain.points_with_ghosts, origin, direction)
        self.at_nodes = self._distances[: domain.size]
        self._shared = la.vector(domain.space.dofmap.index_map)

    def farthest(self, values: Array, level: float) -> float:
        """Return how far out a field is at least `level`; NaN if nowhere. NaN nodes are skipped."""
        domain = self._domain
        self._shared.array[: domain.size] = values
        self._shared.scatter_forward()
        field, distance = self._shared.array, self._distances
        above = field >= level
        count = above[domain.cell_dofs].sum(axis=1)
        cut = domain.cell_dofs[(count > 0) & (count <= domain.dimension)]
        found = distance[above].max(initial=-np.inf)
        for first, second in itertools.permutations(cut.T, 2):
            crossed = above[first] & (field[second] < level)
            inner, outer = first[crossed], second[crossed]
            share = (field[inner] - level) / (field[inner] - field[outer])
            crossings = distance[inner] + share * (distance[outer] - distance[inner])
            found = crossings.max(initial=found)
        overall = float(self._domain.ranks.max(found))
        return overall if np.isfinite(overall) else np.nan

    def walls(self, beyond: float) -> tuple[float, float]:
        """Return the distances of the nearest and farthest boundary that faces the front.

        A wall that the front runs along is a mirror and does not count, nor one within `beyond`.
        """
        domain, normals = self._domain, self._normals()
        heading = self.direction
        if heading is None:
            heading = (domain.points - self.origin) / np.maximum(self.at_nodes, 1e-300)[:, None]
        facing = ((normals * heading).sum(axis=1) > 0.5) & (self.at_nodes > beyond)
        facing &= ~domain.copies().is_split[domain.node_ids]  # A zone's border is no wall.
        if not self._barriers_are_walls:
            for name in domain.stored.barrier_classes:
                facing &= ~np.isin(domain.node_ids, domain.stored.banks(name))
        nearest = self.at_nodes[facing].min(initial=np.inf)
        minus_nearest, farthest = self._domain.ranks.max([-nearest, self.at_nodes.max(initial=0)])
        return float(min(-minus_nearest, farthest)), float(farthest)

    def _normals(self) -> Array:
        """Return unit normals at the boundary, and 0 inside, from ∫∇φᵢ = ∮φᵢ·n."""
        domain = self._domain
        corners = domain.points_with_ghosts[domain.cell_dofs]
        sides = corners[:, 1:] - corners[:, :1]
        slopes = np.linalg.inv(sides).swapaxes(1, 2) * np.abs(np.linalg.det(sides))[:, None, None]
        slopes = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
        sums = []
        for parts in (*np.moveaxis(slopes, 2, 0), np.linalg.norm(slopes, axis=2)):
            count = len(self._distances)
            self._shared.array[:] = np.bincount(domain.cell_dofs.ravel(), parts.ravel(), count)
            self._shared.scatter_reverse(la.InsertMode.add)
            sums.append(self._shared.array[: domain.size].copy())
        normals = np.column_stack(sums[:-1])
        lengths = np.linalg.norm(normals, axis=1)
        return normals / np.where(lengths > 1e-6 * sums[-1], lengths, np.inf)[:, None]
