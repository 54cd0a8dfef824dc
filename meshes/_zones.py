"""Named zones, and the cells of a ready mesh that lie in each."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from epifield._errors import InputError
from meshes._countries import Country
from meshes._geometry.arrays import Indices
from meshes._gis.features import POLYGONS, Geometries, polygons_of
from meshes._gis.frame import Frame
from meshes._gis.vector import read_features
from meshes._mesh import Mesh
from meshes._notes import Notes, counted, listed
from meshes._outline.read import repaired
from meshes._overlay import within, without_overlaps
from meshes._sources import ZoneLayer
from meshes._spec import MeshSpec
from meshes._zone_names import distinct_names, name_features

MAX_ZONES = 10_000
# A zone with a smaller share of its area in the region only touches it, but for rounding.
_LEAST_INSIDE = 1e-6
# A zone that smaller ones leave less of than this share is their parent.
_LEAST_UNCOVERED = 1e-3


@dataclass(frozen=True)
class Zones:
    """Zones with distinct names, each with area in the region.

    Attributes:
        polygons: One valid MultiPolygon for each, in km. They may overlap and leave the region.
        land: The part of each that lies in the region and in no smaller zone.
    """

    names: list[str]
    polygons: Geometries
    land: Geometries


def read_zones(spec: MeshSpec, country: Country | None, frame: Frame, notes: Notes) -> Zones | None:
    if isinstance(spec.zones, ZoneLayer):
        features = read_features(spec.zones, POLYGONS, notes)
        names = name_features(features, spec.zones, notes)
        polygons = repaired(frame.place(features, spec.zones.crs, notes), features.label, notes)
    elif isinstance(spec.zones, list) and spec.zones:
        names = distinct_names([zone.name for zone in spec.zones], {}, "Zones", notes)
        polygons = frame.listed([shapely.Polygon(zone.points) for zone in spec.zones], "zones")
        polygons = repaired(polygons, "Zones", notes)
    elif spec.zones is None and country is not None and country.zones:
        names, polygons = list(country.zones), bundled_polygons(country, frame)
    else:
        return None
    return _in_region(*_joined(names, polygons), frame.outline, notes)


def bundled_polygons(country: Country, frame: Frame) -> Geometries:
    return repaired(frame.listed(list(country.zones.values()), country.name), country.name, [])


def _joined(names: list[str], polygons: Geometries) -> tuple[np.ndarray, Geometries]:
    parts = defaultdict(list)
    for name, polygon in zip(names, polygons, strict=True):
        parts[name].append(polygon)
    whole = [p[0] if len(p) == 1 else polygons_of(shapely.union_all(p)) for p in parts.values()]
    return np.array(list(parts), dtype=object), np.array(whole)


def _in_region(
    names: np.ndarray, polygons: Geometries, outline: shapely.Geometry, notes: Notes
) -> Zones:
    inside, areas = within(polygons, outline), shapely.area(polygons)
    here = shapely.area(inside) > _LEAST_INSIDE * np.minimum(areas, outline.area)
    if not here.any():
        raise InputError("zones: none lies in the region. Is their 'crs' right?")
    if here.sum() > MAX_ZONES:
        raise InputError(f"zones: {here.sum():,} are in the region; the limit is {MAX_ZONES:,}.")
    land = inside.copy()
    land[here] = without_overlaps(inside[here], areas[here])
    uncovered = shapely.area(land) > _LEAST_UNCOVERED * shapely.area(inside)
    reasons = {
        "without any area": areas == 0,
        "outside the region": ~here & (areas > 0),
        "that others cover": here & ~uncovered,
    }
    for why, lost in reasons.items():
        if lost.any():
            notes.append(
                f"Zones: left out {counted(lost.sum(), 'zone')} {why}: {listed(list(names[lost]))}."
            )
    keep = here & uncovered
    shrunk = keep & (shapely.area(land) < (1 - _LEAST_UNCOVERED) * shapely.area(inside))
    if shrunk.any():
        notes.append(
            "Zones: where they overlap the smallest counts, which takes land from "
            f"{listed(list(names[shrunk]))}."
        )
    return Zones(list(names[keep]), polygons[keep], land[keep])


def assign_zones(mesh: Mesh, zones: Zones, notes: Notes) -> None:
    """Give each cell the zone that holds its centre, and each zone a cell if one can be spared."""
    centres = shapely.points(mesh.points[mesh.cells].mean(axis=1))
    zone, cell = shapely.STRtree(centres).query(zones.land, "intersects")
    cell_zone = np.full(len(centres), -1)
    cell_zone[cell] = zone
    _adopt_strays(cell_zone, centres, mesh, zones)
    _lend_cells(cell_zone, mesh, zones, notes)

    present = np.isin(np.arange(len(zones.names)), cell_zone)
    mesh.zones = [name for name, here in zip(zones.names, present, strict=True) if here]
    mesh.cell_zone = np.append(present.cumsum() - 1, -1).astype(np.int32)[cell_zone]
    if not present.all():
        heirs, names = zone_numbers(mesh, zones), [*mesh.zones, "no zone"]
        lost = [f"{zones.names[z]} (to {names[heirs[z]]})" for z in np.flatnonzero(~present)]
        notes.append(
            f"Zones: the mesh has no cell to spare for {counted(len(lost), 'zone')}, whose land "
            f"and people went to a neighbour: {listed(lost, 20)}. Use a finer mesh."
        )
    if unzoned := int((cell_zone < 0).sum()):
        notes.append(f"Zones: {unzoned:,} of {len(cell_zone):,} cells lie in no zone.")


def zone_numbers(mesh: Mesh, zones: Zones) -> Indices:
    """Return each zone's number in the mesh; for one without cells, that of the nearest cell."""
    assert mesh.cell_zone is not None
    with_cells = {mesh.zones[zone]: zone for zone in np.unique(mesh.cell_zone) if zone >= 0}
    numbers = np.array([with_cells.get(name, -1) for name in zones.names])
    if (lost := numbers < 0).any():
        spots = shapely.get_coordinates(shapely.point_on_surface(zones.land[lost]))
        nearest = KDTree(mesh.points[mesh.cells].mean(axis=1)).query(spots)[1]
        numbers[lost] = mesh.cell_zone[nearest]
    return numbers


def _lend_cells(cell_zone: Indices, mesh: Mesh, zones: Zones, notes: Notes) -> None:
    """Give a zone without cells the one that it overlaps most, unless that is another's last."""
    # The last entry counts the cells without a zone, which can all be spared.
    counts = np.append(np.bincount(cell_zone + 1, minlength=len(zones.names) + 1)[1:], np.inf)
    if counts.all():
        return
    cells = shapely.polygons(mesh.points[mesh.cells])
    tree, served = shapely.STRtree(cells), []
    for zone in np.flatnonzero(counts == 0):
        near = tree.query(zones.land[zone], "intersects")
        near = near[counts[cell_zone[near]] > 1]
        if len(near):
            cell = near[shapely.area(shapely.intersection(cells[near], zones.land[zone])).argmax()]
            counts[cell_zone[cell]] -= 1
            cell_zone[cell], counts[zone] = zone, 1
            served.append(zones.names[zone])
    if served:
        notes.append(f"Zones: gave one whole cell to each that is smaller: {listed(served)}.")


def _adopt_strays(cell_zone: Indices, centres: Geometries, mesh: Mesh, zones: Zones) -> None:
    """Give the nearest zone to cells in slivers between zones, or on a smoothed border.

    Those are the cells without a zone that touch no wider piece of land without one.
    """
    strays = np.flatnonzero(cell_zone < 0)
    if len(strays) == 0:
        return
    (found, nearest), distance = shapely.STRtree(zones.land).query_nearest(
        centres[strays], return_distance=True, all_matches=False
    )
    cells = mesh.cells[strays[found]]
    corners = mesh.points[cells]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    in_open_land = np.zeros(len(mesh.points), dtype=bool)
    in_open_land[cells[distance > longest]] = True
    for _ in range(3):
        in_open_land[cells[in_open_land[cells].any(axis=1)]] = True
    adopted = ~in_open_land[cells].any(axis=1)
    cell_zone[strays[found[adopted]]] = nearest[adopted]
