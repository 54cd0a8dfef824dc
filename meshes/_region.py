"""A cleaned region in plane kilometres: what the GIS readers give and the mesher takes."""

from collections.abc import Callable
from dataclasses import dataclass, field

from shapely import LineString, MultiPolygon

from meshes._mesh import Town
from meshes._projection import Array


@dataclass(frozen=True)
class Road:
    """A stretch of road between two junctions or ends; a closed line for a plain ring."""

    line: LineString
    road_class: str
    width: float


@dataclass(frozen=True)
class Barrier:
    line: LineString
    barrier_class: str


@dataclass(frozen=True)
class Sizes:
    """Edge lengths in km: `fine` at roads and towns, growing by `grading` a km up to `coarse`.

    A `formula` gives them instead, at (n, 2) points; the other two are then its range. Small
    zones choose sizes of their own, which are divided by `refine` as these have been.
    """

    coarse: float
    fine: float
    grading: float
    formula: Callable[[Array], Array] | None = None
    refine: float = 1.0

    def times(self, factor: float) -> "Sizes":
        """Return these lengths multiplied by a factor, with the same grading."""
        formula = self.formula
        scaled = formula and (lambda points: factor * formula(points))
        return Sizes(factor * self.coarse, factor * self.fine, self.grading, scaled, self.refine)


@dataclass(frozen=True)
class Region:
    """A valid outline, with the roads, towns, zones and barriers that lie in it.

    Roads meet only at their ends, where they share the very same coordinates. Zones lie in the
    region and do not overlap, but may leave gaps: if `is_all_zoned`, only those that
    tidying the outline has filled.
    """

    outline: MultiPolygon
    roads: list[Road] = field(default_factory=list)
    towns: list[Town] = field(default_factory=list)
    zones: list[MultiPolygon] = field(default_factory=list)
    barriers: list[Barrier] = field(default_factory=list)
    is_all_zoned: bool = False
