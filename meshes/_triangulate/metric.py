"""The linear maps under which a diffusion tensor becomes isotropic."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from epifield._errors import InputError
from meshes._geometry.arrays import Floats, norm, unit

GREATEST_ANISOTROPY = 1e6
GREATEST_VARYING_ANISOTROPY = 1e4

Tensor = ArrayLike | Callable[[Floats], ArrayLike] | None
"""A diffusion matrix, a function that gives (n, 2, 2) for (n, 2) points, or None if isotropic."""


@dataclass(frozen=True)
class Metric:
    """Lengths in the plane as a diffusion tensor D sees them.

    Attributes:
        constant: The map (D / d_min)^(−1/2), if it is the same everywhere.
        varying: Otherwise, the function that gives D.
    """

    constant: Floats | None
    varying: Callable[[Floats], ArrayLike] | None = None

    @classmethod
    def of(cls, tensor: Tensor) -> "Metric":
        return cls(None, tensor) if callable(tensor) else cls(isotropic_map(tensor, 2))

    @property
    def is_isotropic(self) -> bool:
        return self.constant is not None and np.allclose(self.constant, np.eye(2))

    def maps_at(self, points: Floats) -> Floats:
        """The map at each point, (n, 2, 2). Where D is 0, any mesh fits it."""
        if self.constant is not None:
            return np.broadcast_to(self.constant, (len(points), 2, 2))
        if not len(points):
            return np.empty((0, 2, 2))
        assert self.varying is not None
        values, vectors = np.linalg.eigh(_checked(self.varying(points), points))
        ratio = np.divide(values[:, 0], values[:, 1], np.ones(len(points)), where=values[:, 1] > 0)
        shrink = np.sqrt(ratio.clip(1 / GREATEST_VARYING_ANISOTROPY))
        strong = vectors[:, :, 1]
        return np.eye(2) + (shrink - 1)[:, None, None] * strong[:, :, None] * strong[:, None, :]

    def stretch(self, points: Floats, directions: Floats) -> Floats:
        """How many times its size an edge may be long, in these directions."""
        return 1 / norm((unit(directions)[:, None] @ self.maps_at(points))[:, 0])

    def mean_area_scale(self, points: Floats) -> float:
        return float(np.linalg.det(self.maps_at(points)).mean())


def _checked(given: ArrayLike, points: Floats) -> Floats:
    tensors = np.asarray(given, dtype=float)
    if tensors.shape != (len(points), 2, 2):
        raise InputError(
            f"tensor: for {len(points):,} points the function must give an array of the shape "
            f"({len(points)}, 2, 2), not {tensors.shape}."
        )
    (xx, xy), (yx, yy) = tensors.transpose(1, 2, 0)
    scale = np.abs(tensors).max(axis=(1, 2))
    is_valid = (np.abs(xy - yx) <= 1e-9 * scale) & (np.minimum(xx, yy) >= 0) & np.isfinite(scale)
    is_valid &= xx * yy - xy * yx >= -1e-9 * scale**2
    for index in np.flatnonzero(~is_valid):
        x, y = points[index]
        raise InputError(
            f"tensor: at ({x:g}, {y:g}) it is {tensors[index].tolist()}, and must be finite and "
            "symmetric, with no negative eigenvalue."
        )
    return tensors


def isotropic_map(tensor: Tensor, dimension: int) -> Floats:
    """The symmetric matrix (D / d_min)^(−1/2), which keeps lengths along the slowest direction."""
    if tensor is None:
        return np.eye(dimension)
    if callable(tensor):
        raise InputError("tensor: only a mesh of two dimensions can be fitted to a function.")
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
