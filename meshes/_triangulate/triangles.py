"""gmsh's triangles with the edges that must stay, and the flips that make the others Delaunay."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from meshes._geometry.arrays import Flags, Floats, Indices
from meshes._geometry.topology import (
    areas,
    corner_cotangents,
    distinct_edges,
    edge_keys,
    faced_by,
    twins_of,
)
from meshes._triangulate.sketch import Mark

ROUNDING = 1e-10
_LEAST_AREA_LEFT = 0.3
_MOST_FLIP_ROUNDS = 200

Mappings = Callable[[Floats, Indices], Floats]
"""The (n, 2, 2) maps under which diffusion is isotropic, at some points and on their ground."""


@dataclass
class Triangles:
    """Anticlockwise cells, which are changed in place.

    Attributes:
        labels: The `LABEL` of each cell.
        fixed, marks: The edges that must stay, and the `Mark` of each. Use `set_fixed`.
        is_free: Whether each node may be moved or removed.
        mappings: None where diffusion is isotropic.
        on_border: Moves new nodes from a chord on to a curved border.
        least_patch_edge: A shorter edge in a patch would set the time step.
    """

    points: Floats
    cells: Indices
    labels: np.ndarray
    fixed: Indices
    marks: Indices
    is_free: Flags
    mappings: Mappings | None = None
    on_border: Callable[[Floats], Floats] | None = None
    least_patch_edge: float = 0.0

    def __post_init__(self) -> None:
        is_turned = areas(self.points, self.cells) < 0
        self.cells[is_turned] = self.cells[is_turned, ::-1]
        self.set_fixed(self.fixed, self.marks)

    @property
    def ground(self) -> Indices:
        return np.asarray(self.labels["ground"])

    def set_fixed(self, edges: Indices, marks: Indices) -> None:
        """Of an edge that is given twice, the first mark holds."""
        self._keys, once = np.unique(edge_keys(edges), return_index=True)
        self.fixed, self.marks = edges[once], marks[once]

    def find_fixed(self, edges: Indices) -> Indices:
        """The number of each edge among the fixed ones, or -1."""
        keys = edge_keys(edges)
        found = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return np.where(self._keys[found] == keys, found, -1)

    def is_soft(self) -> Flags:
        """Flag the nodes that only a patch's outline holds, which is no more than a convention."""
        soft = np.zeros(len(self.points), dtype=bool)
        soft[self.fixed] = True
        soft[self.fixed[self.marks != Mark.PATCH]] = False
        return soft

    def cells_at(self, nodes: Indices) -> Indices:
        flags = np.zeros(len(self.points), dtype=bool)
        flags[nodes] = True
        first, second, third = flags.take(self.cells).T
        return np.flatnonzero(first | second | third)

    def as_diffusion_sees(self, cells: Indices, ground: Indices) -> Floats:
        """The (cells, 3, 2) corners, in coordinates in which each cell's diffusion is isotropic."""
        corners = self.points.take(cells, axis=0)
        if self.mappings is None:
            return corners
        centres = corners.mean(axis=1)
        return (corners - centres[:, None]) @ self.mappings(centres, ground)

    def cotangents(self, cells: Indices, ground: Indices) -> Floats:
        return corner_cotangents(self.as_diffusion_sees(cells, ground))

    def move(self, nodes: Indices, steps: Floats) -> int:
        """Move those of some nodes that would crush no cell, and return how many they are."""
        shifts = np.zeros_like(self.points)
        shifts[nodes] = steps
        cells = self.cells[self.cells_at(nodes)]
        least = _LEAST_AREA_LEFT * areas(self.points, cells)
        while (shrunk := (areas(self.points + shifts, cells) < least) & (least > 0)).any():
            shifts[cells[shrunk]] = 0.0
        self.points += shifts
        return int(shifts[nodes].any(axis=1).sum())

    def flip(self, near: Indices) -> Indices:
        """Flip edges of negative weight, starting among some cells. Returns the nodes touched."""
        touched = [near[:0]]
        for _ in range(_MOST_FLIP_ROUNDS):
            cells, ground = self.cells.take(near, axis=0), self.ground[near]
            bad, twin, weight = self._negative_edges(cells, ground)
            if not len(bad):
                break
            apex, opposite = cells.ravel()[bad], cells.ravel()[twin]
            start, end = faced_by(cells, bad).T
            one = np.column_stack([start, opposite, apex])
            other = np.column_stack([end, apex, opposite])
            # Where the tensor varies, the other diagonal may be no better.
            flipped = sum(self.cotangents(new, ground[bad // 3])[::3] for new in (one, other))
            is_convex = np.minimum(areas(self.points, one), areas(self.points, other)) > 0
            better = np.flatnonzero(is_convex & (flipped > weight + ROUNDING))
            if not len(better):
                break
            better = better[np.argsort(weight[better], kind="stable")]
            pairs = np.column_stack([bad, twin])[better] // 3
            chosen = first_claims(pairs)
            self.cells[near[pairs[chosen, 0]]] = one[better[chosen]]
            self.cells[near[pairs[chosen, 1]]] = other[better[chosen]]
            touched.append(cells[pairs].ravel())
            near = self.cells_at(touched[-1])
        return np.concatenate(touched)

    def _negative_edges(self, cells: Indices, ground: Indices) -> tuple[Indices, Indices, Floats]:
        """The two corners that face each edge that is negative and not fixed, and its weight."""
        cotangent = self.cotangents(cells, ground)
        obtuse = np.flatnonzero(cotangent < -ROUNDING / 2)
        twin = twins_of(cells, obtuse)
        is_negative = (twin >= 0) & (cotangent[obtuse] + cotangent[twin] < -ROUNDING)
        corner, twin = distinct_edges(np.column_stack([obtuse, twin])[is_negative]).T
        may_flip = self.find_fixed(faced_by(cells, corner)) < 0
        corner, twin = corner[may_flip], twin[may_flip]
        return corner, twin, cotangent[corner] + cotangent[twin]


def first_claims(claims: Indices) -> Flags:
    """Flag each row unless a flagged earlier row claims one of the same numbers."""
    chosen, open_ = np.zeros(len(claims), dtype=bool), np.arange(len(claims))
    taken = np.zeros(claims.max(initial=0) + 1, dtype=bool)
    while len(open_):
        first, turn = np.full(len(taken), len(claims)), open_[:, None]
        np.minimum.at(first, claims[open_], np.broadcast_to(turn, claims[open_].shape))
        winners = open_[(first[claims[open_]] == turn).all(axis=1)]
        chosen[winners], taken[claims[winners]] = True, True
        open_ = open_[~taken[claims[open_]].any(axis=1)]
    return chosen
