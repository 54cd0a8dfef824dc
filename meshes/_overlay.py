"""Cutting many polygons by many others, at a cost in proportion to their number."""

import numpy as np
import shapely

from meshes._geometry.arrays import Indices
from meshes._gis.features import POLYGONS, Geometries, parts_of, polygons_of
from meshes._projection import Array

# Each intersection costs as much as its polygons have vertices.
_MOST_VERTICES = 200
_MOST_HALVINGS = 30


def chopped(polygons: Geometries) -> tuple[Geometries, Indices]:
    """Return single polygons of few vertices that make up these, and the owner of each."""
    parts, owners = parts_of(polygons, POLYGONS)
    for _ in range(_MOST_HALVINGS):
        large = shapely.get_num_coordinates(parts) > _MOST_VERTICES
        if not large.any():
            break
        west, south, east, north = shapely.bounds(parts[large]).T
        wide = east - west > north - south
        x, y = (west + east) / 2, (south + north) / 2
        first = shapely.box(west, south, np.where(wide, x, east), np.where(wide, north, y))
        second = shapely.box(np.where(wide, x, west), np.where(wide, south, y), east, north)
        halves = shapely.intersection(np.tile(parts[large], 2), np.concatenate([first, second]))
        halves, half = parts_of(halves, POLYGONS)
        parts = np.concatenate([parts[~large], halves])
        owners = np.concatenate([owners[~large], np.tile(owners[large], 2)[half]])
    return parts, owners


def overlay(
    polygons: Geometries, tiles: Geometries, labels: tuple[Indices, Indices] | None = None
) -> tuple[Indices, Indices, Geometries]:
    """Return the polygon, the tile and the shape of each piece that the two have in common.

    The tiles should have few vertices. A polygon and a tile may share several pieces. Given the
    `labels` of the polygons and of the tiles, only those of the same label are paired.
    """
    parts, owners = chopped(polygons)
    shapely.prepare(parts)
    part, tile = shapely.STRtree(tiles).query(parts)
    if labels is not None:
        alike = labels[0][owners[part]] == labels[1][tile]
        part, tile = part[alike], tile[alike]
    meets = shapely.intersects(parts[part], tiles[tile])
    part, tile = part[meets], tile[meets]
    pieces = tiles[tile]
    cut = ~shapely.contains_properly(parts[part], pieces)
    pieces[cut] = shapely.intersection(parts[part[cut]], pieces[cut])
    real = shapely.area(pieces) > 0
    return owners[part[real]], tile[real], pieces[real]


def within(polygons: Geometries, outline: shapely.Geometry) -> Geometries:
    """Return the part of each polygon that lies in an outline."""
    shapely.prepare(outline)
    inside = polygons.copy()
    meets = shapely.intersects(outline, polygons)
    inside[~meets] = shapely.MultiPolygon()
    cut = np.flatnonzero(meets & ~shapely.covers(outline, polygons))
    tiles = chopped(np.array([outline]))[0]
    tree = shapely.STRtree(tiles)
    for index in cut:
        near = shapely.union_all(tiles[tree.query(polygons[index])])
        inside[index] = polygons_of(polygons[index].intersection(near))
    return inside


def overlaps(polygons: Geometries, ranks: Array) -> tuple[Indices, Indices, Array]:
    """Return the pairs that overlap, the one of lower rank first, and the area that they share."""
    order = np.argsort(np.argsort(ranks, kind="stable"))
    lower, higher = shapely.STRtree(polygons).query(polygons, "intersects")
    once = order[lower] < order[higher]
    lower, higher = lower[once], higher[once]
    shared = shapely.area(shapely.intersection(polygons[lower], polygons[higher]))
    return lower[shared > 0], higher[shared > 0], shared[shared > 0]


def without_overlaps(polygons: Geometries, ranks: Array) -> Geometries:
    """Leave the land that several polygons share to the one of lowest rank."""
    lower, higher, _ = overlaps(polygons, ranks)
    rest = polygons.copy()
    for winner, loser in zip(lower, higher, strict=True):
        rest[loser] = polygons_of(rest[loser].difference(polygons[winner]))
    return rest


def squares(land: Geometries, side: float) -> Geometries:
    """Return the squares of a grid that cover the box round each part of some land."""
    corners = [np.empty((0, 2), dtype=int)]
    for box in np.floor(shapely.bounds(shapely.get_parts(land)) / side).astype(int):
        west, south, east, north = box
        corners.append(np.mgrid[west : east + 1, south : north + 1].reshape(2, -1).T)
    low = np.unique(np.concatenate(corners), axis=0)
    return shapely.box(*(low * side).T, *((low + 1) * side).T)


def directed_edges(polygons: Geometries) -> tuple[Array, Indices]:
    """Return the edges, (edges, 2, 2), each with its polygon on the left, and the owner of each."""
    parts, owners = parts_of(polygons, POLYGONS)
    rings, part = shapely.get_rings(shapely.orient_polygons(parts), return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero(np.diff(ring) == 0)
    return np.stack([points[starts], points[starts + 1]], axis=1), owners[part[ring[starts]]]
