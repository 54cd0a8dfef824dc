"""Placing nodes: along lines, over areas, and never too near each other."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from meshes._triangulate.arrays import Flags, Floats, SizeFunction, norm

Reaches = Callable[[Floats, float], Flags]
"""Whether the domain may come within a distance of each point."""

_QUARTERS = np.array([[-1.0, -1.0], [1.0, -1.0], [-1.0, 1.0], [1.0, 1.0]]) / 4
_LATTICES_PER_OCTAVE = 3


def quarter(centres: Floats, side: float) -> Floats:
    """The centres of the four quarters of each square."""
    return (centres[:, None] + side * _QUARTERS).reshape(-1, 2)


def divide(positions: Floats, sizes: Floats, least: int = 1) -> Floats:
    """Positions from first to last, ends included, spaced as the `sizes` sampled along them."""
    steps = np.diff(positions) * (1 / sizes[1:] + 1 / sizes[:-1]) / 2
    count = np.concatenate([[0.0], np.cumsum(steps)])
    pieces = max(least, round(count[-1]), int(np.ceil(count[-1] / 1.25)))
    return np.interp(np.linspace(0, count[-1], pieces + 1), count, positions)


def thin(points: Floats, spacing: Floats) -> Flags:
    """Keep each point unless a kept earlier one has it within that one's `spacing`."""
    keep = np.ones(len(points), dtype=bool)
    if len(points) < 2:
        return keep
    tree = KDTree(points)
    crowded = np.flatnonzero(tree.query(points, k=2)[0][:, 1] < spacing)
    neighbours = tree.query_ball_point(points[crowded], spacing[crowded])
    for point, others in zip(crowded.tolist(), neighbours, strict=True):
        if keep[point]:
            for other in others:
                if other > point:
                    keep[other] = False
    return keep


def clear_of(points: Floats, centres: Floats, radii: Floats) -> Flags:
    """Whether each point lies outside the discs nearest to it."""
    if not len(centres) or not len(points):
        return np.ones(len(points), dtype=bool)
    distance, disc = KDTree(centres).query(points, k=4, distance_upper_bound=radii.max())
    return np.asarray((distance >= np.append(radii, 0.0)[disc]).all(axis=1))


def clear_of_edges(points: Floats, edges: Floats, margin: float = 1.15) -> Flags:
    """Whether each point sees the (edges, 2, 2) under acute angles, so that they stay Delaunay."""
    return clear_of(points, edges.mean(axis=1), margin * norm(edges[:, 1] - edges[:, 0]) / 2)


def fill(low: Floats, high: Floats, size: SizeFunction, reaches: Reaches) -> tuple[Floats, Floats]:
    """Nodes over the part of a box that the domain reaches, and the size at each.

    A quadtree follows the size. Each leaf takes its nodes from the equilateral lattice of its
    size, so that the lattice is perfect wherever the size is constant.
    """
    side = float((high - low).max())
    middle = (low + high) / 2
    centres = middle[None]
    leaves = []
    while len(centres):
        centres = centres[reaches(centres, side * 0.71)]
        if not len(centres):
            break
        sizes = size(centres)
        # The least depth lets no small patch of fine size hide between a few large leaves.
        is_leaf = (side <= 1.4 * sizes) & (32 * side <= (high - low).max())
        leaves.append((centres[is_leaf] - middle, sizes[is_leaf], np.full(is_leaf.sum(), side)))
        centres, side = quarter(centres[~is_leaf], side), side / 2
    centres, sizes, sides = (np.concatenate(column) for column in zip(*leaves, strict=True))
    if not len(centres):
        return centres, sizes
    steps = np.round(np.log2(sizes / sizes.max()) * _LATTICES_PER_OCTAVE)
    spacing = sizes.max() * 2 ** (steps / _LATTICES_PER_OCTAVE)
    points, leaf = _lattice_points(centres, sides, spacing)
    order = np.argsort(spacing[leaf], kind="stable")
    points, leaf = points[order], leaf[order]
    keep = thin(points, 0.5 * spacing[leaf])
    return points[keep] + middle, sizes[leaf[keep]]


def _lattice_points(centres: Floats, sides: Floats, spacing: Floats) -> tuple[Floats, np.ndarray]:
    """The points of each square's own lattice that lie in it, and the square of each."""
    # The odd shift keeps lattice points off the squares' sides, where rounding would lose them.
    shift = 1e-3 * np.pi * spacing[:, None]
    low, high = centres - sides[:, None] / 2 + shift, centres + sides[:, None] / 2 + shift
    height = spacing * 3**0.5 / 2
    points, squares = [], []
    for row_step in range(2):
        row = np.ceil(low[:, 1] / height) + row_step
        stagger = row % 2 / 2
        for column_step in range(2):
            x = (np.ceil(low[:, 0] / spacing - stagger) + column_step + stagger) * spacing
            within = np.flatnonzero((x < high[:, 0]) & (row * height < high[:, 1]))
            points.append(np.column_stack([x, row * height])[within])
            squares.append(within)
    return np.concatenate(points), np.concatenate(squares)
