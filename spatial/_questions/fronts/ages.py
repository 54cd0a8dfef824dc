"""Integrals over all infection ages, for any rates β(a) and μ(a)."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from epifield._formula import Formula
from epifield._model.scanning import jumps
from spatial._scenario.cohorts import AGE

Array = NDArray[np.float64]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_PANELS = 300
_BEYOND = 1000


class Ages:
    """Gauss's rule on panels that end at every jump of a rate, and widen past the oldest cohort.

    After the last panel the rates count as constant, so that the tail is one more point.
    """

    def __init__(self, rates: Sequence[Formula], numbers: dict[str, float], oldest: float) -> None:
        edges = [
            *np.linspace(0, oldest, _PANELS + 1),
            *np.geomspace(oldest, _BEYOND * oldest, _PANELS + 1),
            *(a for rate in rates for a in jumps(rate, AGE, numbers, 50 * oldest, "model.flows")),
        ]
        self._edges = np.unique(edges)
        self._inner, self._weights = _gauss(self._edges[:-1], self._edges[1:])
        self.points = np.append(self._inner, self._edges[-1])

    def survival(self, leaving: Callable[[Array], Array]) -> Callable[[float], Array | None]:
        """Return p → weights w with Σ w·k(points) = ∫ k(a)·exp(−p·a − ∫₀ᵃ μ) da, if that exists."""
        whole = (leaving(self._inner) * self._weights).sum(axis=1)
        nested, weights = _gauss(self._edges[:-1, None], self._inner)
        within = (leaving(nested) * weights).sum(axis=-1)
        hazard = np.append((np.cumsum(whole) - whole)[:, None] + within, whole.sum())
        last = float(leaving(self._edges[-1:])[0])

        def discounted(rate: float) -> Array | None:
            if not rate + last > 0:
                return None
            exponent = np.minimum(-rate * self.points - hazard, 200)
            return np.append(self._weights, 1 / (rate + last)) * np.exp(exponent)

        return discounted


def _gauss(low: Array, high: Array) -> tuple[Array, Array]:
    half = (high - low)[..., None] / 2
    return low[..., None] + half * (1 + _NODES), half * _WEIGHTS
