"""A cleaned region in plane kilometres: what the GIS readers give and the mesher takes."""

from dataclasses import dataclass, field

from shapely import LineString, MultiPolygon

from meshes._mesh import Town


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
    """Edge lengths in km: `fine` at roads and towns, growing by `grading` a km up to `coarse`."""

    coarse: float
    fine: float
    grading: float


@dataclass(frozen=True)
class Region:
    """A valid outline, with the roads, towns, zones and barriers that lie in it.

    Roads meet only at their ends, where they share the very same coordinates. Zones are valid, but
    may overlap, leave gaps and reach beyond the outline.
    """

    outline: MultiPolygon
    roads: list[Road] = field(default_factory=list)
    towns: list[Town] = field(default_factory=list)
    zones: list[MultiPolygon] = field(default_factory=list)
    barriers: list[Barrier] = field(default_factory=list)
