"""Going uphill on the posterior by L-BFGS, with the adjoint's gradients."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from epifield._inference.curvature import Curvature
from epifield._inference.posterior import Posterior

Array = NDArray[np.float64]

# A climb has stalled if so many gradients have raised the log-density by less than this.
_PATIENCE, _LEAST_RISE = 12, 0.02


@dataclass(frozen=True)
class Point:
    """Attributes:
    gradient: By z, but 0 along the spreads, which a climb holds still.
    """

    z: Array
    log_density: float
    gradient: Array

    def gain(self, curvature: Curvature) -> float:
        """Return by how much the log-density would rise to the mode, if it were quadratic."""
        return float(np.sum(curvature.offset_back(self.gradient) ** 2) / 2)


def climb(
    posterior: Posterior,
    start: Array,
    curvature: Curvature | None,
    most: int,
    enough: float,
    watch: Callable[[Point], None],
) -> Point:
    """Return the best point of `most` or so, or the first whose `gain` is below `enough`.

    With a curvature, it works in coordinates in which the posterior is round. Without one, it
    ends as soon as it stalls, since a curvature will then do better.
    """
    free = np.ones(len(start))
    free[posterior.spread_indices()] = 0
    best = Point(start, -math.inf, np.zeros(len(start)))
    heights: list[float] = []

    def cost(x: Array) -> tuple[float, Array]:
        nonlocal best
        z = start + free * (curvature.offset(x) if curvature else x)
        value, gradient = posterior.log_density_and_gradient(z)
        point = Point(z, value, free * gradient)
        best = point if value > best.log_density else best
        watch(best)
        heights.append(best.log_density)
        rise = heights[-1] - heights[-1 - _PATIENCE] if len(heights) > _PATIENCE else math.inf
        if not curvature and rise < _LEAST_RISE:
            raise _Arrived
        if value == -math.inf:
            # The line search needs a number. This one makes it come back about half of the way.
            return -best.log_density + abs(float(best.gradient @ (z - best.z))) + 1, np.zeros(
                len(x)
            )
        if curvature and best is point and point.gain(curvature) < enough:
            raise _Arrived
        return -value, -(curvature.offset_back(point.gradient) if curvature else point.gradient)

    settings = {"maxfun": most, "maxcor": 30, "ftol": 1e-13, "gtol": 1e-4}
    try:
        optimize.minimize(cost, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=settings)
    except _Arrived:
        return best
    return best


class _Arrived(Exception):
    pass
