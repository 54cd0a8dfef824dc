"""A census shared out among the cells, so that each zone holds exactly its own people.

Each polygon is cut into parts, one zone to a part. A part's people go only to cells of its zone.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from meshes._cells import triangles
from meshes._geometry.arrays import Indices
from meshes._gis.features import Geometries
from meshes._notes import Notes, counted, listed
from meshes._overlay import chopped, overlay
from meshes._population.census import Census
from meshes._population.countryside import LEAST_RURAL_SHARE
from meshes._population.grid import Grid
from meshes._population.settlements import Settlements
from meshes._population.territories import Territories, shared_out
from meshes._population.towns import town_people
from meshes._projection import Array


@dataclass(frozen=True)
class _Parts:
    """`owners` are the census's polygons. A part that `is_zone` takes all its zone's cells."""

    shapes: Geometries
    owners: Indices
    labels: Indices
    is_zone: np.ndarray


@dataclass(frozen=True)
class _Pieces:
    """What each part has in each cell: ∫φ for the cell's hat functions, adding up to its area."""

    parts: Indices
    cells: Indices
    hats: Array


def census_people(
    territories: Territories,
    census: Census,
    gives_zones: bool,
    follow: Grid | Settlements | None,
    notes: Notes,
) -> Array:
    """Return people by corner. `gives_zones` says that the zones are the census's own polygons."""
    parts = _parts(territories, census, gives_zones)
    pieces = _pieces(territories, parts)
    owners, hats = parts.owners[pieces.parts], pieces.hats
    if isinstance(follow, Grid):
        counts = follow.totals(parts.shapes)
        _note_unknown(census, np.bincount(parts.owners, counts, len(census.people)), follow, notes)
        density = follow.corner_density(territories)[pieces.cells]
        weights = shared_out(counts, pieces.parts, hats * density, hats)
    elif isinstance(follow, Settlements):
        weights = _near_settlements(territories, census, owners, pieces, follow)
    else:
        weights = hats
    people = np.zeros(territories.mesh.cells.shape)
    np.add.at(people, pieces.cells, shared_out(census.people, owners, weights, hats))
    return people


def _note_unknown(census: Census, counts: Array, grid: Grid, notes: Notes) -> None:
    if (empty := (counts == 0) & (census.people > 0)).any():
        notes.append(
            f"{grid.path.name}: has nobody in {counted(empty.sum(), 'polygon')} of {census.label}, "
            f"filled evenly: {listed(list(census.names[empty]))}."
        )


def _near_settlements(
    territories: Territories, census: Census, owners: Indices, pieces: _Pieces, places: Settlements
) -> Array:
    """Give each polygon's settlements their own people, and gather the rest near them."""
    mesh, hats = territories.mesh, pieces.hats
    in_towns = town_people(territories, places.towns, confined=True)
    urban = hats * (3 * in_towns / territories.cell_areas[:, None])[pieces.cells]
    rural = hats * places.nearness(mesh.points)[mesh.cells[pieces.cells]]
    townspeople = np.bincount(owners, urban.sum(axis=1), len(census.people))
    townspeople = np.minimum(townspeople, (1 - LEAST_RURAL_SHARE) * census.people)
    countryfolk = census.people - townspeople
    return shared_out(townspeople, owners, urban, hats) + shared_out(
        countryfolk, owners, rural, hats
    )


def _parts(territories: Territories, census: Census, gives_zones: bool) -> _Parts:
    rows = np.arange(len(census.people))
    if territories.zones is None:
        no_zone = np.zeros(len(rows), dtype=np.int64)
        return _Parts(census.polygons, rows, no_zone, np.zeros(len(rows), dtype=bool))
    by_name = dict(zip(territories.zones.names, territories.zone_labels, strict=True))
    labels = np.array([by_name.get(name, -1) if gives_zones else -1 for name in census.names])
    own, others = rows[labels >= 0], rows[(labels < 0) & (census.people > 0)]
    is_zone = np.bincount(labels[own], minlength=1)[labels[own]] == 1
    if len(others) == 0:
        return _Parts(census.polygons[own], own, labels[own], is_zone)
    land, land_labels = territories.land
    tiles, tile_owners = chopped(land)
    polygon, tile, shapes = overlay(census.polygons[others], tiles)
    return _Parts(
        np.concatenate([census.polygons[own], shapes]),
        np.concatenate([own, others[polygon]]),
        np.concatenate([labels[own], land_labels[tile_owners[tile]]]),
        np.concatenate([is_zone, np.zeros(len(shapes), dtype=bool)]),
    )


def _pieces(territories: Territories, parts: _Parts) -> _Pieces:
    found = [_whole_cells(territories, parts)]
    if not parts.is_zone.all():
        found.append(_cut_cells(territories, parts))
    placed = np.concatenate([pieces.parts for pieces in found])
    if len(astray := np.setdiff1d(np.arange(len(parts.shapes)), placed)):
        found.append(_nearest_cells(territories, parts, astray))
    part = np.concatenate([pieces.parts for pieces in found])
    cell = np.concatenate([pieces.cells for pieces in found])
    hats = np.concatenate([pieces.hats for pieces in found])
    return _Pieces(part, cell, shared_out(shapely.area(parts.shapes), part, hats, hats))


def _whole_cells(territories: Territories, parts: _Parts) -> _Pieces:
    part_of_label = np.full(territories.count, -1)
    part_of_label[parts.labels[parts.is_zone]] = np.flatnonzero(parts.is_zone)
    part = part_of_label[territories.cell_labels]
    cells = np.flatnonzero(part >= 0)
    return _Pieces(part[cells], cells, np.outer(territories.cell_areas[cells], np.ones(3) / 3))


def _cut_cells(territories: Territories, parts: _Parts) -> _Pieces:
    """φ is linear, so its integral over a piece is the area times φ at the centroid."""
    mesh, chosen = territories.mesh, np.flatnonzero(~parts.is_zone)
    labels = parts.labels[chosen], territories.cell_labels
    part, cell, shapes = overlay(parts.shapes[chosen], triangles(mesh), labels)
    centroids = shapely.get_coordinates(shapely.centroid(shapes))
    toward = mesh.points[mesh.cells[cell]] - centroids[:, None]
    a, b = np.roll(toward, 1, axis=1), np.roll(toward, 2, axis=1)
    hats = np.abs(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])
    return _Pieces(chosen[part], cell, hats * (shapely.area(shapes) / hats.sum(axis=1))[:, None])


def _nearest_cells(territories: Territories, parts: _Parts, astray: Indices) -> _Pieces:
    """An islet or a sliver that the zone's cells miss keeps its people, in the nearest of them."""
    mesh = territories.mesh
    # As a third coordinate, the label keeps every other zone further away than any own cell.
    apart = 10 * np.hypot(*np.ptp(np.reshape(territories.outline.bounds, (2, 2)), axis=0))
    centres = mesh.points[mesh.cells].mean(axis=1)
    spots = shapely.get_coordinates(shapely.centroid(parts.shapes[astray]))
    tree = KDTree(np.column_stack([centres, apart * territories.cell_labels]))
    cells = tree.query(np.column_stack([spots, apart * parts.labels[astray]]))[1]
    return _Pieces(astray, cells, np.ones((len(astray), 3)))
