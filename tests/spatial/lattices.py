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
