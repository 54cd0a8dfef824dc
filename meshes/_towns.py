"""From places to the towns of a region: inside it, distinct, and each with a radius."""

from dataclasses import replace

import numpy as np
import shapely

from epifield._errors import InputError
from epifield._text import fold
from meshes._cells import triangles
from meshes._gis.places import Places
from meshes._mesh import Mesh, Town
from meshes._notes import Notes, counted, figure, listed
from meshes._outline.tidy import offset
from meshes._scales import TownRadius
from meshes._sources import MAX_TOWNS


def inside_towns(
    places: Places, outline: shapely.Geometry, radius: TownRadius, reach: float, notes: Notes
) -> list[Town]:
    """Return the places within `reach` of the outline, those outside it moved in."""
    shapely.prepare(outline)
    points = places.points.copy()
    near = shapely.dwithin(outline, points, reach)
    outside = near & ~shapely.contains(outline, points)
    if outside.any():
        inland = offset(outline, -min(radius.reference, outline.area / outline.length) / 10)
        ways = shapely.shortest_line(inland, points[outside])
        points[outside] = shapely.get_point(ways, 0)
        notes.append(
            f"{places.label}: moved {counted(outside.sum(), 'town')} into the region, by up to "
            f"{figure(shapely.length(ways).max())} km: {_names(places, outside)}."
        )
    if not near.all():
        notes.append(
            f"{places.label}: dropped {counted((~near).sum(), 'town')}, with "
            f"{places.people[~near].sum():,.0f} people, more than {figure(reach)} km outside the "
            f"region: {_names(places, ~near)}."
        )
    return [
        Town(name, point.x, point.y, people, radius(people) if np.isnan(own) else own)
        for name, point, people, own, keep in zip(
            places.names, points, places.people.tolist(), places.radii.tolist(), near, strict=True
        )
        if keep
    ]


def _names(places: Places, chosen: np.ndarray) -> str:
    order = np.argsort(-places.people, kind="stable")
    return listed([places.names[index] for index in order if chosen[index]])


def merge_suburbs(
    towns: list[Town], outline: shapely.Geometry, radius: TownRadius, notes: Notes
) -> list[Town]:
    """Count each town with a larger one on the same land, if it lies within that one's radius."""
    towns = sorted(towns, key=lambda town: (-town.population, town.name, town.x, town.y))
    points = np.array([shapely.Point(town.x, town.y) for town in towns], dtype=object)
    tree = shapely.STRtree(points)
    land = shapely.STRtree(shapely.get_parts(outline)).nearest(points)
    taken = np.zeros(len(towns), dtype=bool)
    merged, suburbs = [], []
    for index, town in enumerate(towns):
        if taken[index]:
            continue
        taken[index] = True
        near = np.sort(tree.query(points[index], "dwithin", town.radius))
        near = near[~taken[near] & (land[near] == land[index])]
        taken[near] = True
        people = town.population + sum(towns[other].population for other in near)
        merged.append(replace(town, population=people, radius=radius(people)))
        suburbs += [f"{towns[other].name} into {town.name}" for other in near]
    if suburbs:
        notes.append(
            f"Towns: merged {counted(len(suburbs), 'suburb')} into a larger town: "
            f"{listed(suburbs, 12)}."
        )
    return merged


def largest_towns(towns: list[Town], count: int | None, notes: Notes) -> list[Town]:
    towns = sorted(towns, key=lambda town: -town.population)
    if count is None and len(towns) > MAX_TOWNS:
        raise InputError(
            f"towns: {len(towns):,} are in the region, and the limit is {MAX_TOWNS:,}. "
            "Keep fewer with 'largest' or 'where'."
        )
    if count is not None and (rest := towns[count:]):
        notes.append(
            f"Towns: kept the {count:,} largest; {len(rest):,} smaller, with "
            f"{sum(town.population for town in rest):,.0f} people, are not listed as towns."
        )
    return towns[:count]


def without_repeats(towns: list[Town], notes: Notes) -> list[Town]:
    """Count a row that stands twice only once."""
    distinct = list(dict.fromkeys(towns))
    if repeats := len(towns) - len(distinct):
        notes.append(f"Towns: left out {counted(repeats, 'exact duplicate')}.")
    return distinct


def with_distinct_names(towns: list[Town], notes: Notes) -> list[Town]:
    """Number the towns that share a name, since scenarios and results go by name."""
    taken: set[str] = set()
    result, renamed = [], []
    for town in towns:
        name, number = town.name, 1
        while fold(name) in taken:
            number += 1
            name = f"{town.name} ({number})"
        taken.add(fold(name))
        result.append(replace(town, name=name))
        renamed += [name] * (number > 1)
    if renamed:
        notes.append(f"Towns: numbered those that share a name: {listed(renamed)}.")
    return result


def onto_cells(mesh: Mesh, notes: Notes) -> None:
    """Move in the towns that the meshed border, a polygon of few edges, has left outside."""
    if not mesh.towns:
        return
    cells = triangles(mesh)
    points = shapely.points([(town.x, town.y) for town in mesh.towns])
    nearest = cells[shapely.STRtree(cells).nearest(points)]
    distance = shapely.distance(points, nearest)
    moved = np.flatnonzero(distance > 0)
    for index in moved:
        shore = shapely.get_coordinates(shapely.shortest_line(nearest[index], points[index]))[0]
        x, y = (0.9 * shore + 0.1 * shapely.get_coordinates(nearest[index].centroid)[0]).tolist()
        mesh.towns[index] = replace(mesh.towns[index], x=x, y=y)
    if len(moved):
        names = [mesh.towns[index].name for index in moved[np.argsort(-distance[moved])]]
        notes.append(
            f"Towns: moved {len(moved):,} from capes or islets finer than the mesh onto it, by up "
            f"to {figure(distance.max())} km: {listed(names)}."
        )
