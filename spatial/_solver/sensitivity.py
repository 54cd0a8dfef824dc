"""Counts of people as a function of some parameters, and gradients through them."""

from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np
from scipy import sparse

from epifield._model.varying import Varying
from spatial._domain.domain import Domain
from spatial._scenario.model import ParsedModel
from spatial._scenario.smoothing import Smooth, with_transports_only
from spatial._solver.adjoint import Counting, Sweep, require_finite
from spatial._solver.controller import Step
from spatial._solver.ledgers import ByValue
from spatial._solver.problem import Array, Problem

Values = Mapping[str, float | Varying]


class Sensitivity:
    """Runs a model on one mesh and one list of steps, with other values of parameters. Collective.

    A parameter that is not among the values of a call has the model's own. The methods are the
    smooth ones of docs/gradients.md, so counts differ a little from a plain run's.

    Args:
        schedule: It has steps that end on `times`, and on the start of each period of a value.
        times, shares: When and where to count, as for an `Objective`.
    """

    def __init__(
        self,
        model: ParsedModel,
        domain: Domain,
        schedule: Sequence[Step],
        times: Sequence[float],
        shares: sparse.csr_array,
    ) -> None:
        self._model, self._domain = model, domain
        counting = Counting(schedule, times, shares, domain, model.system.counted_rows)
        self._sweep = Sweep(schedule, counting)
        self._parsed: dict[Hashable, ParsedModel] = {}
        self._smooth = Smooth()
        formulas = [item for own in model.transports.values() for _, item in own.formulas()]
        if any(item.names.intersection(model.system.compartments) for item in formulas):
            # Movement that follows the state cuts its steps as it does at the model's own values.
            self.counts({})

    def counts(self, values: Values) -> Array:
        """Return (times, rows, places). The rows are the system's `counted_rows`."""
        return self._sweep.counts(self._problem(values))

    def gradient(
        self, values: Values, score: Callable[[Array], tuple[float, Array]]
    ) -> tuple[float, dict[str, float | Array]]:
        """Return the score of the `counts`, and its partial derivative by each value.

        Args:
            score: From the counts to a value, and its derivative by each of them.
        """
        problem = self._problem(values)
        ledger = ByValue(values, problem)
        value, _ = self._sweep.there_and_back(problem, score, ledger)
        slopes = ledger.totals()
        require_finite([value, *map(np.sum, slopes.values())], self._domain.ranks)
        return value, slopes

    def _problem(self, values: Values) -> Problem:
        """The model is parsed once for each choice of names and forms."""
        forms = frozenset((name, getattr(value, "over", None)) for name, value in values.items())
        if forms not in self._parsed:
            self._parsed[forms] = with_transports_only(self._model.with_values(values))
        return Problem(self._parsed[forms].with_values(values), self._domain, self._smooth)
