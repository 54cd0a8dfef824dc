"""Sparse matrices that keep their pattern, which is many times quicker than building new ones."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse


def with_entries[Matrix: sparse.sparray](matrix: Matrix, entries: NDArray[np.float64]) -> Matrix:
    """Return the matrix with other values in the place of its `data`. They share their indices."""
    other: Any = copy.copy(matrix)
    other.data = entries
    return other


def rows_of_entries(matrix: sparse.csr_array) -> NDArray[np.int64]:
    return np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
