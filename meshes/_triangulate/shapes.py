"""Meshes of an interval, a rectangle, a disc or a box, fitted to a constant diffusion tensor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from epifield._errors import InputError
from meshes._mesh import Mesh
from meshes._triangulate.arrays import LATTICE_DENSITY, Flags, Floats, SizeFunction, norm
from meshes._triangulate.convex import ellipse_border, mesh_convex, parallelogram_border
from meshes._triangulate.lattice import SIDE_NAMES, lattice_mesh
from meshes._triangulate.metric import is_diagonal, isotropic_map
from meshes._triangulate.scatter import divide
from meshes._triangulate.topology import outer_facets

DIMENSIONS = {"interval": 1, "rectangle": 2, "disc": 2, "box": 3}


def mesh_shape(
    shape: str,
    bounds: Sequence[Sequence[float]],
    size: float | SizeFunction,
    tensor: ArrayLike | None = None,
) -> Mesh:
    """Mesh a shape so that the P1 stiffness matrix of the tensor D is an M-matrix.

    Args:
        shape: "interval", "rectangle", "disc" (the largest one centred in the bounds) or "box".
        bounds: [low, high] for each axis.
        size: The edge length along the direction of least diffusion, or a function that gives
            it at an (n, dimension) array of points. In a box each slab has its least size.
        tensor: D as a matrix; isotropic if None. In a box it must be diagonal.
    """
    job = _Shape.checked(shape, bounds, size, tensor)
    if job.is_lattice:
        mesh = lattice_mesh([job.axis(axis) for axis in range(len(job.low))])
    else:
        mesh = _mesh_disc(job) if shape == "disc" else _mesh_rectangle(job)
    mesh.report = {"shape": shape, "nodes": len(mesh.points), "cells": len(mesh.cells), "notes": []}
    return mesh


def estimate_shape_nodes(
    shape: str,
    bounds: Sequence[Sequence[float]],
    size: float | SizeFunction,
    tensor: ArrayLike | None = None,
) -> int:
    """About how many nodes `mesh_shape` would make, without making them."""
    job = _Shape.checked(shape, bounds, size, tensor)
    with np.errstate(over="ignore"):
        if job.is_lattice:
            count = np.prod([job.steps(axis) + 1.0 for axis in range(len(job.low))])
        else:
            density = 1 / job.sizes(job.grid(300))
            extent = job.high - job.low
            area = extent.prod() * np.linalg.det(job.mapping)
            perimeter = 2 * norm(np.diag(extent) @ job.mapping).sum()
            count = LATTICE_DENSITY * area * np.mean(density**2) + perimeter * density.mean() / 2
            count *= np.pi / 4 if shape == "disc" else 1.0
    return math.ceil(min(count, 1e18))


@dataclass(frozen=True)
class _Shape:
    name: str
    low: Floats
    high: Floats
    size: float | SizeFunction
    mapping: Floats

    @classmethod
    def checked(
        cls,
        name: str,
        bounds: Sequence[Sequence[float]],
        size: float | SizeFunction,
        tensor: ArrayLike | None,
    ) -> "_Shape":
        if name not in DIMENSIONS:
            raise InputError(f"Unknown shape {name!r}: choose from {', '.join(DIMENSIONS)}.")
        dimension = DIMENSIONS[name]
        if len(bounds) != dimension or any(len(pair) != 2 for pair in bounds):
            raise InputError(f"The bounds of the {name} must be {dimension} × [low, high].")
        low, high = np.array(bounds, dtype=float).T
        if not (np.isfinite([low, high]).all() and (low < high).all()):
            raise InputError(f"The bounds of the {name} must be finite, each low below its high.")
        if name == "disc":
            middle, radius = (low + high) / 2, (high - low).min() / 2
            low, high = middle - radius, middle + radius
        mapping = isotropic_map(tensor, dimension)
        if name == "box" and not is_diagonal(mapping):
            raise InputError(
                "A box can be fitted only to a diffusion tensor whose axes are those of the box. "
                "Turn the coordinates so that the tensor is diagonal."
            )
        return cls(name, low, high, size, mapping)

    @property
    def is_lattice(self) -> bool:
        if self.name == "rectangle":
            return is_diagonal(self.mapping) and not callable(self.size)
        return self.name != "disc"

    @property
    def middle(self) -> Floats:
        return (self.low + self.high) / 2

    def sizes(self, points: Floats) -> Floats:
        """The checked size at the points; those outside the shape take it from its edge."""
        points = np.clip(points, self.low, self.high)
        if self.name == "disc":
            reach = norm((points - self.middle) / (self.high - self.middle)).clip(1)
            points = self.middle + (points - self.middle) / reach[:, None]
        given = self.size(points) if callable(self.size) else self.size
        sizes = np.broadcast_to(np.asarray(given, dtype=float), len(points))
        wrong = np.flatnonzero(~(np.isfinite(sizes) & (sizes > 0)))
        if len(wrong):
            place = ", ".join(f"{value:g}" for value in points[wrong[0]])
            where = f" at ({place})" if callable(self.size) else ""
            raise InputError(f"The mesh size must be positive, but is {sizes[wrong[0]]:g}{where}.")
        return sizes

    def grid(self, counts: int | list[int]) -> Floats:
        axes = map(np.linspace, self.low, self.high, np.broadcast_to(counts, len(self.low)))
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(self.low))

    def profile(self, axis: int) -> Floats:
        """The least size in evenly spaced slabs across an axis, as a length along it."""
        counts = [21] * len(self.low)
        counts[axis] = (100_001 if len(counts) == 1 else 501) if callable(self.size) else 2
        sizes = np.moveaxis(self.sizes(self.grid(counts)).reshape(counts), axis, 0)
        return sizes.reshape(len(sizes), -1).min(axis=1) / self.mapping[axis, axis]

    def steps(self, axis: int) -> float:
        steps = (self.high[axis] - self.low[axis]) * np.mean(1 / self.profile(axis))
        return max(1.0, np.ceil(steps * (1 - 1e-12)))

    def axis(self, axis: int) -> Floats:
        if not callable(self.size):
            return np.linspace(self.low[axis], self.high[axis], int(self.steps(axis)) + 1)
        sizes = self.profile(axis)
        return divide(np.linspace(self.low[axis], self.high[axis], len(sizes)), sizes)

    def unmapped(self, mapped: Floats) -> Floats:
        return self.middle + mapped @ np.linalg.inv(self.mapping)

    def mapped_sizes(self, mapped: Floats) -> Floats:
        return self.sizes(self.unmapped(mapped))


def _mesh_rectangle(job: _Shape) -> Mesh:
    half = job.high - job.middle
    stretch = norm(np.linalg.inv(job.mapping))

    def reaches(mapped: Floats, distance: float) -> Flags:
        offsets = np.abs(job.unmapped(mapped) - job.middle)
        return np.asarray((offsets < half + distance * stretch).all(axis=1))

    corners = (half * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])) @ job.mapping
    border = parallelogram_border(corners, job.mapped_sizes)
    mapped, cells = mesh_convex(border, job.mapped_sizes, reaches)
    points, facets = job.unmapped(mapped), outer_facets(cells)
    boundaries = {"border": facets}
    for axis in range(2):
        for name, end in zip(SIDE_NAMES[axis], (job.low[axis], job.high[axis]), strict=True):
            on_side = np.abs(points[:, axis] - end) < 1e-9 * half.max()
            points[on_side, axis] = end
            boundaries[name] = facets[on_side[facets].all(axis=1)]
    return Mesh(points, cells, boundaries)


def _mesh_disc(job: _Shape) -> Mesh:
    radius = job.high[0] - job.middle[0]
    scales, directions = np.linalg.eigh(job.mapping)
    directions[:, 1] *= np.sign(np.linalg.det(directions))

    def reaches(mapped: Floats, distance: float) -> Flags:
        return norm(job.unmapped(mapped) - job.middle) < radius + distance / scales[0]

    border = ellipse_border(radius * (directions * scales).T, job.mapped_sizes)
    mapped, cells = mesh_convex(border, job.mapped_sizes, reaches)
    return Mesh(job.unmapped(mapped), cells, {"border": outer_facets(cells)})
