"""The towns, roads and barriers that a `[mesh]` table asks for."""

from dataclasses import replace

import numpy as np
import shapely
from shapely import MultiPolygon

from epifield._errors import InputError
from epifield._text import fold
from meshes import _towns
from meshes._countries import Country
from meshes._gis.features import LINES, POLYGONS, Features, Geometries, lines_of, parts_of
from meshes._gis.frame import Frame
from meshes._gis.places import bundled_places, listed_places, read_places
from meshes._gis.vector import is_osm, read_features
from meshes._mesh import Town
from meshes._notes import Notes, counted, listed
from meshes._region import Barrier
from meshes._roads.read import MAX_CLASSES, RoadLines, listed_roads, read_roads
from meshes._roads.schematic import link_towns, trunk_roads
from meshes._scales import TownRadius, default_width
from meshes._sources import DEFAULT_BARRIER_CLASS, BarrierLayer, RoadLayer, TownLayer
from meshes._spec import MeshSpec

MAIN_TOWNS = 40
# In km. Coasts and borders on maps are often this far off, whatever the size of the region.
MAP_ERROR = 5.0


def choose_towns(spec: MeshSpec, country: Country | None, frame: Frame, notes: Notes) -> list[Town]:
    source, outline = spec.towns, frame.outline
    count, merge = None, True
    if isinstance(source, TownLayer):
        places, count, merge = read_places(source, frame, notes), source.largest, source.merge
    elif isinstance(source, list) and source:
        places, merge = listed_places(source, frame), False
    elif source is None and country is not None:
        places, count = bundled_places(country, frame), MAIN_TOWNS
    else:
        if spec.town_radius is not None:
            notes.append("'town_radius' has no effect, since there are no towns.")
        return []

    radius, reach = TownRadius.of(spec, outline.area), 2 * default_width(outline.area)
    if country is not None and spec.bounds is None:
        reach = max(reach, MAP_ERROR)
    towns = _towns.inside_towns(places, outline, radius, reach, notes)
    if isinstance(source, list) and len(towns) < len(source):
        lost = source[int(shapely.dwithin(outline, places.points, reach).argmin())].name
        raise InputError(f"towns: '{lost}' lies outside the region. Are its coordinates swapped?")
    if source is not None and not towns:
        raise InputError(f"{places.label}: no town lies in the region. Is its 'crs' right?")
    towns = _towns.without_repeats(towns, notes)
    if merge and towns:
        barriers = [barrier.line for barrier in choose_barriers(spec, frame, [])]
        towns = _towns.merge_suburbs(towns, outline, barriers, radius, notes)
    if not isinstance(source, list):
        towns = _towns.largest_towns(towns, count, notes)
    return _towns.with_distinct_names(towns, notes)


def choose_roads(
    spec: MeshSpec,
    country: Country | None,
    frame: Frame,
    outline: MultiPolygon,
    towns: list[Town],
    notes: Notes,
) -> RoadLines | None:
    if isinstance(spec.roads, RoadLayer):
        return read_roads(spec.roads, frame, notes)
    if isinstance(spec.roads, list) and spec.roads:
        return listed_roads(spec.roads, frame)
    if spec.roads != "schematic":
        return None
    if country is not None and country.trunk_roads and spec.towns in (None, "none"):
        trunk = trunk_roads(country, frame)
        if shapely.intersects(outline, trunk.lines).any():
            notes.append("Roads: the trunk roads are schematic, straight from town to town.")
            return trunk
    if not towns and (country is None or spec.towns is not None):
        raise InputError("roads: schematic roads link towns, so give 'towns'.")
    width = spec.road_width if isinstance(spec.road_width, float) else default_width(outline.area)
    links = link_towns(towns, outline, width, notes)
    return links if len(links.lines) else None


def choose_barriers(spec: MeshSpec, frame: Frame, notes: Notes) -> list[Barrier]:
    """Return the barriers that meet the region, each as long as it runs on without a fork."""
    source = spec.barriers
    if isinstance(source, BarrierLayer):
        features = _barrier_features(source, notes)
        label, classes = features.label, _barrier_classes(features, source.barrier_class, notes)
        shapes = frame.place(features, source.crs, notes)
    elif isinstance(source, list) and source:
        label, classes = "barriers", [barrier.barrier_class for barrier in source]
        shapes = frame.listed([shapely.LineString(barrier.points) for barrier in source], label)
    else:
        return []
    spellings: dict[str, str] = {}
    names = np.array([spellings.setdefault(fold(name), name) for name in classes], dtype=object)
    if len(spellings) > MAX_CLASSES:
        raise InputError(
            f"{label}: {len(spellings):,} classes of barrier ({listed(list(spellings.values()))}); "
            f"the limit is {MAX_CLASSES}."
        )
    shapely.prepare(frame.outline)
    barriers = [
        Barrier(line, name)
        for name in spellings.values()
        for line in _merged_lines(shapes[names == name])
        if frame.outline.intersects(line)
    ]
    if not barriers:
        raise InputError(f"{label}: no barrier meets the region. Is its 'crs' right?")
    present = {barrier.barrier_class for barrier in barriers}
    if absent := [name for name in spellings.values() if name not in present]:
        notes.append(f"{label}: no barrier of these classes meets the region: {listed(absent)}.")
    return barriers


def _barrier_features(source: BarrierLayer, notes: Notes) -> Features:
    if is_osm(source.file) and source.where is None:
        raise InputError(
            f"{source.file}: say which of its lines are barriers, as in "
            'where = { waterway = "river" }.'
        )
    found: list[Features] = []
    failures: list[InputError] = []
    remarks: Notes = []
    for dimension in (LINES,) if is_osm(source.file) else (LINES, POLYGONS):
        try:
            own_remarks: Notes = []
            features = read_features(source, dimension, own_remarks)
        except InputError as error:
            failures.append(error)
            continue
        # Closed lines come back as polygons too, which would only repeat them.
        if not any("took closed lines" in remark for remark in own_remarks):
            found.append(features)
            remarks += own_remarks
    if not found:
        raise failures[0]
    if len(found) == 1:
        notes += remarks
        return found[0]
    lines, polygons = found
    if lines.attributes.keys() != polygons.attributes.keys() or lines.crs != polygons.crs:
        raise InputError(f"{source.file}: has layers of lines and of polygons. Choose a 'layer'.")
    notes += [remark for remark in remarks if "without any" not in remark]
    attributes = {
        name: np.concatenate([values, polygons.attributes[name]])
        for name, values in lines.attributes.items()
    }
    geometries = np.concatenate([lines.geometries, polygons.geometries])
    return replace(lines, geometries=geometries, attributes=attributes)


def _barrier_classes(features: Features, attribute: str | None, notes: Notes) -> list[str]:
    if attribute is None:
        return [DEFAULT_BARRIER_CLASS] * len(features)
    texts = features.texts(attribute)
    if missing := texts.count(""):
        notes.append(
            f"{features.label}: gave the class '{DEFAULT_BARRIER_CLASS}' to "
            f"{counted(missing, 'barrier')} without a '{attribute}'."
        )
    return [text or DEFAULT_BARRIER_CLASS for text in texts]


def _merged_lines(shapes: Geometries) -> list[shapely.LineString]:
    """Return lines and the outlines of polygons, with any stretch that is drawn twice only once."""
    rings = shapely.get_rings(parts_of(shapes, POLYGONS)[0])
    lines = np.concatenate([parts_of(shapes, LINES)[0], rings])
    network = lines_of(shapely.union_all(lines[shapely.length(lines) > 0]))
    return lines_of(shapely.line_merge(shapely.MultiLineString(network)))
