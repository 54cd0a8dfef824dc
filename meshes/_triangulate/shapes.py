"""Meshes of an interval, a rectangle, a disc or a box, fitted to a diffusion tensor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epifield._errors import InputError
from meshes._geometry.arrays import LATTICE_DENSITY, Floats, SizeFunction, norm, unit
from meshes._geometry.topology import renumbering
from meshes._mesh import Mesh
from meshes._subdivide import subdivide
from meshes._triangulate.borders import ellipse_border, parallelogram_border
from meshes._triangulate.faces import FIELD, LABEL, NO_ZONE, Faces
from meshes._triangulate.filling import Wanted, fill_faces
from meshes._triangulate.lattice import SIDE_NAMES, lattice_mesh
from meshes._triangulate.metric import Metric, Tensor, is_diagonal, isotropic_map
from meshes._triangulate.report import unfitted_notes
from meshes._triangulate.signs import mend_signs
from meshes._triangulate.sketch import Mark
from meshes._triangulate.spacing import divide, divide_edges
from meshes._triangulate.triangles import Triangles

_HALVED_FROM = 5_000
_UNIT_SQUARE = np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])
_UNIT_CIRCLE = np.column_stack([f(np.arange(16) * np.pi / 8) for f in (np.cos, np.sin)])
DIMENSIONS = {"interval": 1, "rectangle": 2, "disc": 2, "box": 3}


def mesh_shape(
    shape: str,
    bounds: Sequence[Sequence[float]],
    size: float | SizeFunction,
    tensor: Tensor = None,
) -> Mesh:
    """Mesh a shape so that the P1 stiffness matrix of the tensor D is an M-matrix.

    Args:
        shape: "interval", "rectangle", "disc" (the largest one centred in the bounds) or "box".
        bounds: [low, high] for each axis.
        size: The edge length along the direction of least diffusion, or a function that gives
            it at an (n, dimension) array of points. In a box each slab has its least size.
        tensor: D. In a box it must be diagonal, and only in the plane may it vary.
    """
    job = Shape.checked(shape, bounds, size, tensor)
    if job.is_lattice:
        mesh = lattice_mesh([job.axis(axis) for axis in range(len(job.low))])
    else:
        mesh = _mesh_plane(job)
    counts = {"shape": shape, "nodes": len(mesh.points), "cells": len(mesh.cells)}
    mesh.report = counts | {"notes": mesh.report.get("notes", [])}
    return mesh


def estimate_shape_nodes(
    shape: str,
    bounds: Sequence[Sequence[float]],
    size: float | SizeFunction,
    tensor: Tensor = None,
) -> int:
    """About how many nodes `mesh_shape` would make, without making them."""
    return Shape.checked(shape, bounds, size, tensor).estimate()


@dataclass(frozen=True)
class Shape:
    name: str
    low: Floats
    high: Floats
    size: float | SizeFunction
    metric: Metric

    @classmethod
    def checked(
        cls,
        name: str,
        bounds: Sequence[Sequence[float]],
        size: float | SizeFunction,
        tensor: Tensor,
    ) -> "Shape":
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
        if dimension == 2:
            return cls(name, low, high, size, Metric.of(tensor))
        mapping = isotropic_map(tensor, dimension)
        if name == "box" and not is_diagonal(mapping):
            raise InputError(
                "A box can be fitted only to a diffusion tensor whose axes are those of the box. "
                "Turn the coordinates so that the tensor is diagonal."
            )
        return cls(name, low, high, size, Metric(mapping))

    @property
    def is_lattice(self) -> bool:
        if self.name == "rectangle":
            mapping = self.metric.constant
            return mapping is not None and is_diagonal(mapping) and not callable(self.size)
        return self.name != "disc"

    @property
    def middle(self) -> Floats:
        return (self.low + self.high) / 2

    def inside(self, points: Floats) -> Floats:
        """Move points that lie outside the shape on to its edge."""
        points = np.clip(points, self.low, self.high)
        if self.name == "disc":
            reach = norm((points - self.middle) / (self.high - self.middle)).clip(1)
            points = self.middle + (points - self.middle) / reach[:, None]
        return points

    def sizes(self, points: Floats) -> Floats:
        """The checked size at the points; those outside the shape take it from its edge."""
        points = self.inside(points)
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
        assert self.metric.constant is not None
        return sizes.reshape(len(sizes), -1).min(axis=1) / self.metric.constant[axis, axis]

    def steps(self, axis: int) -> float:
        steps = (self.high[axis] - self.low[axis]) * np.mean(1 / self.profile(axis))
        return max(1.0, np.ceil(steps * (1 - 1e-12)))

    def axis(self, axis: int) -> Floats:
        if not callable(self.size):
            return np.linspace(self.low[axis], self.high[axis], int(self.steps(axis)) + 1)
        sizes = self.profile(axis)
        return divide(np.linspace(self.low[axis], self.high[axis], len(sizes)), sizes)

    def estimate(self) -> int:
        with np.errstate(over="ignore"):
            if self.is_lattice:
                count = np.prod([self.steps(axis) + 1.0 for axis in range(len(self.low))])
            else:
                density, extent = 1 / self.sizes(self.grid(300)), self.high - self.low
                maps = self.metric.maps_at(self.inside(self.grid(20)))
                area = extent.prod() * np.linalg.det(maps).mean()
                perimeter = 2 * norm(np.diag(extent) @ maps).mean(axis=0).sum()
                count = LATTICE_DENSITY * area * np.mean(density**2)
                count += perimeter * density.mean() / 2
                count *= np.pi / 4 if self.name == "disc" else 1.0
        return math.ceil(min(count, 1e18))

    def on_rim(self, points: Floats) -> Floats:
        """Move points from a disc's chords on to its circle."""
        if self.name != "disc":
            return points
        return self.middle + (self.high - self.middle) * unit(points - self.middle)


def _mesh_plane(job: Shape) -> Mesh:
    """gmsh fills the shape with cells of twice the size if they are many, and they are halved.

    Halving keeps their shapes, and is much quicker.
    """
    halved = job.estimate() > _HALVED_FROM
    factor = 2.0 if halved else 1.0

    def size(points: Floats) -> Floats:
        return factor * job.sizes(points)

    border = _border(job, size)
    ring = np.column_stack([np.arange(len(border)), np.roll(np.arange(len(border)), -1)])
    zeros, label = np.zeros(len(border), dtype=np.int64), np.array([(0, NO_ZONE, FIELD)], LABEL)
    faces = Faces(border, size(border), label, ring, zeros, zeros + Mark.PLAIN, zeros)
    wanted = Wanted(size, np.inf if callable(job.size) else 0.0, job.metric)
    filled = fill_faces(faces, wanted, np.empty((0, 2)))
    mesh = Mesh(filled.points, filled.cells, {"border": ring})
    mesh = subdivide(mesh) if halved else mesh
    ring, on_border = mesh.boundaries["border"], job.on_rim if job.name == "disc" else None
    is_free = ~np.isin(np.arange(len(mesh.points)), ring)
    if on_border:
        mesh.points[~is_free] = on_border(mesh.points[~is_free])
    marks, labels = np.full(len(ring), Mark.PLAIN), label.repeat(len(mesh.cells))
    mappings = None if job.metric.is_isotropic else wanted.maps_at
    triangles = Triangles(
        mesh.points, mesh.cells, labels, ring, marks, is_free, mappings, on_border
    )
    mend_signs(triangles)
    kept, number = renumbering(triangles.cells, len(triangles.points))
    mesh = Mesh(
        triangles.points[kept], number[triangles.cells], {"border": number[triangles.fixed]}
    )
    if job.name == "rectangle":
        tag_sides(mesh, job.low, job.high)
    mesh.report["notes"] = unfitted_notes(filled.unfitted_area)
    return mesh


def _border(job: Shape, size: SizeFunction) -> Floats:
    """Anticlockwise nodes round the shape, evenly spaced as diffusion sees them."""
    half, mapping = job.high - job.middle, job.metric.constant
    if mapping is None:
        corners = _UNIT_SQUARE if job.name == "rectangle" else _UNIT_CIRCLE
        return job.on_rim(_divided(job.middle + half * corners, size, job.metric))
    inverse = np.linalg.inv(mapping)

    def mapped_size(mapped: Floats) -> Floats:
        return size(job.middle + mapped @ inverse)

    if job.name == "rectangle":
        border = parallelogram_border((half * _UNIT_SQUARE) @ mapping, mapped_size)
    else:
        scales, directions = np.linalg.eigh(mapping)
        directions[:, 1] *= np.sign(np.linalg.det(directions))
        border = ellipse_border(half[0] * (directions * scales).T, mapped_size)
    return job.middle + border @ inverse


def _divided(corners: Floats, size: SizeFunction, metric: Metric) -> Floats:
    ends = np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)
    along = ends[:, 1] - ends[:, 0]
    side, points = divide_edges(ends, lambda at, side: size(at) * metric.stretch(at, along[side]))
    return np.insert(points, np.searchsorted(side, np.arange(len(corners))), corners, axis=0)


def tag_sides(mesh: Mesh, low: Floats, high: Floats) -> None:
    """Name the sides of a rectangle, and put their nodes exactly on them."""
    facets = mesh.boundaries["border"]
    for axis in range(2):
        for name, end in zip(SIDE_NAMES[axis], (low[axis], high[axis]), strict=True):
            on_side = np.abs(mesh.points[:, axis] - end) < 1e-9 * (high - low).max()
            mesh.points[on_side, axis] = end
            mesh.boundaries[name] = facets[on_side[facets].all(axis=1)]
