"""Implicit upwind finite volumes, (4.3) of Perasso and Razafison (2014)."""

import numpy as np
from scipy.linalg.blas import dtbsv

from structured._types import Array


class Upwind:
    """Solves (1 + c_j + Δt·μ_j)·m_j − c_(j−1)·m_(j−1) = right side, for the people m_j = Δi·I_j.

    c_j = Δt·speed(j + ½)/Δi is the Courant number at the cell's upper edge. The rows are scaled
    once, so a step is one sweep of BLAS with no division.
    """

    def __init__(self, courant: Array, loss: Array) -> None:
        self._scale = 1 / (1 + courant + loss)
        self._band = np.zeros((2, len(courant)), order="F")
        self._band[1, :-1] = -courant[:-1] * self._scale[1:]
        self._leaving = float(courant[-1])

    def solve(self, right_side: Array) -> tuple[Array, float]:
        """Return the cells, in place, and the people who flowed out."""
        right_side *= self._scale
        people = dtbsv(1, self._band, right_side, lower=1, diag=1, overwrite_x=1)
        return people, self._leaving * float(people[-1])
