"""The unknown parameters, as functions of one vector z whose prior is standard normal.

On its prior's scale, a parameter is its centre plus a sum of effects. Each effect is T·Z·Bᵀ, where
Z holds some of z, T makes a process in time and B a pattern in space. The numbers that the data
can inform come first in z. Those of later periods follow, and only a forecast gives them.
"""

from __future__ import annotations

import bisect
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._inference.keys import Prior, Variation
from epifield._inference.priors import Centre
from epifield._inference.variations import Extent, place_basis, time_factor
from epifield._model.varying import Over, Varying

Array = NDArray[np.float64]
Values = dict[str, float | Varying]


@dataclass
class Effect:
    """Attributes:
    starts: When each of its own periods begins.
    indices: Where in z its numbers are, (periods, patterns).
    """

    starts: list[float]
    in_time: Array
    in_space: Any
    indices: NDArray[np.int64]


@dataclass
class Unknown:
    """Attributes:
    index: Where in z the centre's number is; None if the centre is known.
    starts: When each period begins, up to the end of a forecast.
    """

    name: str
    centre: Centre
    index: int | None
    effects: list[Effect] = field(default_factory=list)
    over: Over = "region"
    starts: tuple[float, ...] = (0.0,)

    def central_position(self, z: Array) -> float:
        return self.centre.position(0.0 if self.index is None else float(z[self.index]))

    def central_value(self, z: Array) -> float:
        return float(self.centre.scale.value(self.central_position(z)))

    def positions(self, z: Array, periods: int) -> Array:
        """Return (periods, places) on the prior's scale. `z` includes the later periods."""
        parts = (e.in_time[:periods] @ z[e.indices] @ e.in_space.T for e in self.effects)
        return np.asarray(sum(parts, self.central_position(z)))


class Unknowns:
    """Attributes:
    size, later: How many numbers the data can inform, and how many more a forecast draws.
    labels, owners: For each of the first, what it is called and the parameter that it is of.
    """

    def __init__(
        self,
        centres: Mapping[str, Centre],
        priors: Mapping[str, Prior],
        extent: Extent,
        notes: list[str],
    ) -> None:
        """A parameter with a centre and no entry in `priors` is one unknown number."""
        self.extent, self.labels, self.owners = extent, list[str](), list[str]()
        self.by_name: dict[str, Unknown] = {}
        for name, centre in centres.items():
            is_unknown = name not in priors or priors[name].has_centre
            index = self._claim(name, [name])[0] if is_unknown else None
            self.by_name[name] = Unknown(name, centre, index)
        for name, prior in priors.items():
            self._add_effects(self.by_name[name], prior.varies, notes)
        self.size = total = len(self.labels)
        for effect in (effect for unknown in self.by_name.values() for effect in unknown.effects):
            unseen = effect.indices < 0
            effect.indices[unseen] = np.arange(total, total := total + int(unseen.sum()))
        self.later = total - self.size

    def values(self, z: Array) -> Values:
        """Return the parameters. Only with the `later` numbers do they go on past the data."""
        return {name: self.value(name, z) for name in self.by_name}

    def value(self, name: str, z: Array) -> float | Varying:
        unknown = self.by_name[name]
        if not unknown.effects:
            return unknown.central_value(z)
        periods = self._periods(unknown, z)
        values = unknown.centre.scale.value(unknown.positions(self._padded(z), periods))
        return Varying(unknown.starts[:periods], values, unknown.over)

    def pull_back(self, z: Array, by_value: Mapping[str, Any]) -> Array:
        """From a gradient by the `values` to that by z."""
        whole, gradient = self._padded(z), np.zeros(self.size + self.later)
        for name, slopes in by_value.items():
            unknown = self.by_name[name]
            periods = self._periods(unknown, z)
            by_position = slopes * unknown.centre.scale.slope(unknown.positions(whole, periods))
            if unknown.index is not None:
                along = unknown.centre.slope(float(z[unknown.index]))
                gradient[unknown.index] += np.sum(by_position) * along
            for effect in unknown.effects:
                by_place = effect.in_time[:periods].T @ by_position
                if effect.in_space.shape[0] == 1:
                    by_place = by_place.sum(axis=1, keepdims=True)
                gradient[effect.indices] += by_place @ effect.in_space
        return gradient[: len(z)]

    def _padded(self, z: Array) -> Array:
        return np.concatenate([z, np.zeros(self.size + self.later - len(z))])

    def _periods(self, unknown: Unknown, z: Array) -> int:
        return self._seen(unknown.starts) if len(z) == self.size else len(unknown.starts)

    def _seen(self, starts: Any) -> int:
        return max(bisect.bisect_left(starts, self.extent.seen), 1)

    def _claim(self, owner: str, labels: list[str]) -> range:
        self.labels += labels
        self.owners += [owner] * len(labels)
        return range(len(self.labels) - len(labels), len(self.labels))

    def _add_effects(self, unknown: Unknown, varies: list[Variation], notes: list[str]) -> None:
        ways = {way for variation in varies for way in variation.by}
        if "field" in ways or ("zone" in ways and self.extent.has_land_outside_zones):
            unknown.over = "nodes"
        elif "zone" in ways:
            unknown.over = "zones"
        for number, variation in enumerate(varies):
            where = f"priors.{unknown.name}.varies.{number}"
            basis = place_basis(variation, self.extent, where)
            patterns = basis.shape[1]
            starts, factor = time_factor(variation, self.extent, patterns, where, notes)
            names = self.extent.zones if "zone" in variation.by else range(patterns)
            labels = [
                f"{unknown.name}.varies.{number}[{start:g}, {name}]"
                for start in starts[: self._seen(starts)]
                for name in names
            ]
            indices = np.full((len(starts), patterns), -1)
            indices.flat[: len(labels)] = self._claim(unknown.name, labels)
            if "zone" in variation.by and unknown.over == "nodes":
                basis = self.extent.zones_of_nodes.T
            unknown.effects.append(Effect(starts, factor, basis, indices))
        unknown.starts = tuple(sorted({0.0}.union(*(e.starts for e in unknown.effects))))
        for effect in unknown.effects:
            own_period = np.searchsorted(effect.starts, unknown.starts, side="right") - 1
            effect.in_time = effect.in_time[own_period]
