"""The allocations that a budget allows: lower ≤ x ≤ upper, and prices·x ≤ total."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Budget:
    """Each array has an entry for every lever, period and place.

    Attributes:
        prices: The cost of an amount of 1.
        durations, people: The length of the entry's period, and the inhabitants of its place.
    """

    total: float
    prices: Array
    lower: Array
    upper: Array
    durations: Array
    people: Array

    @property
    def spare(self) -> float:
        """What is left to decide on, once the lower bounds are paid for."""
        return max(self.total - float(self.prices @ self.lower), 0.0)

    def equal(self) -> Array:
        """Every place gets the same money, spread evenly over the levers and over time."""
        return self.in_proportion(self.durations)

    def per_head(self) -> Array:
        """Every inhabitant gets the same money."""
        return self.in_proportion(self.durations * self.people)

    def in_proportion(self, weights: Array) -> Array:
        """Spend in proportion to positive weights; what a bound holds back goes to the others."""
        shape = weights / self.prices

        def amounts(level: float) -> Array:
            return np.clip(level * shape, self.lower, self.upper)

        # The cost is piecewise linear in the level, and bends where an entry meets a bound.
        bends = np.unique([self.lower / shape, self.upper / shape])
        costs = [self.prices @ amounts(level) for level in bends]
        return amounts(float(np.interp(self.total, costs, bends)))

    def steepest(self, slopes: Array) -> Array:
        """Return the allocation that minimises slopes·x: the best buys first."""
        order = np.argsort(slopes / self.prices, kind="stable")
        room = ((self.upper - self.lower) * self.prices * (slopes < 0))[order]
        amounts = self.lower.copy()
        amounts[order] += (
            np.clip(self.spare - (np.cumsum(room) - room), 0, room) / self.prices[order]
        )
        return amounts

    def admitted(self, amounts: Array) -> Array:
        """Take out the rounding errors by which an optimiser misses or oversteps the limits."""
        near = 1e-10 * (self.upper - self.lower)
        amounts = np.where(amounts > self.upper - near, self.upper, amounts)
        extra = np.where(amounts < self.lower + near, 0, amounts - self.lower)
        if (cost := self.prices @ extra) > self.spare * (1 + 1e-13):
            inside = amounts < self.upper
            loose = self.prices @ (extra * inside)
            # Amounts at their upper bound stay there, if the others can bear the excess.
            movable = inside if loose > cost - self.spare else True
            extra -= extra * movable * (cost - self.spare) / (self.prices @ (extra * movable))
        return np.minimum(self.lower + extra, self.upper)
