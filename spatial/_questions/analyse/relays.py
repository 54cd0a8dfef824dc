"""Maps from afar as further unknowns, which keep the linearised model sparse.

Each map has two layers of nodal values, its source g and its result w, and no time derivative:

    0 = (slopes of the source)·u − g
    0 = g − (1 − A)·w                                    for a kernel, or else
    0 = collect·g − U,  0 = between·U − V,  0 = spreadᵀ·V − w

No entry off the diagonal is negative, so the methods for positive operators still apply. The sums
U and V, one for each place, are unknowns of rank 0.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from spatial._movement.gathering import Gathering
from spatial._movement.networks.network import Network
from spatial._parallel.ranks import Ranks

Numbers = NDArray[np.int64]
Part = tuple[Any, Any, Any]
"""Rows, columns and values, numbered across all ranks."""


class Relay(NamedTuple):
    """A map, and the numbers of its unknowns: g and w at this rank's nodes, and all U and V."""

    gathering: Gathering
    source: Numbers
    result: Numbers
    collected: Numbers
    passed: Numbers

    def equations(self, time: float, ranks: Ranks) -> list[Part]:
        """Return this rank's entries, but for the −1 that each unknown has. Collective."""
        linear = self.gathering.linear_part(time)
        if isinstance(linear, Network):
            diagonal, entries = linear.entries(0.0, 1.0)
            links = self.result[linear.rows], linear.at_columns(self.result), entries
            return [(self.result, self.source, 1.0), (self.result, self.result, diagonal), links]
        collect, spread = linear.collect.tocoo(), linear.spread.tocoo()
        own = self.collected[collect.row], self.source[collect.col], collect.data
        parts = [(self.result[spread.col], self.passed[spread.row], spread.data)]
        if (of_all_ranks := ranks.comm.gather(own)) is not None:
            between = sparse.coo_array(linear.between)
            parts += of_all_ranks
            parts.append((self.passed[between.row], self.collected[between.col], between.data))
        return parts
