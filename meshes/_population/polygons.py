"""People by polygon, spread evenly over each and shared exactly among the nodes."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from epifield._errors import InputError
from meshes._cells import triangles
from meshes._gis.features import POLYGONS, Geometries
from meshes._gis.frame import Frame
from meshes._gis.vector import read_features
from meshes._mesh import Mesh
from meshes._notes import Notes, counted
from meshes._outline.read import repaired
from meshes._projection import Array
from meshes._sources import Layer


@dataclass(frozen=True)
class Census:
    """Polygons in km, cut to the region, and the people in each."""

    polygons: Geometries
    people: Array

    def at_nodes(self, mesh: Mesh) -> Array:
        """Return ∫ρ·φ for each node's hat function φ.

        φ is linear, so on each piece of a triangle that is the people times φ at the centroid.
        """
        cells = triangles(mesh)
        shapely.prepare(self.polygons)
        polygon, cell = shapely.STRtree(cells).query(self.polygons, "intersects")
        pieces = cells[cell]
        cut = ~shapely.contains(self.polygons[polygon], pieces)
        pieces[cut] = shapely.intersection(self.polygons[polygon[cut]], pieces[cut])
        areas = shapely.area(pieces)
        polygon, cell, pieces, areas = (a[areas > 0] for a in (polygon, cell, pieces, areas))
        covered = np.bincount(polygon, areas, len(self.people))
        people = self.people[polygon] * areas / covered[polygon]

        corners = mesh.points[mesh.cells[cell]]
        toward = corners - shapely.get_coordinates(shapely.centroid(pieces))[:, None]
        a, b = np.roll(toward, 1, axis=1), np.roll(toward, 2, axis=1)
        hats = np.abs(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])
        shares = people[:, None] * hats / hats.sum(axis=1, keepdims=True)
        nodal = np.bincount(mesh.cells[cell].ravel(), shares.ravel(), len(mesh.points))
        nodal = nodal.astype(float)
        # Islets that the mesh leaves out keep their people, on the nearest shore.
        astray = shapely.get_coordinates(shapely.centroid(self.polygons[covered == 0]))
        np.add.at(nodal, KDTree(mesh.points).query(astray)[1], self.people[covered == 0])
        return nodal


def read_census(source: Layer, attribute: str, density: bool, frame: Frame, notes: Notes) -> Census:
    features = read_features(source, POLYGONS, notes)
    label, people = features.label, features.numbers(attribute)
    polygons = repaired(frame.place(features, source.crs, notes), label, notes)
    areas = shapely.area(polygons)
    inside = polygons.copy()
    shapely.prepare(frame.outline)
    cut = ~shapely.covers(frame.outline, polygons)
    inside[cut] = shapely.intersection(polygons[cut], frame.outline)
    keep = shapely.area(inside) > 0
    if not keep.any():
        raise InputError(f"{label}: no polygon lies in the region. Is its 'crs' right?")
    if empty := int(np.isnan(people[keep]).sum()):
        notes.append(
            f"{label}: '{attribute}' is empty for {counted(empty, 'polygon')}, taken as 0."
        )
    people = np.nan_to_num(people) * (areas if density else 1)
    kept = people[keep] * shapely.area(inside[keep]) / areas[keep]
    if not kept.any():
        raise InputError(f"{label}: '{attribute}' gives no people inside the region.")
    if (outside := people.sum() - kept.sum()) >= 0.5:
        notes.append(f"{label}: {outside:,.0f} people live outside the region, by area.")
    return Census(inside[keep], kept)
