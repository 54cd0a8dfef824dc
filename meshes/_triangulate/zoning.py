"""Zones as the mesher sees them: their borders, and those too small or thin for its sizes."""

from dataclasses import dataclass

import numpy as np
import shapely

from meshes._geometry.arrays import Floats, Indices, SizeFunction
from meshes._triangulate.faces import NO_ZONE, containing

# The fewest cells across a zone, and across an islet that holds a town.
_CELLS_ACROSS_ZONE, _CELLS_ACROSS_ISLET = 3.0, 1.5
_MOST_NODES_A_ZONE = 2_000
# The slack of a zone's borders, as a share of its thickness.
_THIN_SLACK = 0.3
# Land without a zone goes to the nearest, if it is narrower than this many sizes.
_GAP = 0.6


@dataclass(frozen=True)
class Keepsakes:
    """Polygons that must have cells: the largest piece of each zone, and islands with a town.

    Attributes:
        centres, thickness: The middle and the width of the widest part of each.
        sizes: The longest edges that it can do with.
    """

    polygons: np.ndarray
    centres: Floats
    thickness: Floats
    sizes: Floats

    @classmethod
    def of(cls, zones: np.ndarray, islands: np.ndarray, refine: float) -> "Keepsakes":
        pieces, zone = shapely.get_parts(zones, return_index=True)
        order = np.argsort(-shapely.area(pieces), kind="stable")
        largest = pieces[order[np.unique(zone[order], return_index=True)[1]]]
        polygons = np.concatenate([largest, islands])
        centres, thickness = _widest_part(polygons)
        areas = shapely.area(polygons)
        # A strip that would take too many nodes gets long cells instead, from side to side.
        is_affordable = areas < _MOST_NODES_A_ZONE * (thickness / _CELLS_ACROSS_ZONE) ** 2
        sizes = np.where(is_affordable, thickness, np.sqrt(areas)) / _CELLS_ACROSS_ZONE
        sizes[len(largest) :] = np.sqrt(areas[len(largest) :]) / _CELLS_ACROSS_ISLET
        return cls(polygons, centres, thickness, sizes / refine)

    @property
    def slacks(self) -> Floats:
        """How far each outline may be moved without closing it."""
        return _THIN_SLACK * self.thickness

    def discs(self) -> tuple[Floats, Floats, Floats]:
        """The centres, radii and sizes of discs that cover the polygons."""
        steps = np.maximum(self.thickness, self.sizes)
        rims = shapely.get_exterior_ring(shapely.simplify(self.polygons, steps / 4))
        points, owner = shapely.get_coordinates(shapely.segmentize(rims, steps), return_index=True)
        is_long = (shapely.area(self.polygons) > 3 * self.thickness**2)[owner]
        owner = np.append(np.arange(len(steps)), owner[is_long])
        radii = np.append(0.7 * self.thickness, 0.4 * self.thickness[owner[len(steps) :]])
        return np.vstack([self.centres, points[is_long]]), radii, self.sizes[owner]

    def only(self, chosen: np.ndarray) -> "Keepsakes":
        return Keepsakes(*(values[chosen] for values in vars(self).values()))


def _widest_part(polygons: np.ndarray) -> tuple[Floats, Floats]:
    """The centre and diameter of the largest circle in each polygon, to about a tenth."""
    mean_half_width = shapely.area(polygons) / shapely.length(polygons)
    # The search takes as many steps as a thin strip is long, so there the mean width serves.
    is_strip = shapely.length(polygons) > 2000 * mean_half_width
    is_strip &= (
        shapely.get_num_coordinates(polygons) < shapely.length(polygons) / mean_half_width / 20
    )
    centres = shapely.get_coordinates(shapely.point_on_surface(polygons))
    radii = mean_half_width.copy()
    tolerance = mean_half_width[~is_strip] / 5
    spokes = shapely.maximum_inscribed_circle(
        shapely.simplify(polygons[~is_strip], tolerance), tolerance
    )
    centres[~is_strip] = shapely.get_coordinates(spokes)[::2]
    radii[~is_strip] = np.maximum(shapely.length(spokes), radii[~is_strip])
    return centres, 2 * radii


class Zoning:
    """Zones that do not overlap. `borders` holds each stretch between two junctions once.

    If they are `whole`, they covered all the region as it was published, and so must cover all
    that tidying has added to it.
    """

    def __init__(self, zones: list[shapely.MultiPolygon], whole: bool) -> None:
        self._gap = np.inf if whole else _GAP
        self.polygons = self.borders = np.array(zones, dtype=object)
        if zones:
            # Neighbours that were drawn apart get the same vertices along their common border.
            cleaned = shapely.coverage_clean(self.polygons)
            self.polygons = np.where(shapely.is_empty(cleaned), self.polygons, cleaned)
            network = shapely.union_all(shapely.multilinestrings(_rings(self.polygons)))
            self.borders = shapely.get_parts(shapely.line_merge(network))

    def at(self, points: Floats) -> Indices:
        return containing(self.polygons, points)

    def of_cells(self, corners: Floats) -> Indices:
        """The zone at the centre of each triangle; the nearest, if that lies in a mere sliver."""
        centres = corners.mean(axis=1)
        zone = self.at(centres)
        open_ = np.flatnonzero(zone == NO_ZONE)
        around = (0.7 * corners[open_] + 0.3 * centres[open_, None]).reshape(-1, 2)
        is_mostly_zoned = (self.at(around) != NO_ZONE).reshape(-1, 3).sum(axis=1) > 1
        strays = open_[is_mostly_zoned | np.isinf(self._gap)]
        zone[strays] = shapely.STRtree(self.polygons).nearest(shapely.points(centres[strays]))
        return zone

    def close_gaps(self, zone: Indices, polygons: np.ndarray, size: SizeFunction) -> Indices:
        """Give the nearest zone to those narrow polygons beside a zone that have none."""
        open_ = np.flatnonzero(zone == NO_ZONE)
        if not (len(self.polygons) and len(open_)):
            return zone
        centres, thickness = _widest_part(polygons[open_])
        (found, nearest), distance = shapely.STRtree(self.polygons).query_nearest(
            shapely.points(centres), return_distance=True, all_matches=False
        )
        is_gap = np.maximum(thickness[found], 2 * distance) < self._gap * size(centres[found])
        zone = zone.copy()
        zone[open_[found[is_gap]]] = nearest[is_gap]
        return zone


def _rings(zones: np.ndarray) -> np.ndarray:
    return np.asarray(shapely.get_rings(shapely.get_parts(zones)))
