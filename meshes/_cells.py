"""Measures of a mesh's cells and nodes."""

import math

import numpy as np
import shapely

from meshes._mesh import Mesh
from meshes._projection import Array


def cell_measures(mesh: Mesh) -> Array:
    corners = mesh.points[mesh.cells]
    edges = corners[:, 1:] - corners[:, :1]
    return np.abs(np.linalg.det(edges)) / math.factorial(edges.shape[1])


def node_weights(mesh: Mesh) -> Array:
    """Return the lumped mass: each cell's measure, shared equally among its corners."""
    corners = mesh.cells.shape[1]
    shares = np.repeat(cell_measures(mesh) / corners, corners)
    return np.bincount(mesh.cells.ravel(), shares, len(mesh.points)).astype(float)


def triangles(mesh: Mesh) -> np.ndarray:
    return shapely.polygons(mesh.points[mesh.cells])
