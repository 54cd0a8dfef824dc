"""Maps that sum a field over each place, pass the sums between places, and spread them again."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spatial._domain.placed_model import PlacedModel
from spatial._domain.places import Places
from spatial._domain.weights import with_entries
from spatial._movement.distant.journeys import Journeys
from spatial._movement.gathering import (
    Array,
    Gathering,
    GatheringSlope,
    Pass,
    ThroughPlaces,
)
from spatial._scenario.gathered import Total

# Ranks share the product with a dense matrix from this many places on.
_WORTH_SHARING = 500


class BetweenPlaces(Gathering):
    """result(x) = Σⱼ spreadⱼ(x)·Σᵢ betweenⱼᵢ·∫ collectᵢ·source."""

    def __init__(self, placed: PlacedModel) -> None:
        self._mass, self._ranks = placed.domain.mass, placed.domain.ranks

    @abstractmethod
    def _weights(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return `collect` and `spread`, each (places, nodes)."""

    @abstractmethod
    def _between(self, time: float) -> Any: ...

    @property
    def place_count(self) -> int:
        return self._weights()[0].shape[0]

    def apply(self, source: Array, time: float) -> Array:
        (collect, _), (_, spread) = self._to_and_from_places
        return spread @ self._product(self._between(time), self._ranks.sum(collect @ source))

    def transpose(self, gradient: Array, time: float) -> Array:
        (_, spread), (collect, _) = self._to_and_from_places
        return spread @ self._product(self._between(time).T, self._ranks.sum(collect @ gradient))

    def linear_part(self, time: float) -> ThroughPlaces:
        (collect, _), _ = self._to_and_from_places
        return ThroughPlaces(collect, self._between(time), self._weights()[1])

    @cached_property
    def _to_and_from_places(self) -> list[tuple[sparse.csr_array, sparse.csc_array]]:
        """For each of the weights, the matrices that integrate with it and that spread by it."""
        return [
            (with_entries(item, item.data * self._mass[item.indices]), self._by_node(item))
            for item in self._weights()
        ]

    def _by_node(self, weights: sparse.csr_array) -> sparse.csc_array:
        return weights.T

    def _product(self, matrix: Any, sums: Array) -> Array:
        if self._ranks.size == 1 or sparse.issparse(matrix) or len(sums) < _WORTH_SHARING:
            return matrix @ sums
        own, result = self._ranks.share(len(sums)), np.zeros_like(sums)
        result[own] = matrix[own] @ sums
        return self._ranks.sum(result)


class PlaceTotal(BetweenPlaces):
    """The integral over a point's own zone or town, and 0 outside them; or over the region."""

    def __init__(self, placed: PlacedModel, total: Total) -> None:
        super().__init__(placed)
        if total.over == "region":
            self._shares = sparse.csr_array(np.ones((1, placed.domain.size)))
        else:
            self._shares = Places(
                placed, total.over, placed.model.system.main.name, total.where
            ).shares
        self._identity = sparse.eye_array(self._shares.shape[0], format="csr")

    def prepare(self) -> None:
        """Nothing can be wrong with it."""

    def _weights(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        return self._shares, self._shares

    def _between(self, time: float) -> Any:
        return self._identity


class Journeying(BetweenPlaces):
    """The density of those who arrive, given that of the residents who travel.

    If `homeward` it is the transpose: the sum, by the residents' shares, of a field's means over
    the people of the places that they go to.
    """

    def __init__(self, placed: PlacedModel, journeys: Journeys, homeward: bool = False) -> None:
        super().__init__(placed)
        self._journeys, self._homeward = journeys, homeward
        self.formulas, self.coefficients = journeys.formulas, [journeys.edition]

    def prepare(self) -> None:
        self._journeys.prepare()

    def slope(self, parameter: str) -> GatheringSlope:
        change = self._journeys.slope(parameter)
        between = change if self._homeward else change.T
        (collect, _), (collect_back, _) = self._to_and_from_places

        def through(use: Pass) -> float:
            sent, wanted = self._ranks.sum([collect @ use.source, collect_back @ use.by_result])
            return float(wanted @ self._product(between, sent))

        return through

    def _weights(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        places = self._journeys.places
        return (places.spread, places.shares) if self._homeward else (places.shares, places.spread)

    def _by_node(self, weights: sparse.csr_array) -> sparse.csc_array:
        return self._journeys.places.by_node(weights)

    def _between(self, time: float) -> Any:
        shares = self._journeys.shares(time)
        return shares if self._homeward else shares.T
