"""Deviations by place and in time, as linear maps of standard normal numbers."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._inference.keys import Variation
from epifield._model.calendar import tidy, whole_count

Array = NDArray[np.float64]

# The curvature costs one run for each unknown, so no one variation may have many more than this.
MOST_VALUES = 1200
_MOST_DEFAULT_PERIODS = 200
# A field's bumps are this many lengths apart, and are dropped if no node comes this near.
_BUMP_SPACING, _BUMP_REACH = 0.9, 1.3
_WHOLE = 1 - 1e-9


@dataclass(frozen=True)
class Extent:
    """Where and when a parameter may vary.

    Attributes:
        seen, end: The time up to which there are data, and that up to which the model is run.
        spacing: The usual time from one datum to the next.
        points: The coordinates of the nodes, if the model has any.
        zones_of_nodes: Each zone's share of each node, (zones, nodes).
    """

    seen: float
    end: float
    spacing: float
    zones: list[str] = field(default_factory=list)
    points: Array | None = None
    zones_of_nodes: Any = None

    @property
    def has_land_outside_zones(self) -> bool:
        return self.zones_of_nodes is not None and self.zones_of_nodes.sum(axis=0).min() < _WHOLE


def place_basis(variation: Variation, extent: Extent, where: str) -> Any:
    """Return (places, numbers), whose rows have length 1. Places are zones, nodes or the region."""
    if "zone" in variation.by:
        if not extent.zones:
            raise InputError(f"{where}: there are no zones. Set mesh.districts or mesh.zones.")
        return np.eye(len(extent.zones))
    if variation.length is None:
        return np.ones((1, 1))
    if extent.points is None:
        raise InputError(f"{where}: a field needs a mesh.")
    return _bumps(extent.points / variation.length, where)


def _bumps(points: Array, where: str) -> Array:
    """A sum of Gaussian bumps on a grid has the correlation exp(−d²/2) at a distance d."""
    from scipy.spatial import KDTree, distance

    middle, reach = (points.max(axis=0) + points.min(axis=0)) / 2, np.ptp(points, axis=0) / 2
    counts = np.floor((reach + _BUMP_REACH) / _BUMP_SPACING)
    if (needed := math.prod(2 * counts + 1)) < 100 * MOST_VALUES:
        offsets = itertools.product(*(np.arange(-count, count + 1) for count in counts))
        grid = middle + _BUMP_SPACING * np.array(list(offsets))
        grid = grid[KDTree(points).query(grid)[0] < _BUMP_REACH]
        needed = len(grid)
    if needed > MOST_VALUES:
        raise InputError(
            f"{where}.length: a field so fine needs about {needed:,.0f} unknowns on this map, "
            f"and the limit is {MOST_VALUES:,}. Give it a greater length."
        )
    bumps = np.exp(-distance.cdist(points, grid, "sqeuclidean"))
    return bumps / np.linalg.norm(bumps, axis=1, keepdims=True)


def time_factor(
    variation: Variation, extent: Extent, places: int, where: str, notes: list[str]
) -> tuple[list[float], Array]:
    """Return the starts of the periods, and the triangular (periods, numbers) of the process.

    With a memory it is an Ornstein-Uhlenbeck process, and otherwise a random walk.
    """
    deviation = variation.deviation
    if "time" not in variation.by:
        return [0.0], np.full((1, 1), deviation)
    asked = variation.every or extent.spacing
    most = max(MOST_VALUES // places, 2)
    most = most if variation.every else min(most, _MOST_DEFAULT_PERIODS)
    merged = max(whole_count(extent.seen / asked / most), 1)
    every = asked * merged
    if merged > 1:
        notes.append(
            f"{where}: changes every {every:g} and not every {asked:g}, to keep the unknowns "
            "few. A shorter fit.window lets it change more often."
        )
    count = max(whole_count(extent.end / every), 1)
    lags = np.subtract.outer(np.arange(count), np.arange(count))
    if variation.memory is None:
        kept, fresh, first = 1.0, deviation * math.sqrt(merged), variation.first or 0.0
    else:
        kept = math.exp(-every / variation.memory)
        fresh, first = deviation * math.sqrt(1 - kept**2), variation.first or deviation
    factor = np.tril(kept ** np.abs(lags)) * np.array([first, *[fresh] * (count - 1)])
    return [tidy(period * every) for period in range(count)], factor
