"""Zones as the mesher sees them: their borders, and those too small or thin for its sizes."""

from dataclasses import dataclass

import numpy as np
import shapely

from meshes._triangulate.arrays import Floats, Indices, SizeFunction
from meshes._triangulate.faces import NO_ZONE, containing

# The fewest cells across a zone, and across an islet that holds a town.
_CELLS_ACROSS_ZONE, _CELLS_ACROSS_ISLET = 3.0, 1.5
# The slack of a zone's borders, as a share of its thickness.
_THIN_SLACK = 0.3
# Land without a zone goes to the nearest, if it is narrower than this many sizes.
_GAP = 0.6


@dataclass(frozen=True)
class Keepsakes:
    """Polygons that must have cells: the largest piece of each zone, and islands with a town.

    Attributes:
        centres: The middle of the widest part of each.
        sizes: The longest edges that it can do with.
        slacks: How far its outline may be moved without closing it.
    """

    polygons: np.ndarray
    centres: Floats
    sizes: Floats
    slacks: Floats

    @classmethod
    def of(cls, zones: np.ndarray, islands: np.ndarray) -> "Keepsakes":
        pieces, zone = shapely.get_parts(zones, return_index=True)
        order = np.argsort(-shapely.area(pieces), kind="stable")
        largest = pieces[order[np.unique(zone[order], return_index=True)[1]]]
        polygons = np.concatenate([largest, islands])
        across = np.repeat([_CELLS_ACROSS_ZONE, _CELLS_ACROSS_ISLET], [len(largest), len(islands)])
        centres, thickness = _widest_part(polygons)
        return cls(
            polygons, centres, np.sqrt(shapely.area(polygons)) / across, _THIN_SLACK * thickness
        )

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
    """Zones that do not overlap. `borders` holds each stretch between two junctions once."""

    def __init__(self, zones: list[shapely.MultiPolygon]) -> None:
        self.polygons = self.borders = np.array(zones, dtype=object)
        if zones:
            # Neighbours that were drawn apart get the same vertices along their common border.
            cleaned = shapely.coverage_clean(self.polygons)
            self.polygons = np.where(shapely.is_empty(cleaned), self.polygons, cleaned)
            network = shapely.union_all(shapely.multilinestrings(_rings(self.polygons)))
            self.borders = shapely.get_parts(shapely.line_merge(network))

    def at(self, points: Floats) -> Indices:
        return containing(self.polygons, points)

    def close_gaps(self, zone: Indices, polygons: np.ndarray, size: SizeFunction) -> Indices:
        """Give the nearest zone to those narrow polygons beside a zone that have none."""
        open_ = np.flatnonzero(zone == NO_ZONE)
        if not (len(self.polygons) and len(open_)):
            return zone
        centres, thickness = _widest_part(polygons[open_])
        (found, nearest), distance = shapely.STRtree(self.polygons).query_nearest(
            shapely.points(centres), return_distance=True, all_matches=False
        )
        is_gap = np.maximum(thickness[found], 2 * distance) < _GAP * size(centres[found])
        zone = zone.copy()
        zone[open_[found[is_gap]]] = nearest[is_gap]
        return zone


def _rings(zones: np.ndarray) -> np.ndarray:
    return np.asarray(shapely.get_rings(shapely.get_parts(zones)))
