"""Measures of a mesh's cells and nodes."""

import math

import numpy as np
import shapely

from meshes._geometry.arrays import cross
from meshes._mesh import Mesh
from meshes._projection import Array


def cell_measures(mesh: Mesh) -> Array:
    corners = mesh.points.take(mesh.cells, axis=0)
    edges = corners[:, 1:] - corners[:, :1]
    if edges.shape[1] == 2:
        return np.abs(cross(edges[:, 0], edges[:, 1])) / 2
    return np.abs(np.linalg.det(edges)) / math.factorial(edges.shape[1])


def node_weights(mesh: Mesh) -> Array:
    """Return the lumped mass: each cell's measure, shared equally among its corners."""
    corners = mesh.cells.shape[1]
    shares = np.repeat(cell_measures(mesh) / corners, corners)
    return np.bincount(mesh.cells.ravel(), shares, len(mesh.points)).astype(float)


def area_shares(mesh: Mesh) -> Array:
    """Return, for each corner of each cell, the cell's share of that node's lumped mass."""
    return cell_measures(mesh)[:, None] / mesh.cells.shape[1] / node_weights(mesh)[mesh.cells]


def corner_people(mesh: Mesh) -> Array:
    """Return the people of each cell, as they are divided among its corners."""
    assert mesh.population is not None
    shares = area_shares(mesh) if mesh.people_shares is None else mesh.people_shares
    return shares * (mesh.population * node_weights(mesh))[mesh.cells]


def set_people(mesh: Mesh, by_corner: Array) -> None:
    """Give a mesh the population that `corner_people` then returns."""
    at_nodes = np.bincount(mesh.cells.ravel(), by_corner.ravel(), len(mesh.points))
    mesh.population = at_nodes / node_weights(mesh)
    totals = at_nodes[mesh.cells]
    mesh.people_shares = np.divide(by_corner, totals, area_shares(mesh), where=totals > 0)


def zone_report(mesh: Mesh) -> dict[str, dict[str, float]]:
    """Return the measure of each zone's cells, and their people."""
    if mesh.cell_zone is None:
        return {}
    by_cell = {measure_key(mesh): cell_measures(mesh)}
    if mesh.population is not None:
        by_cell["population"] = corner_people(mesh).sum(axis=1)
    sums = {
        key: np.bincount(mesh.cell_zone + 1, values, len(mesh.zones) + 1)[1:]
        for key, values in by_cell.items()
    }
    return {
        name: {key: float(values[zone]) for key, values in sums.items()}
        for zone, name in enumerate(mesh.zones)
    }


def measure_key(mesh: Mesh) -> str:
    return ("length_km", "area_km2", "volume_km3")[mesh.points.shape[1] - 1]


def triangles(mesh: Mesh) -> np.ndarray:
    return shapely.polygons(mesh.points[mesh.cells])
