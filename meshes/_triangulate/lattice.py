"""Structured meshes of intervals, rectangles and boxes."""

from itertools import permutations

import numpy as np

from meshes._geometry.arrays import Floats, Indices
from meshes._mesh import Mesh

SIDE_NAMES = (("left", "right"), ("bottom", "top"), ("front", "back"))


def lattice_mesh(axes: list[Floats]) -> Mesh:
    """Kuhn's simplices on a product of axes. None has an obtuse angle between two faces."""
    shape = [len(axis) for axis in axes]
    points = np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1).reshape(-1, len(axes))
    numbers = np.arange(len(points)).reshape(shape)
    boundaries = {
        name: _simplices(np.take(numbers, end, axis=axis))
        for axis in range(len(axes))
        for name, end in zip(SIDE_NAMES[axis], (0, -1), strict=True)
    }
    border = np.concatenate(list(boundaries.values()))
    return Mesh(points, _simplices(numbers), {"border": border, **boundaries})


def _simplices(numbers: Indices) -> Indices:
    """One positively oriented simplex for each path along the edges across each brick."""
    dimension = np.ndim(numbers)
    if dimension == 0:
        return np.array([[numbers]])
    paths = list(permutations(range(dimension)))
    cells = np.empty((*(n - 1 for n in numbers.shape), len(paths), dimension + 1), dtype=np.int64)
    for index, path in enumerate(paths):
        corners = list(range(dimension + 1))
        if np.linalg.det(np.eye(dimension)[list(path)]) < 0:
            corners[:2] = 1, 0
        for steps, corner in enumerate(corners):
            window = [slice(1, None) if k in path[:steps] else slice(-1) for k in range(dimension)]
            cells[..., index, corner] = numbers[tuple(window)]
    return cells.reshape(-1, dimension + 1)
