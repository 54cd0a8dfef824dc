"""What the data cannot tell, and where the model misses them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.sparse.csgraph import connected_components

from epifield._inference.mode import Mode
from epifield._inference.scores import quantiles
from epifield._inference.stream import Stream

Array = NDArray[np.float64]

# A direction is open if the data leave it over this share of its prior variance.
_OPEN, _TAKES_PART = 0.6, 0.1
# Deviations of the prior, beyond which the data contradict it.
_CONFLICT = 3.0
# A plain miss is both large and this many standard errors beyond chance.
_BEYOND_CHANCE = 4.0
_TOO_MANY_OUTSIDE, _RUNS_TOGETHER, _ONE_SIDED = 0.25, 0.5, 1.0
_MOST_NAMED = 6


@dataclass(frozen=True)
class Agreement:
    """One stream's data beside what the fitted model gives.

    Attributes:
        expected: At the mode.
        low, high: The 90% interval of data such as the draws give.
        residuals: Each datum's place among those, as a standard normal number.
    """

    stream: Stream
    expected: Array
    low: Array
    high: Array
    residuals: Array

    @classmethod
    def of(cls, stream: Stream, signal: Array, replicates: Array) -> Agreement:
        least, greatest = stream.family.bounds(stream.data)
        below = (replicates < least).sum(axis=0) + (replicates <= greatest).sum(axis=0)
        residuals = special.ndtri((below / 2 + 0.5) / (len(replicates) + 1))
        low, high = quantiles(replicates, [0.05, 0.95])
        return cls(stream, stream.family.expected(signal), low, high, residuals)

    @property
    def share_inside(self) -> float:
        least, greatest = self.stream.family.bounds(self.stream.data)
        return float(np.mean((self.low <= greatest) & (least <= self.high)))

    def misses(self) -> list[str]:
        data, residuals, signs = self.stream.data, self.residuals, []
        outside = 1 - self.share_inside
        if outside > max(_TOO_MANY_OUTSIDE, 0.1 + _BEYOND_CHANCE * np.sqrt(0.09 / len(data))):
            signs.append(f"{outside:.0%} of them lie outside its 90% intervals")
        order = np.lexsort((data.start, data.column))
        neighbours = np.diff(data.column[order]) == 0
        earlier, later = residuals[order][:-1][neighbours], residuals[order][1:][neighbours]
        if len(earlier) > 1:
            together = earlier @ later / max(np.sqrt((earlier @ earlier) * (later @ later)), 1e-9)
            if together > max(_RUNS_TOGETHER, (_BEYOND_CHANCE - 1) / np.sqrt(len(earlier))):
                signs.append(
                    f"it is too high, or too low, for long runs (correlation {together:.2f})"
                )
        places, which, sizes = np.unique(data.place, return_inverse=True, return_counts=True)
        means = np.bincount(which, residuals) / sizes
        if (off := np.abs(means) > np.maximum(_ONE_SIDED, _BEYOND_CHANCE / np.sqrt(sizes))).any():
            signs.append(f"it is off to one side in {_listed(places[off].tolist())}")
        if not signs:
            return []
        where = self.stream.reporting.where
        return [f"{where}: the model plainly misses these data: {'; '.join(signs)}. See fit.png."]


def open_groups(mode: Mode) -> list[list[str]]:
    """Return the groups of parameters along some mixture of which the data say next to nothing."""
    unknowns = mode.posterior.unknowns.by_name.values()
    centres = {unknown.name: unknown.index for unknown in unknowns if unknown.index is not None}
    if not centres:
        return []
    variances, directions = np.linalg.eigh(mode.curvature.covariance(list(centres.values())))
    open_directions = directions[:, variances > _OPEN]
    projection = np.abs(open_directions @ open_directions.T)
    takes_part = np.diag(projection) > _TAKES_PART**2
    links = (projection > _TAKES_PART) & np.outer(takes_part, takes_part)
    count, group_of = connected_components(links, directed=False)
    names = np.array(list(centres))
    groups = [np.flatnonzero((group_of == group) & takes_part) for group in range(count)]
    return [names[group].tolist() for group in groups if projection[group, group].sum() > 0.5]


def prior_warnings(mode: Mode) -> list[str]:
    groups = open_groups(mode)
    found = [
        f"The data cannot tell apart {_listed(group)}: their estimates rest on their priors."
        for group in groups
        if len(group) > 1
    ]
    if alone := [group[0] for group in groups if len(group) == 1]:
        found.append(f"The data say little about {_listed(alone)}: the estimate is the prior's.")
    for name, unknown in mode.posterior.unknowns.by_name.items():
        if unknown.index is not None and abs(z := mode.z[unknown.index]) > _CONFLICT:
            side = "above" if z > 0 else "below"
            found.append(
                f"{name} is {unknown.central_value(mode.z):.4g}, far {side} "
                "what its prior expects. Either that prior is wrong, or the model misses the data."
            )
    return found


def _listed(names: list[str]) -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} more"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
