"""The dominant eigenvalue of an operator K with no negative entry off its diagonal.

(σ − K)⁻¹ keeps a positive vector positive exactly if σ lies above that eigenvalue. So inverse
iteration can move its shift ever closer, and knows when it has gone too far. This copes with
eigenvalues that crowd together, as under weak diffusion, where Krylov methods stall.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from epifield._errors import RunError
from spatial._parallel.ranks import Ranks

Array = NDArray[np.float64]
Resolvent = Callable[[float], Callable[[Array], Array]]
"""Given σ, returns the map z → (σ − K)⁻¹·z."""

_TOLERANCE = 1e-9
_MOST_SHIFTS = 200
_SOLVES_A_SHIFT = 8
# Keeps the far tails of a localised vector from underflowing to 0.
_FLOOR = 1e-100
# The first shift lies above the upper bound by this share of it.
_FIRST_MARGIN = 1e-3
# Later ones lie above the estimate by so many times its last change, which stands for its error,
# but by no less and no more than these shares of its distance from the upper bound.
_DRIFTS = 20
_LEAST_MARGIN, _MOST_MARGIN = 1e-3, 0.2


def dominant(
    resolvent: Resolvent, mass: Array, low: float, high: float, scale: float, ranks: Ranks
) -> tuple[float, Array]:
    """Return the eigenvalue, known to lie in [low, high], and its vector. Collective.

    The tolerance is relative to the eigenvalue, or to `scale` if that is larger.
    """
    vector, estimate = np.ones(len(mass)), -np.inf
    shift = high + _FIRST_MARGIN * max(abs(high), scale)
    for _ in range(_MOST_SHIFTS):
        iterated = _iterate(resolvent(shift), vector, mass, ranks)
        if iterated is None:
            low = shift  # The shift went too far: it lies below the eigenvalue.
            high = max(high, low)
            shift = (low + high) / 2
        else:
            vector, gap, least_gap, drift = iterated
            high = min(high, shift - least_gap)
            estimate = shift - gap
            distance = abs(high - estimate)
            margin = np.clip(_DRIFTS * drift, _LEAST_MARGIN * distance, _MOST_MARGIN * distance)
            shift = min(estimate, high) + float(margin)
            if shift <= low:
                shift = (low + high) / 2
        if min(abs(high - estimate), high - low) <= _TOLERANCE * max(abs(high), scale):
            return min(max(estimate, low), high), vector
    raise RunError(f"the eigenvalue did not settle: it lies between {low:.6g} and {high:.6g}.")


def is_positive(vector: Array, ranks: Ranks) -> bool:
    """Collective."""
    return not ranks.max(not (np.isfinite(vector) & (vector >= 0)).all())


def _iterate(
    apply: Callable[[Array], Array], vector: Array, mass: Array, ranks: Ranks
) -> tuple[Array, float, float, float] | None:
    """Return the vector, an estimate of σ − λ, a lower bound on it, and the estimate's drift."""
    gaps = []
    for _ in range(_SOLVES_A_SHIFT):
        before = np.maximum(vector, _FLOOR)
        after = apply(before)
        if not is_positive(after, ranks):
            return None
        old, new = ranks.sum([before @ mass, after @ mass])
        largest, most_growth = ranks.max([after.max(initial=0), (after / before).max(initial=0)])
        vector = after / largest
        gaps.append(float(old / new))
    # Collatz and Wielandt: no eigenvalue of the resolvent exceeds the largest growth of an entry.
    return vector, gaps[-1], float(1 / most_growth), abs(gaps[-1] - gaps[-2])
