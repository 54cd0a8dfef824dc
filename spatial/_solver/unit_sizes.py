"""Units in which the infected of all populations are comparable, for linear algebra.

One person may shed 10⁹ bacteria a day. Beside such a slope, rounding would hide all other rates.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from epifield._formula import Formula
from spatial._scenario.system import System


def greatest_slopes(system: System, greatest: Callable[[Formula], float]) -> NDArray[np.float64]:
    """Return how strongly, at most, the infected of each population (column) feed each (row)."""
    populations = system.by_population
    slopes = np.zeros((len(populations), len(populations)))
    for row, fed in enumerate(populations):
        flows = [f for f in system.flows if {f.source, f.target}.intersection(fed.infected_rows)]
        for column, feeding in enumerate(populations):
            found = [system.slope(flow.rate, k) for flow in flows for k in feeding.infected_rows]
            # Not as a set, whose order differs between ranks: gathering a field is collective.
            slopes[row, column] = max(map(greatest, dict.fromkeys(found)), default=0.0)
    return slopes


def unit_sizes(slopes: NDArray[np.float64]) -> list[float]:
    """Return how many of each population stand for one of the first: what that one gives rise to.

    They are powers of two, so that scaling by them is exact.
    """
    own_rate, sizes = slopes.diagonal().max(), {0: 1.0}
    for _ in range(len(slopes) if own_rate > 0 else 0):
        for row in sorted(set(range(len(slopes))) - sizes.keys()):
            if (fed := max(slopes[row, column] * size for column, size in sizes.items())) > 0:
                sizes[row] = 2.0 ** round(math.log2(fed / own_rate))
    return [sizes.get(row, 1.0) for row in range(len(slopes))]
