"""The people of a bundled country who live outside its towns."""

from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree
from scipy.special import softmax

from meshes._countries import Country
from meshes._geometry.arrays import project
from meshes._gis.features import Geometries, polygons_of
from meshes._gis.frame import Frame
from meshes._gis.places import Places, bundled_places
from meshes._mesh import Town
from meshes._outline.read import repaired
from meshes._overlay import directed_edges, overlay, squares
from meshes._projection import Array
from meshes._zones import bundled_polygons

# As shares of the side √area of the country: 80 and 22 km in Mali.
SETTLEMENT_REACH = 1 / 14
ZONE_BLEND = 1 / 50
# Beyond this many blends from its border, a zone has under 1e-6 of the weight, or all but that.
_DEEPEST = 7
FLOOR = 1e-3
# A settlement draws people in proportion to its size, between these two.
SMALL, LARGE = 1_000, 50_000
LEAST_RURAL_SHARE = 0.1
_GRID_POINTS = 10_000
_ZONE_GRID_POINTS = 2_500


class Countryside:
    """A smooth density over the whole country, whatever the mesh.

    It is w(x)·Σ c·φ(x) over the groups of zones, where φ are their indicators, blurred and
    summing to 1, and the c make each group hold its people. Nearness to settlements is
    w = floor + Σ m·(1 + d²/2s²)⁻⁴, with d the distance to each settlement and m ≤ 1 its size.
    """

    def __init__(self, country: Country, frame: Frame) -> None:
        whole = frame.listed([country.outline], country.name)
        self._outline = repaired(whole, country.name, [])[0]
        self._side = float(np.sqrt(self._outline.area))
        self._places: Places = bundled_places(country, frame)
        self._groups, self._totals = [self._outline], np.array([float(country.population)])
        if country.zone_totals:
            zones = bundled_polygons(country, frame)
            self._groups = [
                polygons_of(shapely.union_all(zones[np.isin(list(country.zones), names)]))
                for names, _ in country.zone_totals
            ]
            self._totals = np.array([total for _, total in country.zone_totals], dtype=float)
        shapely.prepare(self._groups)

    def density(self, points: Array, towns: list[Town]) -> Array:
        """Return the density at points, in proportion to what these towns leave in each group."""
        rest = self._totals - self._by_group(
            [(town.x, town.y) for town in towns], [town.population for town in towns]
        )
        rest = np.maximum(rest, LEAST_RURAL_SHARE * self._totals + 1e-9)
        factors = np.ones(len(rest))
        if len(rest) > 1:
            for _ in range(200):
                factors *= rest / (self._holds @ factors)
        return self._basis(points) @ factors

    @cached_property
    def _holds(self) -> Array:
        """The integral over each group (rows) of each group's w·φ (columns)."""
        grids = [_grid(group, self._side / _GRID_POINTS**0.5) for group in self._groups]
        return np.array([areas @ self._basis(grid) for grid, areas in grids])

    def integrals(self, polygons: Geometries, towns: list[Town]) -> Array:
        """Return the integral of `density` over each polygon, by a grid that no mesh changes."""
        spacing = np.sqrt(shapely.area(polygons).sum() / _ZONE_GRID_POINTS)
        owners, _, pieces = overlay(polygons, squares(polygons, spacing))
        density = self.density(shapely.get_coordinates(shapely.centroid(pieces)), towns)
        return np.bincount(owners, density * shapely.area(pieces), len(polygons)).astype(float)

    def share_within(self, window: shapely.Geometry) -> float:
        """Return the share of the country's people in a part of it, settlements as points."""
        places = self._places
        towns = [
            Town(name, point.x, point.y, people, 0)
            for name, point, people in zip(places.names, places.points, places.people, strict=True)
        ]
        urban = min(places.people.sum() / max(self._totals.sum(), 1), 1 - LEAST_RURAL_SHARE)
        here = places.people[shapely.intersects(window, places.points)].sum()
        rural = []
        for land in (window, self._outline):
            grid, areas = _grid(land, np.sqrt(land.area / _GRID_POINTS))
            rural.append(areas @ self.density(grid, towns))
        return float(urban * here / max(places.people.sum(), 1) + (1 - urban) * rural[0] / rural[1])

    def _by_group(self, positions: list[tuple[float, float]], people: list[float]) -> Array:
        points = shapely.points(np.reshape(positions, (-1, 2)))
        group = shapely.STRtree(self._groups).nearest(points)
        return np.bincount(group, people, len(self._groups)).astype(float)

    def _basis(self, points: Array) -> Array:
        """Return w·φ, with a column for each group."""
        positions = shapely.get_coordinates(self._places.points)
        weight = nearness(points, positions, self._places.people, self._side)[:, None]
        if len(self._groups) == 1:
            return weight
        blend = ZONE_BLEND * self._side
        depths = np.column_stack([_depth(group, points, blend) for group in self._groups])
        return weight * softmax(depths / blend, axis=1)


def nearness(points: Array, settlements: Array, people: Array, side: float) -> Array:
    """Return w at points, for settlements of these sizes in a region of this side √area."""
    weight = np.full(len(points), FLOOR)
    east, north = points.T.copy()
    for (x, y), size in zip(settlements, np.clip(people, SMALL, LARGE) / LARGE, strict=True):
        squared = (east - x) ** 2 + (north - y) ** 2
        weight += size / np.square(np.square(1 + squared / (2 * (SETTLEMENT_REACH * side) ** 2)))
    return weight


def _depth(polygon: shapely.Geometry, points: Array, blend: float) -> Array:
    """Return the distance from the border, as far as it matters: positive inside, else negative."""
    simple = polygon.simplify(blend / 10)
    shapely.prepare(simple)
    edges = directed_edges(np.array([simple.segmentize(blend / 2)]))[0]
    distance = np.full(len(points), _DEEPEST * blend)
    nearest = KDTree(edges.mean(axis=1)).query(points, distance_upper_bound=_DEEPEST * blend)[1]
    near = nearest < len(edges)
    distance[near] = project(points[near], edges[nearest[near]])[1]
    return np.where(shapely.contains_xy(simple, *points.T), distance, -distance)


def _grid(land: shapely.Geometry, spacing: float) -> tuple[Array, Array]:
    """Return points that cover each part of the land evenly, and the area that each stands for."""
    points, areas = [], []
    for part in shapely.get_parts(land):
        west, south, east, north = part.bounds
        x, y = np.meshgrid(np.arange(west, east, spacing), np.arange(south, north, spacing))
        inside = shapely.contains_xy(part, x, y)
        grid = np.column_stack([x[inside], y[inside]])
        points.append(grid if len(grid) else shapely.get_coordinates(part.point_on_surface()))
        areas.append(np.full(len(points[-1]), part.area / len(points[-1])))
    return np.concatenate(points), np.concatenate(areas)
