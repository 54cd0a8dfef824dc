"""Unstructured meshes of parallelograms and ellipses, with no negative P1 edge weight."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from meshes._triangulate.arrays import (
    Flags,
    Floats,
    Indices,
    SizeFunction,
    arc_lengths,
    dot,
    interpolate,
    norm,
    unit,
)
from meshes._triangulate.scatter import Reaches, clear_of, clear_of_edges, divide, fill
from meshes._triangulate.triangulation import FIELD, OUTSIDE, Triangulation

Curve = Callable[[Floats], Floats]
_SAMPLES = 4001


def parallelogram_border(corners: Floats, size: SizeFunction) -> Floats:
    """Nodes round four anticlockwise corners."""
    starts = [_wedge(corners, corner, size) for corner in range(4)]
    places = []
    for side in range(4):
        start, end = corners[side], corners[(side + 1) % 4]
        length = float(norm(end - start))
        head, tail = starts[side], length - starts[(side + 1) % 4][::-1]
        samples = np.linspace(head[-1], tail[0], _SAMPLES)
        middle = divide(samples, size(start + samples[:, None] * unit(end - start)))
        places.append(side + np.concatenate([head, middle[1:-1], tail[:-1]]) / length)
    closed = np.vstack([corners, corners[:1]])
    return _split_encroached(
        np.concatenate(places), lambda at: interpolate(at, np.arange(5.0), closed)
    )


def _wedge(corners: Floats, corner: int, size: SizeFunction) -> Floats:
    """Distances from a corner at which both its sides have a node.

    In an acute corner, equal distances give isosceles cells. The first is where the wedge is
    nearly a cell wide, so that no short edge crosses it.
    """
    legs = corners[[corner - 1, (corner + 1) % 4]] - corners[corner]
    directions = unit(legs)
    distances = [0.0]
    if dot(directions[0], directions[1]) > 1e-9:
        opening, reach = norm(directions[0] - directions[1]), norm(legs).min()
        step = size(corners[corner][None])[0]
        distance = min(max(1.0, 0.7 / opening) * step, 0.5 * reach)
        while distance <= max(reach - 0.6 * step, 0.5 * reach):
            distances.append(distance)
            if distance * opening > 1.5 * step:
                break
            step = size(corners[corner] + distance * directions).min()
            distance += step
    return np.array(distances)


def ellipse_border(axes: Floats, size: SizeFunction) -> Floats:
    """Nodes round the ellipse cos θ·axes[0] + sin θ·axes[1], from θ = 0."""

    def curve(quarters: Floats) -> Floats:
        return np.column_stack([np.cos(quarters * np.pi / 2), np.sin(quarters * np.pi / 2)]) @ axes

    samples = np.linspace(0, 1, _SAMPLES)
    places = []
    for quarter in range(4):
        line = curve(quarter + samples)
        along = arc_lengths(line)
        places.append(np.interp(divide(along, size(line), 2), along, quarter + samples)[:-1])
    return _split_encroached(np.concatenate(places), curve)


def _split_encroached(places: Floats, curve: Curve) -> Floats:
    """Halve the edges of a closed curve on [0, 4] that a node of it sees at an obtuse angle."""
    for _ in range(20):
        nodes = curve(places)
        following = np.roll(nodes, -1, axis=0)
        nearest = KDTree(nodes).query((nodes + following) / 2)[0]
        encroached = nearest < norm(following - nodes) / 2 * (1 - 1e-9)
        if not encroached.any():
            break
        halves = (places + np.append(places[1:], 4.0)) / 2
        places = np.sort(np.concatenate([places, halves[encroached]]))
    return curve(places)


def mesh_convex(border: Floats, size: SizeFunction, reaches: Reaches) -> tuple[Floats, Indices]:
    """Points and cells within a convex border, whose nodes come first."""
    inner, inner_sizes = fill(border.min(axis=0), border.max(axis=0), size, reaches)
    border_sizes = size(border)
    edges = np.stack([border, np.roll(border, -1, axis=0)], axis=1)
    keep = reaches(inner, 0.0) & clear_of_edges(inner, edges)
    keep &= clear_of(inner, border, 0.6 * border_sizes)
    mesh = Triangulation.of(np.vstack([border, inner[keep]]))
    nodes = len(border) + keep.sum()
    mesh.labels[:] = np.where(mesh.cells.max(axis=1) < nodes, FIELD, OUTSIDE)
    free: Flags = np.zeros(len(mesh.points), dtype=bool)
    free[len(border) : nodes] = True
    mesh.smooth(free, np.concatenate([border_sizes, inner_sizes[keep], np.ones(4)]))
    mesh.sharpen(free.astype(np.int64))
    return mesh.points[:nodes], mesh.cells[mesh.labels == FIELD]
