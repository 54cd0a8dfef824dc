"""The normal approximation of a posterior round one point, by the Gauss-Newton curvature."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from epifield._inference.posterior import FAILURES, Posterior
from epifield._inference.workers import Workers

Array = NDArray[np.float64]

_NUDGE = 1e-6


def signal_slopes(posterior: Posterior, z: Array, workers: Workers) -> Array:
    """Return J = ∂signal/∂z, (data, unknowns). It takes a run for each of the model's unknowns."""
    tally, owners = posterior.tally(z), posterior.unknowns.owners
    signal = posterior.signal(z, tally)

    def column(index: int) -> Array:
        def towards(nudge: float) -> Array:
            near = z.copy()
            near[index] += nudge
            same_run = None if owners[index] in posterior.model.names else tally
            return (posterior.signal(near, same_run) - signal) / nudge

        try:
            return towards(_NUDGE)
        except FAILURES:
            return towards(-_NUDGE)

    return np.array(workers.map("Finding the curvature", column, len(z))).T


@dataclass(frozen=True)
class Curvature:
    """H = P + Jᵀ·W·J, the inverse of the posterior's covariance.

    Attributes:
        slopes, weights: J, and the diagonal of W.
        diagonal: That of P: 1 from the prior, and more for the spreads, which J does not show.
    """

    slopes: Array
    weights: Array
    diagonal: Array

    @cached_property
    def factor(self) -> Array:
        """The upper triangle U with H = Uᵀ·U."""
        scaled = self.slopes * np.sqrt(self.weights)[:, None]
        try:
            return linalg.cholesky(scaled.T @ scaled + np.diag(self.diagonal))
        except linalg.LinAlgError:
            # Data so sharp that the prior's 1 is lost in rounding. This way does not square them.
            return np.linalg.qr(np.vstack([scaled, np.diag(np.sqrt(self.diagonal))]), mode="r")

    def offset(self, unit_normal: Array) -> Array:
        """Return U⁻¹·x, which has the posterior's covariance if x is standard normal."""
        return linalg.solve_triangular(self.factor, unit_normal, check_finite=False)

    def offset_back(self, gradient: Array) -> Array:
        """Turn a gradient by z into that by the argument of `offset`."""
        return linalg.solve_triangular(self.factor, gradient, trans="T", check_finite=False)

    def signal_variances(self) -> Array:
        return np.sum(self.offset_back(self.slopes.T) ** 2, axis=0)

    def covariance(self, indices: list[int]) -> Array:
        roots = self.offset_back(np.eye(len(self.diagonal))[:, indices])
        return roots.T @ roots

    def step_for(self, signal_change: Array) -> Array:
        """Return the change of z that best gives a change of the signal."""
        return self.offset(self.offset_back(self.slopes.T @ (self.weights * signal_change)))
