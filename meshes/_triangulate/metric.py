"""The linear map under which a constant diffusion tensor becomes isotropic."""

import numpy as np
from numpy.typing import ArrayLike

from epifield._errors import InputError
from meshes._triangulate.arrays import Floats

GREATEST_ANISOTROPY = 1e6


def isotropic_map(tensor: ArrayLike | None, dimension: int) -> Floats:
    """The symmetric matrix (D / d_min)^(−1/2), which keeps lengths along the slowest direction."""
    if tensor is None:
        return np.eye(dimension)
    matrix = np.atleast_2d(np.asarray(tensor, dtype=float))
    if matrix.shape != (dimension, dimension) or not np.isfinite(matrix).all():
        raise InputError(f"The diffusion tensor must be {dimension} × {dimension} finite numbers.")
    scale = np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > 1e-9 * scale:
        raise InputError(f"The diffusion tensor {matrix.tolist()} is not symmetric.")
    values, vectors = np.linalg.eigh(matrix)
    if values[0] <= 0 or values[-1] > GREATEST_ANISOTROPY * values[0] * (1 + 1e-6):
        raise InputError(
            f"A mesh cannot be fitted to the diffusion tensor {matrix.tolist()}: its eigenvalues "
            f"must be positive and within a factor of {GREATEST_ANISOTROPY:,.0f} of each other."
        )
    mapping = (vectors * np.sqrt(values[0] / values)) @ vectors.T
    mapping[np.abs(mapping) < 1e-13] = 0.0
    return mapping


def is_diagonal(mapping: Floats) -> bool:
    return not (mapping - np.diag(np.diag(mapping))).any()
