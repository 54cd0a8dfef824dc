"""Overdispersions and deviations, with the other unknowns averaged out.

At the joint mode, many unknowns follow the noise, and the spread would seem too small. So it is
chosen for the likelihood's mean over the signal's own uncertainty, as in the EM algorithm.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from epifield._inference.posterior import FAILURES, Posterior

Array = NDArray[np.float64]

_NODES, _SHARES = np.polynomial.hermite_e.hermegauss(7)
_FURTHEST, _FOR_BEND = 12.0, 0.02


def best_spreads(
    posterior: Posterior, z: Array, signal: Array, variances: Array
) -> tuple[Array, Array]:
    """Return z with its best spreads, and the curvature along each number that J does not show."""
    z, diagonal = z.copy(), np.ones(len(z))
    signals = signal + np.outer(_NODES, np.sqrt(variances))

    def cost(value: float, index: int) -> float:
        tried = z.copy()
        tried[index] = value
        try:
            total = float(np.average(posterior.log_likelihoods(tried, signals).sum(1), 0, _SHARES))
        except FAILURES:
            total = math.nan
        return value**2 / 2 - total if math.isfinite(total) else 1e100

    for index in posterior.spread_indices():
        found = optimize.minimize_scalar(cost, bounds=(-_FURTHEST, _FURTHEST), args=(index,))
        z[index] = found.x
        sides = sum(cost(found.x + side, index) for side in (-_FOR_BEND, _FOR_BEND))
        diagonal[index] = max((sides - 2 * found.fun) / _FOR_BEND**2, 1)
    return z, diagonal
