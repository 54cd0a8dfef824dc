"""Finite volumes along characteristics: in one step everybody moves on by exactly one cell.

N cells make N + 1 cohorts. Cohort k passes from cell k − 1 to cell k; cohort 0 is entering
and cohort N is leaving, or stays in the last cell if that is open-ended. Transport has no error
and no diffusion, and within a cohort y′ = Ay + source is solved exactly.
"""

import numpy as np

from structured._transport.exponentials import phi_of_matrices
from structured._transport.grid import Grid
from structured._types import Array, Profile


def cohort_rates(grid: Grid, rate: Profile, open_end: bool) -> Array:
    """Return the mean of a rate over each cohort's path.

    Those who leave are there for half of the step on average, so they feel half of the rate.
    """
    means = grid.hat_integrals(rate) / grid.widths[0]
    means[0] *= 2
    means[-1] *= 2 if open_end else 1
    return means


def cells_to_cohorts(rates: Array) -> Array:
    """As `cohort_rates` with outflow, for a rate that is known as its mean on each cell."""
    means = np.empty(len(rates) + 1)
    np.add(rates[:-1], rates[1:], out=means[1:-1])
    means[0], means[-1] = 2 * rates[0], rates[-1]
    means *= 0.5
    return means


class Cohorts:
    """One step for compartments whose matrix of rates, generator[:, :, cohort], is constant.

    People are arrays (compartment, cell). Sources enter the first compartment, evenly during
    the step, and are arrays (cohort,) of the people who enter.
    """

    def __init__(self, generator: Array, step: float, open_end: bool) -> None:
        zeroth, first, second = phi_of_matrices(step * generator)
        self._open_end = open_end
        self._carried = np.ascontiguousarray(zeroth[:, :, 1:])
        self._deposited = np.ascontiguousarray(first[:, 0])
        self._time_carried, self._time_deposited = step * first[:, :, 1:], step * second[:, 0]

    def carry(self, people: Array) -> Array:
        """Return what is left in each cohort of those who were there at the start."""
        cohorts = np.empty_like(self._deposited)
        cohorts[:, 0] = 0
        np.multiply(self._carried[:, 0], people[0], out=cohorts[:, 1:])
        for compartment in range(1, len(people)):
            cohorts[:, 1:] += self._carried[:, compartment] * people[compartment]
        return cohorts

    def deposit(self, source: Array) -> Array:
        """Return what is left in each cohort of those who entered."""
        return self._deposited * source

    def settle(self, cohorts: Array) -> tuple[Array, float]:
        """Return the cells at the end of the step, in place, and the people who flowed out."""
        if self._open_end:
            cohorts[:, -2] += cohorts[:, -1]
            return cohorts[:, :-1], 0.0
        return cohorts[:, :-1], sum(cohorts[:, -1].tolist())

    def events(self, rates: Array) -> tuple[Array, Array]:
        """Return the events per person present and per person entering, such as deaths.

        They are rate × person-time, not what is missing, so the balance is a real check.
        """
        carried = np.einsum("ik,ijk->jk", rates[:, 1:], self._time_carried)
        return carried, (rates * self._time_deposited).sum(axis=0)
