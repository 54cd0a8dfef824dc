"""Lattices with barriers laid along their edges, made without the mesher."""

import numpy as np

from meshes._mesh import Mesh


def lattice(width, height, size):
    """A rectangle of right triangles, whose corner is the origin."""
    columns, rows = round(width / size), round(height / size)
    x, y = np.meshgrid(np.linspace(0, width, columns + 1), np.linspace(0, height, rows + 1))
    node = np.arange(x.size).reshape(x.shape)
    a, b, c, d = (
        part.ravel() for part in (node[:-1, :-1], node[:-1, 1:], node[1:, 1:], node[1:, :-1])
    )
    rim = np.concatenate([node[0, :-1], node[:-1, -1], node[-1, :0:-1], node[:0:-1, 0]])
    cells = np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
    border = np.column_stack([rim, np.roll(rim, -1)])
    return Mesh(np.column_stack([x.ravel(), y.ravel()]), cells, {"border": border})


def edges_along(mesh, start, end):
    """The edges of a lattice on a level or upright segment."""
    low, high = np.minimum(start, end) - 1e-9, np.maximum(start, end) + 1e-9
    nodes = np.flatnonzero(((mesh.points >= low) & (mesh.points <= high)).all(axis=1))
    return np.column_stack([nodes[:-1], nodes[1:]])


def laying_barriers(spec, tensor=None, road_diffusion=True):
    """In place of the mesher: a lattice with a rectangle's listed barriers, level or upright."""
    (_, width), (_, height) = spec.bounds
    mesh = lattice(width, height, spec.size)
    mesh.boundaries["bottom"] = edges_along(mesh, (0, 0), (width, 0))
    mesh.boundaries["right"] = edges_along(mesh, (width, 0), (width, height))
    for barrier in spec.barriers or []:
        laid = mesh.barriers.get(barrier.barrier_class, np.empty((0, 2), dtype=int))
        mesh.barriers[barrier.barrier_class] = np.vstack([laid, edges_along(mesh, *barrier.points)])
    return mesh
