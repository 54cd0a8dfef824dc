"""Meshes of a bare interval, rectangle, disc or box."""

import math
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._formula import parse_formula
from meshes._limits import check_nodes
from meshes._mesh import Mesh
from meshes._projection import Array
from meshes._region import Sizes
from meshes._scales import rounded
from meshes._spec import MeshSpec
from meshes._triangulate.metric import Tensor
from meshes._triangulate.shapes import Shape, estimate_shape_nodes, mesh_shape

# The default number of cells along a shape's mean side, by its dimension.
_CELLS_A_SIDE = {1: 400, 2: 40, 3: 16}


def plain_shape(spec: MeshSpec, tensor: Tensor) -> Mesh:
    shape, bounds, size = spec.shape, spec.bounds, spec.size
    assert shape is not None and bounds is not None
    if size is None:
        side = math.prod(high - low for low, high in bounds) ** (1 / len(bounds))
        size = rounded(side / _CELLS_A_SIDE[len(bounds)])

    def scaled(factor: float) -> Any:
        if isinstance(size, float):
            return size * factor / spec.refine
        return lambda points: _sizes_at(size, points) * factor / spec.refine

    check_nodes(
        spec,
        lambda factor: estimate_shape_nodes(shape, bounds, scaled(factor), tensor),
        lambda factor: size_advice(size, factor),
    )
    return mesh_shape(shape, bounds, scaled(1.0), tensor)


def size_advice(size: float | str, factor: float) -> str:
    if isinstance(size, str):
        return f'size = "{rounded(factor):g} * ({size})"'
    return f"size = {rounded(factor * size):g}"


def formula_sizes(spec: MeshSpec, grading: float) -> Sizes:
    """Return the sizes of a rectangle or disc whose `size` is a formula, before `refine`."""
    formula = spec.size
    assert isinstance(formula, str) and spec.shape is not None and spec.bounds is not None
    shape = Shape.checked(spec.shape, spec.bounds, lambda points: _sizes_at(formula, points), None)
    sampled = shape.sizes(shape.grid(100))
    return Sizes(float(sampled.max()), float(sampled.min()), grading, shape.sizes)


def _sizes_at(formula: str, points: Array) -> Array:
    values = parse_formula(formula, "size").evaluate(dict(zip("xyz", points.T, strict=False)))
    sizes = np.broadcast_to(values, len(points)).astype(float)
    for index in np.flatnonzero(~(np.isfinite(sizes) & (sizes > 0))):
        place = ", ".join(f"{coordinate:g}" for coordinate in points[index])
        raise InputError(f"size: the formula gives {sizes[index]:g} at ({place}); it must be > 0.")
    return sizes
