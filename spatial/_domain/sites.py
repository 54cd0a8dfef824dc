"""Points at which coefficients are evaluated, and the towns and zones that they lie in."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from epifield._model.leaves import Leaf
from spatial._domain.ground import CornerField
from spatial._domain.names import PlaceNames
from spatial._domain.pixels import RasterFile, RasterMeans

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Sites:
    """This rank's nodes, parts of nodes or cell centres, or any other points.

    Attributes:
        towns: The share of each site that belongs to each town, (towns, sites).
        zones: Likewise for zones, by area. In both, a site's shares add up to at most 1.
        zone_people: The zones' shares of each site's people; None if they go by area.
        raster_means: Averages a raster over each site's own ground; None for bare points.
        corner_means: Likewise averages a leaf's values on the corners of cells.
        node_ids: The stored nodes whose mean value each site takes, (sites, nodes for each).
        zone_width: The square root of the zones' mean area.
    """

    points: Array
    population: Array | None
    towns: sparse.csr_array
    zones: sparse.csr_array
    town_finder: PlaceNames
    zone_finder: PlaceNames
    crs: str | None
    zone_people: sparse.csr_array | None = None
    raster_means: Callable[[RasterFile], RasterMeans] | None = None
    corner_means: Callable[[CornerField, Leaf], Array] | None = None
    node_ids: NDArray[np.int64] | None = None
    zone_width: float | None = None

    @property
    def town_names(self) -> list[str]:
        return self.town_finder.names

    @property
    def zone_names(self) -> list[str]:
        return self.zone_finder.names

    def names(self, kind: str) -> list[str]:
        """Return the names of each "town" or each "zone"."""
        return self.finder(kind).names

    def finder(self, kind: str) -> PlaceNames:
        return self.town_finder if kind == "town" else self.zone_finder

    def shares(self, kind: str, by_area: bool = False) -> sparse.csr_array:
        """Return each town's or zone's share of each site's people, or of its area."""
        if kind == "town":
            return self.towns
        return self.zones if by_area or self.zone_people is None else self.zone_people

    @cached_property
    def zone_shares_by_site(self) -> sparse.csc_array:
        """The transpose of the zones' `shares`, kept since it takes longer than a product."""
        return self.shares("zone").T

    def take(self, indices: NDArray[np.int64]) -> Sites:
        """Return some of the sites, each as often as it is listed."""
        means, of_corners = self.raster_means, self.corner_means
        return replace(
            self,
            points=self.points[indices],
            population=None if self.population is None else self.population[indices],
            towns=self.towns[:, indices],
            zones=self.zones[:, indices],
            zone_people=None if self.zone_people is None else self.zone_people[:, indices],
            raster_means=None if means is None else lambda file: means(file).take(indices),
            corner_means=of_corners and (lambda field, leaf: of_corners(field, leaf)[indices]),
            node_ids=None if self.node_ids is None else self.node_ids[indices],
        )

    def describe(self, index: int) -> str:
        position = zip("xyz", self.points[index], strict=False)
        return ", ".join(f"{axis} = {value:.6g}" for axis, value in position)
