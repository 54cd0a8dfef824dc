"""The towns and roads that a `[mesh]` table asks for."""

import shapely
from shapely import MultiPolygon

from epifield._errors import InputError
from meshes import _towns
from meshes._countries import Country
from meshes._gis.frame import Frame
from meshes._gis.places import bundled_places, listed_places, read_places
from meshes._mesh import Town
from meshes._notes import Notes
from meshes._roads.read import RoadLines, listed_roads, read_roads
from meshes._roads.schematic import link_towns, trunk_roads
from meshes._scales import TownRadius, default_width
from meshes._sources import RoadLayer, TownLayer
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
        towns = _towns.merge_suburbs(towns, outline, radius, notes)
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
