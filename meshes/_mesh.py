"""A mesh with all that a simulation needs to know of its region."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Town:
    """A town in plane km. Its people spread as a Gaussian of deviation `radius` / 2.

    `suburbs` names the smaller towns that were merged into it.
    """

    name: str
    x: float
    y: float
    population: float
    radius: float
    suburbs: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # JSON gives a list, and a town must stay hashable.
        object.__setattr__(self, "suburbs", tuple(self.suburbs))


@dataclass
class Mesh:
    """Segments, triangles or tetrahedra in kilometres.

    Attributes:
        points: Coordinates, (nodes, dimension). Every node belongs to a cell.
        cells: Node numbers, (cells, dimension + 1).
        boundaries: Facets by tag, each (facets, dimension). `border` is the whole boundary.
        zones: Names of the zones.
        cell_zone: Index into `zones` of each cell, or -1; None without zones.
        road_classes: Names of the classes of road.
        cell_road_class: Index into `road_classes` of each cell, or -1 outside the corridors.
        road_tensor: T as (xx, xy, yy) in each cell, such that D = d·1 + (d_road − d)·T.
            It is t·tᵀ along a road of direction t, 1 in a junction and 0 elsewhere;
            less in proportion where a corridor narrower than the mesh was widened.
        road_edges: The mesh edges that follow the roads' centre lines, (edges, 2).
        population: People per km² at each node; its lumped integral is the population.
        crs: The projection, in km, as PROJ or WKT text; None for plane coordinates.
        report: What `region.json` holds. `report["notes"]` lists each repair as a sentence.
        barriers: The mesh edges that follow each class of barrier, (edges, 2).
        people_shares: For each corner of each cell, the share of that node's people who live in
            that cell. The shares of a node add up to 1. None if they go by the cells' areas.
    """

    points: NDArray[np.float64]
    cells: NDArray[np.int64]
    boundaries: dict[str, NDArray[np.int64]] = field(default_factory=dict)
    zones: list[str] = field(default_factory=list)
    cell_zone: NDArray[np.int32] | None = None
    road_classes: list[str] = field(default_factory=list)
    cell_road_class: NDArray[np.int32] | None = None
    road_tensor: NDArray[np.float64] | None = None
    road_edges: NDArray[np.int64] | None = None
    towns: list[Town] = field(default_factory=list)
    population: NDArray[np.float64] | None = None
    crs: str | None = None
    report: dict[str, Any] = field(default_factory=dict)
    barriers: dict[str, NDArray[np.int64]] = field(default_factory=dict)
    people_shares: NDArray[np.float64] | None = None
