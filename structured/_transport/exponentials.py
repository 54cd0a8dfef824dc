"""φ₀(z) = eᶻ, φ₁(z) = (eᶻ − 1)/z and φ₂(z) = (φ₁(z) − 1)/z, which solve y′ = ay + b exactly.

With z = ah: y(h) = φ₀·y(0) + φ₁·bh, and ∫y dt = h·(φ₁·y(0) + φ₂·bh).
"""

import math

import numpy as np

from structured._types import Array

_SMALL = 0.125
_SERIES = [1 / math.factorial(power + 2) for power in reversed(range(10))]


def phi_of_number(z: float) -> tuple[float, float, float]:
    if abs(z) > _SMALL:
        first = math.expm1(z) / z
        return math.exp(z), first, (first - 1) / z
    second = 0.0
    for coefficient in _SERIES:
        second = second * z + coefficient
    first = 1 + z * second
    return 1 + z * first, first, second


def phi_of_matrices(z: Array) -> tuple[Array, Array, Array]:
    """Evaluate at z[:, :, k] for every k, by scaling and squaring.

    If no entry off the diagonal is negative, then neither is any entry of the results, even in
    floating point: the doubling formulas only add and multiply.
    """
    identity = np.eye(len(z))[:, :, None]
    norms = np.abs(z).sum(axis=0).max(axis=0)
    halvings = np.ceil(np.log2(np.maximum(norms / _SMALL, 1))).astype(int)
    small = np.ldexp(z, -halvings)
    second = np.zeros_like(z)
    for coefficient in _SERIES:
        second = _product(small, second) + coefficient * identity
    first = identity + _product(small, second)
    zeroth = identity + _product(small, first)
    for level in range(halvings.max()):
        at = np.s_[:, :, halvings > level]
        second[at] = _product(first[at], first[at]) / 4 + second[at] / 2
        first[at] = _product(zeroth[at] + identity, first[at]) / 2
        zeroth[at] = _product(zeroth[at], zeroth[at])
    return zeroth, first, second


def _product(left: Array, right: Array) -> Array:
    return np.einsum("ijk,jlk->ilk", left, right)
