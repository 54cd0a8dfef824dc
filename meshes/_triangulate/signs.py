"""The last pass over gmsh's triangles, which gives every edge's P1 weight the right sign.

An edge that may be flipped is, if its weight is negative. One that must stay is mended instead:
the node that faces it at an obtuse angle is pushed away, or else the edge is split.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from meshes._triangulate.arrays import Flags, Floats, Indices, norm
from meshes._triangulate.faces import FIELD, LABEL
from meshes._triangulate.sketch import Mark
from meshes._triangulate.topology import areas, cotangents, edge_keys, sides, twins

_ROUNDING = 1e-10
# The cotangent of 107°.
_BARELY_OBTUSE = -0.3
_MOST_FLIP_ROUNDS, _MOST_MENDING_ROUNDS, _PUSHING_ROUNDS = 200, 24, 3

Mappings = Callable[[Floats, Indices], Floats]
"""The (n, 2, 2) maps under which diffusion is isotropic, at some points and on their ground."""


@dataclass
class Triangles:
    """Anticlockwise cells, with the edges that must stay.

    Attributes:
        labels: The `LABEL` of each cell.
        fixed, marks: The edges that must stay, and the `Mark` of each.
        is_free: Whether each node may be moved.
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
        assert self.labels.dtype == LABEL
        is_turned = areas(self.points, self.cells) < 0
        self.cells[is_turned] = self.cells[is_turned, ::-1]

    def is_soft(self) -> Flags:
        """Flag the nodes that only a patch's outline holds, which is no more than a convention."""
        soft = np.zeros(len(self.points), dtype=bool)
        soft[self.fixed] = True
        soft[self.fixed[self.marks != Mark.PATCH]] = False
        return soft

    def mend_signs(self, around: Indices | None = None, last_resort: bool = True) -> Indices:
        """Mend all edges, and return the nodes that still face one at an obtuse angle.

        Args:
            around: The only nodes whose cells have changed since the last call.
            last_resort: Split an edge even if the node in its way is free, and could be removed.
        """
        self._flip(np.arange(len(self.cells)) if around is None else self._two_rings(around))
        for round_ in range(_MOST_MENDING_ROUNDS):
            corners = self._obtuse_corners()
            touched = self.cells[corners // 3]
            is_pushing = round_ % (_PUSHING_ROUNDS + 1) < _PUSHING_ROUNDS
            pinned = corners[last_resort | ~self.is_free[self.cells.ravel()[corners]]]
            if not len(corners):
                break
            if not (
                (is_pushing and self._push(corners)) or self._absorb(pinned) or self._split(pinned)
            ):
                break
            self._flip(self._two_rings(touched))
        return np.asarray(self.cells.ravel()[corners])

    def _edge_faced_by(self, corners: Indices) -> Indices:
        """The number of the fixed edge that each corner faces."""
        keys = edge_keys(self.fixed)
        order = np.argsort(keys)
        return order[np.searchsorted(keys, edge_keys(_faced_by(self.cells, corners)), sorter=order)]

    def _beyond(self, corners: Indices) -> Indices:
        """The corner that faces each from the next cell; itself, on the border."""
        near = self.cells_at(_faced_by(self.cells, corners))
        twin = twins(self.cells[near])[3 * np.searchsorted(near, corners // 3) + corners % 3]
        return np.where(twin >= 0, 3 * near[twin // 3] + twin % 3, corners)

    def _absorb(self, corners: Indices) -> int:
        """Where the edge is a patch's outline, let the patch take both its cells and flip it."""
        corners = corners[self.marks[self._edge_faced_by(corners)] == Mark.PATCH]
        pairs = np.column_stack([corners, self._beyond(corners)]) // 3
        pairs = pairs[first_claims(pairs)]
        ground = self.labels["ground"]
        lower, higher = np.sort(ground[pairs]).T
        ground[pairs] = np.where(lower == FIELD, higher, lower)[:, None]
        near = self.cells_at(self.cells[pairs])
        edges, twin = sides(self.cells[near]), twins(self.cells[near])
        is_outline = ground[near].repeat(3) != ground[near[twin // 3]]
        own = np.repeat(np.isin(near, pairs), 3) & (twin >= 0)
        outline = edges[own & is_outline]
        stays = (self.marks != Mark.PATCH) | ~np.isin(edge_keys(self.fixed), edge_keys(edges[own]))
        fixed = np.vstack([self.fixed[stays], outline])
        once = np.unique(edge_keys(fixed), return_index=True)[1]
        self.marks = np.append(self.marks[stays], np.full(len(outline), Mark.PATCH))[once]
        self.fixed = fixed[once]
        return len(pairs)

    def _is_better_left(self, corners: Indices) -> Flags:
        """A barely obtuse angle in a patch does less harm than the short edge that would mend it."""
        nodes, ground = self._seen_from(corners)[0], self.labels["ground"][corners // 3]
        height = (
            2 * areas(self.points, nodes) / norm(np.diff(self.points[nodes[:, 1:]], axis=1)[:, 0])
        )
        is_barely = self.cotangents(nodes, ground)[::3] > _BARELY_OBTUSE
        return np.asarray((ground >= 0) & (height < self.least_patch_edge) & is_barely)

    def _two_rings(self, nodes: Indices) -> Indices:
        return self.cells_at(self.cells[self.cells_at(nodes)])

    def cells_at(self, nodes: Indices) -> Indices:
        flags = np.zeros(len(self.points), dtype=bool)
        flags[nodes] = True
        first, second, third = self.cells.T
        return np.flatnonzero(flags[first] | flags[second] | flags[third])

    def as_diffusion_sees(self, cells: Indices, ground: Indices) -> Floats:
        """The (cells, 3, 2) corners, in coordinates in which each cell's diffusion is isotropic."""
        corners = self.points[cells]
        if self.mappings is None:
            return corners
        centres = corners.mean(axis=1)
        return (corners - centres[:, None]) @ self.mappings(centres, ground)

    def cotangents(self, cells: Indices, ground: Indices) -> Floats:
        corners = self.as_diffusion_sees(cells, ground).reshape(-1, 2)
        return cotangents(corners, np.arange(len(corners)).reshape(-1, 3))

    def _flip(self, near: Indices) -> None:
        fixed = edge_keys(self.fixed)
        for _ in range(_MOST_FLIP_ROUNDS):
            cells, ground = self.cells[near], self.labels["ground"][near]
            twin, cotangent = twins(cells), self.cotangents(cells, ground)
            weight = cotangent + cotangent[twin]
            bad = np.flatnonzero((weight < -_ROUNDING) & (twin > np.arange(len(twin))))
            bad = bad[~np.isin(edge_keys(_faced_by(cells, bad)), fixed)]
            apex, opposite = cells.ravel()[bad], cells.ravel()[twin[bad]]
            start, end = _faced_by(cells, bad).T
            one, other = (
                np.column_stack([start, opposite, apex]),
                np.column_stack([end, apex, opposite]),
            )
            # Where the tensor varies, the other diagonal may be no better.
            flipped = sum(self.cotangents(new, ground[bad // 3])[::3] for new in (one, other))
            is_convex = np.minimum(areas(self.points, one), areas(self.points, other)) > 0
            better = np.flatnonzero(is_convex & (flipped > weight[bad] + _ROUNDING))
            if not len(better):
                return
            better = better[np.argsort(weight[bad[better]], kind="stable")]
            pairs = np.column_stack([bad, twin[bad]])[better] // 3
            chosen = first_claims(pairs)
            self.cells[near[pairs[chosen, 0]]] = one[better[chosen]]
            self.cells[near[pairs[chosen, 1]]] = other[better[chosen]]
            near = self.cells_at(cells[pairs])

    def _obtuse_corners(self) -> Indices:
        """The corners that may give a fixed edge a negative weight, the worst first.

        The cell beyond makes up for an obtuse angle only if it is sure to diffuse at least as
        fast, as a corridor does beside the field.
        """
        near = self.cells_at(self.fixed)
        cells, labels = self.cells[near], self.labels[near].repeat(3)
        twin, weight = twins(cells), self.cotangents(cells, self.labels["ground"][near])
        keys = edge_keys(sides(cells))
        is_helped = (twin >= 0) & (labels["ground"] == FIELD) & (labels["ground"][twin] != FIELD)
        is_helped &= labels["zone"] == labels["zone"][twin]
        is_helped &= ~np.isin(keys, edge_keys(self.fixed[self.marks >= 0]))
        weight = weight + is_helped * weight[twin].clip(0)
        corners = np.flatnonzero(weight < -_ROUNDING)
        corners = corners[np.isin(keys[corners], edge_keys(self.fixed))]
        corners = corners[np.argsort(weight[corners], kind="stable")]
        return 3 * near[corners // 3] + corners % 3

    def _seen_from(self, corners: Indices) -> tuple[Indices, Floats]:
        """Each corner's cell, starting from that corner: its nodes, and their mapped places."""
        nodes = np.column_stack([self.cells.ravel()[corners], _faced_by(self.cells, corners)])
        return nodes, self.as_diffusion_sees(nodes, self.labels["ground"][corners // 3])

    def _push(self, corners: Indices) -> int:
        """Move free or soft nodes just out of the circle that has their edge as its diameter."""
        apex, is_firm = (
            self.cells.ravel()[corners],
            self.marks[self._edge_faced_by(corners)] != Mark.PATCH,
        )
        corners = corners[self.is_free[apex] | (self.is_soft()[apex] & is_firm)]
        corners = corners[np.unique(self.cells.ravel()[corners], return_index=True)[1]]
        nodes, seen = self._seen_from(corners)
        radius, distance = norm(seen[:, 2] - seen[:, 1]) / 2, norm(seen[:, 0] - seen[:, 1:].mean(1))
        outward = self.points[nodes[:, 0]] - self.points[nodes[:, 1:]].mean(axis=1)
        shifts = np.zeros_like(self.points)
        shifts[nodes[:, 0]] = outward * np.minimum(1.03 * radius / distance - 1, 1.0)[:, None]
        cells = self.cells[self.cells_at(nodes[:, 0])]
        least = 0.3 * areas(self.points, cells)
        while (shrunk := (areas(self.points + shifts, cells) < least) & (least > 0)).any():
            shifts[cells[shrunk]] = 0.0
        self.points += shifts
        return int(shifts.any(axis=1).sum())

    def _split(self, corners: Indices) -> int:
        """Split fixed edges, other than those of lanes, opposite the corners that face them."""
        corners = corners[self.marks[self._edge_faced_by(corners)] > Mark.LANE_MOUTH]
        corners = corners[~self._is_better_left(corners)]
        edge, beyond = self._edge_faced_by(corners), self._beyond(corners)
        chosen = first_claims(np.column_stack([corners, beyond]) // 3)
        corners, beyond, edge = corners[chosen], beyond[chosen], edge[chosen]

        nodes, seen = self._seen_from(corners)
        start, end = self.points[nodes[:, 1:].T]
        places = start + _split_share(seen)[:, None] * (end - start)
        new = len(self.points) + np.arange(len(corners))
        self.points = np.vstack([self.points, self.on_border(places) if self.on_border else places])
        self.is_free = np.append(self.is_free, np.zeros(len(new), dtype=bool))
        self.fixed = np.vstack([self.fixed, np.column_stack([new, self.fixed[edge, 1]])])
        self.fixed[edge, 1], self.marks = new, np.append(self.marks, self.marks[edge])

        has_twin = beyond != corners
        corners, new = np.append(corners, beyond[has_twin]), np.append(new, new[has_twin])
        apex, (start, end) = self.cells.ravel()[corners], _faced_by(self.cells, corners).T
        self.cells[corners // 3] = np.column_stack([apex, start, new])
        self.cells = np.vstack([self.cells, np.column_stack([apex, new, end])])
        self.labels = np.append(self.labels, self.labels[corners // 3])
        return len(edge)


def _split_share(seen: Floats) -> Floats:
    """Where to split the side that faces corner 0 of each triangle, from 0 to 1.

    At the foot of the corner, nodes face each other across a narrow strip, and all is mended at
    once. If that would leave a short edge, the split goes as far from it as keeps the angle acute.
    """
    apex, start, end = (seen[:, k] @ np.array([1, 1j]) for k in range(3))
    relative = (apex - start) / (end - start)
    foot, height = relative.real, np.abs(relative.imag)
    from_end = np.minimum(foot, 1 - foot).clip(1e-12)
    acute = np.minimum(from_end + 0.9 * height**2 / from_end, 0.5)
    from_end = np.where(from_end >= 0.7 * height, from_end, acute)
    return np.where(foot < 0.5, from_end, 1 - from_end)


def _faced_by(cells: Indices, corners: Indices) -> Indices:
    """The two nodes of the side that faces each corner, anticlockwise."""
    return cells[corners[:, None] // 3, (corners[:, None] + np.arange(1, 3)) % 3]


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
