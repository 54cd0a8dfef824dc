"""From places to the towns of a region: inside it, distinct, and each with a radius."""

from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from epifield._errors import InputError
from meshes._geometry.arrays import norm
from meshes._geometry.nearby import in_discs
from meshes._gis.features import polygons_of
from meshes._gis.places import Places
from meshes._mesh import Mesh, Town
from meshes._notes import Notes, counted, figure, listed
from meshes._outline.tidy import offset
from meshes._scales import TownRadius
from meshes._sources import MAX_TOWNS
from meshes._zone_names import unused_name


def inside_towns(
    places: Places, outline: shapely.Geometry, radius: TownRadius, reach: float, notes: Notes
) -> list[Town]:
    """Return the places within `reach` of the outline, those outside it moved in."""
    shapely.prepare(outline)
    points = places.points.copy()
    near = shapely.dwithin(outline, points, reach)
    outside = near & ~shapely.contains(outline, points)
    if outside.any():
        depth = min(radius.reference, outline.area / outline.length) / 10
        lands = shapely.get_parts(outline)
        nearest = lands[shapely.STRtree(lands).nearest(points[outside])]
        inland = [_inland(*pair, depth) for pair in zip(nearest, points[outside], strict=True)]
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
    rows = np.column_stack(
        [shapely.get_x(points), shapely.get_y(points), places.people, places.radii]
    )
    return [
        Town(name, x, y, people, radius(people) if np.isnan(own) else own)
        for name, (x, y, people, own), keep in zip(places.names, rows.tolist(), near, strict=True)
        if keep
    ]


def _inland(land: shapely.Polygon, point: shapely.Point, depth: float) -> shapely.Geometry:
    """Return the land `depth` behind the shore nearest a point, or less where it is narrow."""
    shore = shapely.get_point(shapely.shortest_line(land, point), 0)
    near = land.intersection(shore.buffer(4 * depth))
    inland = offset(polygons_of(near), -depth)
    return near.point_on_surface() if inland.is_empty else inland


def _names(places: Places, chosen: np.ndarray) -> str:
    order = np.argsort(-places.people, kind="stable")
    return listed([places.names[index] for index in order if chosen[index]])


def merge_suburbs(
    towns: list[Town],
    outline: shapely.Geometry,
    barriers: list[shapely.LineString],
    radius: TownRadius,
    notes: Notes,
) -> list[Town]:
    """Add a town to a larger one whose radius holds it, unless water or a barrier is between."""
    towns = sorted(towns, key=lambda town: (-town.population, town.name, town.x, town.y))
    places = np.array([(town.x, town.y) for town in towns])
    points, tree = shapely.points(places), KDTree(places)
    obstacles = shapely.STRtree(barriers)
    shapely.prepare(outline)
    taken = np.zeros(len(towns), dtype=bool)
    merged, suburbs = [], []
    for index, town in enumerate(towns):
        if taken[index]:
            continue
        taken[index] = True
        near = np.array(tree.query_ball_point(places[index], town.radius, return_sorted=True))
        if len(near := near[~taken[near]]):
            ways = shapely.shortest_line(points[index], points[near])
            is_open = shapely.covers(outline, ways) | (shapely.length(ways) == 0)
            is_open[obstacles.query(ways, "intersects")[0]] = False
            near = near[is_open]
        taken[near] = True
        people = town.population + sum(towns[other].population for other in near)
        names = tuple(towns[other].name for other in near)
        merged.append(replace(town, population=people, radius=radius(people), suburbs=names))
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
    result = [replace(town, name=unused_name(town.name, taken)) for town in towns]
    renamed = [new.name for new, old in zip(result, towns, strict=True) if new.name != old.name]
    if renamed:
        notes.append(f"Towns: numbered those that share a name: {listed(renamed)}.")
    return result


def onto_cells(mesh: Mesh, outline: shapely.Geometry, notes: Notes) -> None:
    """Move in the towns that the meshed border, a polygon of few edges, has left outside.

    A town is dropped if the mesh is further from it than both its radius and a cell's length.
    """
    if not mesh.towns:
        return
    cells, lands = _cells_near_towns(mesh), shapely.get_parts(outline)
    points = shapely.points([(town.x, town.y) for town in mesh.towns])
    nearest = cells[shapely.STRtree(cells).nearest(points)]
    own_land = lands[shapely.STRtree(lands).nearest(points)]
    kept, dropped = [], []
    moved: list[str] = []
    shipped: list[str] = []
    for town, point, cell, land in zip(mesh.towns, points, nearest, own_land, strict=True):
        distance = point.distance(cell)
        entry = f"{town.name} ({figure(distance)} km)"
        if distance > max(town.radius, cell.length / 2):
            dropped.append(f"{town.name} ({town.population:,.0f} people)")
            continue
        if distance > 0:
            (moved if land.intersects(cell) else shipped).append(entry)
            shore = shapely.get_coordinates(shapely.shortest_line(cell, point))[0]
            x, y = (0.9 * shore + 0.1 * shapely.get_coordinates(cell.centroid)[0]).tolist()
            town = replace(town, x=x, y=y)
        kept.append(town)
    mesh.towns = kept
    if moved:
        notes.append(
            f"Towns: moved {len(moved):,} from capes finer than the mesh onto it: {listed(moved)}."
        )
    if shipped:
        notes.append(
            f"Towns: moved {len(shipped):,} from islets finer than the mesh to other land: "
            f"{listed(shipped, len(shipped))}."
        )
    if dropped:
        notes.append(
            f"Towns: dropped {len(dropped):,} on land that is finer than the mesh and far from it: "
            f"{listed(dropped, len(dropped))}. A smaller 'fine_size' keeps more land."
        )


def _cells_near_towns(mesh: Mesh) -> np.ndarray:
    """Return, as polygons, all the cells that may be the nearest to a town."""
    towns = np.array([(town.x, town.y) for town in mesh.towns])
    first, second, third = mesh.points.take(mesh.cells.T, axis=0)
    spans = np.maximum(norm(second - first), norm(third - first))
    to_a_node = KDTree(first, balanced_tree=False).query(towns)[0]
    town, cell = in_discs(towns, to_a_node + spans.max(), first)
    is_near = norm(first[cell] - towns[town]) <= to_a_node[town] + spans[cell]
    return np.asarray(shapely.polygons(mesh.points[mesh.cells[np.unique(cell[is_near])]]))
