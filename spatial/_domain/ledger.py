"""Where the way back through a run enters an objective's derivatives by parameters."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from epifield._formula import Formula
from spatial._domain.coefficients import Evaluator
from spatial._domain.sites import Array, Sites
from spatial._scenario.derivatives import formula_slope


class Ledger(ABC):
    """Adds up this rank's derivatives by some parameters. All ranks make the same calls.

    Attributes:
        names: Those of the numbers, tables and given values that are wanted.
    """

    names: Sequence[str]

    @abstractmethod
    def epoch(self, name: str, time: float) -> Hashable:
        """Return a label that is the same for times whose entries may be added up beforehand."""

    @abstractmethod
    def add(self, name: str, sites: Sites, time: float, by_site: Array) -> None:
        """Enter the derivative by the value that a parameter has at each site at a time."""


class Dependence:
    """How a formula at an evaluator's sites, or at `only` some, depends on a ledger's parameters.

    It is false if it depends on none.
    """

    def __init__(
        self, ledger: Ledger, evaluator: Evaluator, formula: Formula, where: str, only: Any = None
    ) -> None:
        self._ledger, self._evaluator, self._only = ledger, evaluator, only
        parameters = evaluator.parameters
        held = parameters.names_in([formula])
        slopes = {n: formula_slope(formula, n, parameters) for n in ledger.names if n in held}
        self.slopes = {
            name: evaluator.coefficient(slope, where, only)
            for name, slope in slopes.items()
            if not slope.equals(0)
        }

    def __bool__(self) -> bool:
        return bool(self.slopes)

    def epoch(self, time: float) -> Hashable:
        """Return a label that changes whenever a slope may, or its place in the ledger."""
        return tuple(
            (self._ledger.epoch(name, time), slope.epoch(time))
            for name, slope in self.slopes.items()
        )

    def credit(self, time: float, by_value: Array) -> None:
        """Enter what follows from the derivative by the formula's value at each of its sites."""
        for name, slope in self.slopes.items():
            sites, by_site = self._evaluator.sites, chained(by_value, slope.at(time))
            if self._only is not None:
                by_site = np.bincount(self._only, by_site, len(sites.points))
            self._ledger.add(name, sites, time, by_site)


def chained(by_value: Array, slope: Any) -> Array:
    """Multiply. Where nobody lives, the slope of populationᵖ by p is 0·∞, which stands for 0."""
    if np.isfinite(slope).all():
        return by_value * slope
    return by_value * np.where(np.isnan(slope) | (by_value == 0), 0, slope)
