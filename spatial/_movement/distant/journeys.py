"""The journeys of one `[travel.NAME]` on a mesh, as a matrix of shares between its places."""

import bisect
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from epifield._errors import InputError
from spatial._domain.coefficient import Coefficient
from spatial._domain.placed_model import PlacedModel
from spatial._domain.places import Places
from spatial._movement.distant.laws import Gravity, radiation
from spatial._movement.distant.matching import matched
from spatial._parallel.ranks import MPI, Ranks
from spatial._parallel.recent import RecentlyUsed
from spatial._scenario.derivatives import formula_slope
from spatial._scenario.journey_table import JourneyTable
from spatial._scenario.travel import ParsedTravel

Array = NDArray[np.float64]

_ROUNDING = 1e-12
_TRIED_TIMES = 200
# A table with more than this share of all pairs is quicker as a dense matrix.
_DENSE = 0.3
# A law links every pair of places, at 8 bytes each in several arrays.
_MOST_FOR_A_LAW = 10_000


class Journeys:
    """Building it does not communicate, and its methods are collective.

    Attributes:
        scale: The factor on the journeys of each node's residents. `shares` leaves it out.
        edition: Tells which of a table's matrices holds. Equal ones have one number.
    """

    def __init__(self, placed: PlacedModel, travel: ParsedTravel) -> None:
        self._travel, self._model, self._domain = travel, placed.model, placed.domain
        where = travel.where
        self.places = Places(
            placed, travel.place_kind, travel.population, f"{where}.between", travelling=True
        )
        self.scale = placed.at_nodes.checked(travel.scale, f"{where}.scale", True)
        self.formulas = [(f"{where}.exponents.{key}", f) for key, f in travel.exponents.items()]
        self._tables: list[sparse.csr_array] = []
        self.edition = Coefficient.fixed(0)
        if (table := travel.table) is not None:
            key = table, travel.place_kind, travel.counts_people, travel.commutes
            self._tables, editions = self._recent(JourneyTable).get(
                key, lambda: matched(table, travel, self.places.finder)
            )
            self.edition = Coefficient(
                lambda time: editions[max(bisect.bisect_right(table.times, time) - 1, 0)],
                breaks=[table.times[k + 1] for k in np.flatnonzero(np.diff(editions))],
            )
        elif len(self.places.names) > _MOST_FOR_A_LAW:
            raise InputError(
                f"{where}.law: would link {len(self.places.names):,} places, and the limit is "
                f"{_MOST_FOR_A_LAW:,}. Give the journeys that matter as a table."
            )
        self._current: tuple[int, Any, Array] | None = None
        self._checked: tuple[float, float] | None = None

    def prepare(self) -> None:
        """Refuse, before the solve, whatever is wrong at any time of it."""
        end = self._model.end
        times = [*self.scale.sample_times(end, _TRIED_TIMES), *self.edition.breaks]
        for time in sorted(time for time in times if 0 <= time < end):
            self.shares(time)

    def shares(self, time: float) -> Any:
        """Return the share of each origin's (row's) people for each other place."""
        edition = self.edition.at(time)
        if self._current is None or self._current[0] != edition:
            shares = self._from_table(edition) if self._tables else self._by_law[0]
            leaving = self.places.by_node(self.places.shares) @ shares.sum(axis=1)
            self._current = edition, shares, leaving
        if self._travel.commutes and self._checked != (edition, self.scale.epoch(time)):
            self._refuse_more_than_all_time(time)
            self._checked = edition, self.scale.epoch(time)
        return self._current[1]

    def leaving(self, time: float) -> Array:
        """Return the sum of the shares of each node's residents."""
        self.shares(time)
        assert self._current is not None
        return self._current[2]

    def slope(self, parameter: str) -> Array:
        """Return the derivative of the shares by a number that the exponents depend on."""
        parameters, gravity = self._model.parameters, self._by_law[1]
        assert gravity is not None
        slopes = {
            key: float(formula_slope(formula, parameter, parameters).evaluate(parameters.numbers))
            for key, formula in self._travel.exponents.items()
        }
        return gravity.slope(slopes)

    def _recent(self, kind: type) -> RecentlyUsed[Any]:
        """Return a cache for later runs. It holds nothing of PETSc's, so each rank has its own."""
        return self._domain.once((Journeys, kind), lambda: RecentlyUsed(Ranks(MPI.COMM_SELF), 2))

    @cached_property
    def _by_law(self) -> tuple[Array, Gravity | None]:
        travel, places, numbers = self._travel, self.places, self._model.parameters.numbers
        exponents = {key: float(item.evaluate(numbers)) for key, item in travel.exponents.items()}

        def build() -> tuple[Array, Gravity | None]:
            if travel.law == "radiation":
                return radiation(places), None
            gravity = Gravity(places, exponents, travel.where)
            return gravity.shares, gravity

        key = travel.law, *exponents.items(), places.people.tobytes(), places.centres.tobytes()
        return self._recent(Gravity).get(key, build)

    def _from_table(self, edition: int) -> Any:
        matrix, places, travel = self._tables[edition], self.places, self._travel
        sent, drawn = matrix.sum(axis=1) > 0, matrix.sum(axis=0) > 0
        for place in np.flatnonzero((sent | drawn) & (places.areas == 0))[:1]:
            raise InputError(
                f"{travel.where}: {places.names[place]} has no cell in the mesh. Refine the mesh, "
                "or give its journeys to another place with rename."
            )
        if travel.counts_people:
            for place in np.flatnonzero(sent & (places.people == 0))[:1]:
                raise InputError(
                    f"{travel.where}: people leave {places.names[place]}, where nobody lives."
                )
            matrix = sparse.diags_array(1 / np.where(sent, places.people, 1)) @ matrix
        return matrix.toarray() if matrix.nnz > _DENSE * len(sent) ** 2 else matrix

    def _refuse_more_than_all_time(self, time: float) -> None:
        assert self._current is not None
        _, shares, _ = self._current
        scale = self.scale.at(time)
        if self.scale.nodal:
            own, greatest = self.places.shares.tocoo(), np.zeros(len(self.places.names))
            np.maximum.at(greatest, own.row, scale[own.col] * (own.data > 0))
            scale = self._domain.ranks.max(greatest)
        away = scale * shares.sum(axis=1)
        if away.max() > 1 + _ROUNDING:
            changes = not (self.scale.steady and self.edition.steady)
            raise InputError(
                f"{self._travel.where}: those who live in {self.places.names[away.argmax()]} would "
                f"be away for {away.max():.4g} of their time{f' at t = {time:.6g}' * changes}, "
                "and a share cannot be above 1. Check 'scale' and 'values'."
            )
