"""Named zones, and the cells that lie in each."""

from dataclasses import dataclass

import numpy as np
import shapely

from epifield._errors import InputError
from epifield._text import fold
from meshes._countries import Country
from meshes._gis.features import NAME_ATTRIBUTES, POLYGONS, Geometries
from meshes._gis.frame import Frame
from meshes._gis.places import first_text_attribute
from meshes._gis.vector import read_features
from meshes._mesh import Mesh
from meshes._notes import Notes, counted, listed
from meshes._outline.read import repaired
from meshes._sources import ZoneLayer
from meshes._spec import MeshSpec

MAX_ZONES = 10_000


@dataclass(frozen=True)
class Zones:
    """Polygons in km. Those of the same name are one zone."""

    names: list[str]
    polygons: Geometries


def read_zones(spec: MeshSpec, country: Country | None, frame: Frame, notes: Notes) -> Zones | None:
    if isinstance(spec.zones, ZoneLayer):
        zones = _from_file(spec.zones, frame, notes)
    elif isinstance(spec.zones, list) and spec.zones:
        polygons = frame.listed([shapely.Polygon(zone.points) for zone in spec.zones], "zones")
        zones = Zones([zone.name for zone in spec.zones], repaired(polygons, "Zones", notes))
    elif spec.zones is None and country is not None and country.zones:
        zones = bundled_zones(country, frame)
    else:
        return None
    inside = shapely.intersects(frame.outline, zones.polygons)
    if not inside.any():
        raise InputError("zones: none lies in the region. Is their 'crs' right?")
    if inside.sum() > MAX_ZONES:
        raise InputError(f"zones: {inside.sum():,} are in the region; the limit is {MAX_ZONES:,}.")
    return zones


def bundled_zones(country: Country, frame: Frame) -> Zones:
    polygons = frame.listed(list(country.zones.values()), country.name)
    return Zones(list(country.zones), repaired(polygons, country.name, []))


def _from_file(source: ZoneLayer, frame: Frame, notes: Notes) -> Zones:
    features = read_features(source, POLYGONS, notes)
    attribute = source.name or features.find(*NAME_ATTRIBUTES) or first_text_attribute(features)
    texts = features.texts(attribute) if attribute else [""] * len(features)
    if attribute and not source.name:
        notes.append(f"{features.label}: took the zones' names from '{attribute}'.")
    if unnamed := texts.count(""):
        notes.append(f"{features.label}: numbered {counted(unnamed, 'zone')} without a 'name'.")
    names = [text[:200] or f"Zone {number}" for number, text in enumerate(texts, start=1)]
    return Zones(names, repaired(frame.place(features, source.crs, notes), features.label, notes))


def assign_zones(mesh: Mesh, zones: Zones, notes: Notes) -> None:
    """Give each cell the zone that holds its centre, the smallest where zones overlap."""
    spellings: dict[str, str] = {}
    names = np.array([spellings.setdefault(fold(name), name) for name in zones.names], dtype=object)
    if len(spellings) < len(names):
        notes.append(f"Zones: {len(names):,} polygons make {len(spellings):,} zones, by name.")
    corners = mesh.points[mesh.cells]
    centres = shapely.points(corners.mean(axis=1))
    largest_first = np.argsort(-shapely.area(zones.polygons), kind="stable")
    rank, cell = shapely.STRtree(centres).query(zones.polygons[largest_first], "contains")
    best = np.full(len(centres), -1)
    np.maximum.at(best, cell, rank)
    if overlaps := int((np.bincount(cell, minlength=1) > 1).sum()):
        notes.append(f"Zones: {counted(overlaps, 'cell')} in several zones went to the smallest.")
    polygon = np.where(best >= 0, largest_first[best], -1)
    _adopt_strays(polygon, centres, mesh, zones)

    present = set(names[polygon[polygon >= 0]])
    mesh.zones = [name for name in spellings.values() if name in present]
    number = {name: index for index, name in enumerate(mesh.zones)}
    mesh.cell_zone = np.array([*(number.get(name, -1) for name in names), -1], np.int32)[polygon]
    if empty := [name for name in spellings.values() if name not in present]:
        notes.append(
            f"Zones: left out {counted(len(empty), 'zone')} outside the region or smaller than a "
            f"cell: {listed(empty)}."
        )
    if unzoned := int((polygon < 0).sum()):
        notes.append(f"Zones: {unzoned:,} of {len(polygon):,} cells lie in no zone.")


def _adopt_strays(polygon: np.ndarray, centres: Geometries, mesh: Mesh, zones: Zones) -> None:
    """Give the nearest zone to cells in slivers between zones, or on a smoothed border.

    Those are the cells without a zone that touch no wider piece of land without one.
    """
    strays = np.flatnonzero(polygon < 0)
    if len(strays) == 0:
        return
    (found, nearest), distance = shapely.STRtree(zones.polygons).query_nearest(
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
    polygon[strays[found[adopted]]] = nearest[adopted]
