"""Intervals on which given functions are smooth, found without being told where they are not."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from epifield._errors import InputError
from structured._types import Array, Profile

MAX_PANELS = 4_000

_TOLERANCE = 1e-10
_FIRST_PANELS = 64
_POINTS = chebyshev.chebpts2(17)
# Takes values at the points to their Chebyshev coefficients of degree 12 and above.
_ROUGHNESS = np.linalg.inv(chebyshev.chebvander(_POINTS, 16))[12:].T
_ARGUMENT_ROUNDING, _INSET = 4e-15, 1e-14  # as shares of the whole length
_TYPICAL_QUANTILE = 0.9


def find_panels(functions: Sequence[Profile], length: float, knots: Array, where: str) -> Array:
    """Return edges in [0, length], knots included, between which each function is a polynomial.

    Panels are halved until they pass, which pins down jumps, kinks and poles, and then joined
    again wherever they still pass.
    """
    margin = _TOLERANCE * length
    inner = np.unique(knots[(knots > margin) & (knots < length - margin)])
    fixed = np.concatenate([[0.0], inner[np.diff(inner, prepend=0) > margin], [length]])
    edges = subdivide(fixed, length / _FIRST_PANELS)
    smoothness = _Smoothness(functions, edges)
    left, right = edges[:-1], edges[1:]
    while len(left) and len(edges) <= MAX_PANELS:
        rough = ~smoothness.is_smooth(left, right) & (right - left > margin)
        middle = (left[rough] + right[rough]) / 2
        left, right = np.append(left[rough], middle), np.append(middle, right[rough])
        edges = np.union1d(edges, middle)
    if len(edges) > MAX_PANELS:
        raise InputError(
            f"{where}: the rates jump or swing too often to be resolved on {MAX_PANELS:,} "
            "intervals. Smooth them, or give them as tables of fewer rows."
        )
    return _join(edges, fixed, smoothness)


def subdivide(edges: Array, width: float) -> Array:
    """Cut each panel into equal parts no wider than `width`."""
    parts = np.ceil(np.diff(edges) / width - 1e-9).clip(min=1)
    counts = np.append(0, np.cumsum(parts))
    return np.asarray(np.interp(np.arange(counts[-1] + 1), counts, edges))


class _Smoothness:
    def __init__(self, functions: Sequence[Profile], edges: Array) -> None:
        self._functions, self._length = functions, edges[-1]
        # A quantile, since near a pole the mean says nothing about the rest.
        self._scales = [
            np.quantile(np.abs(values[values != 0]), _TYPICAL_QUANTILE) if values.any() else 0.0
            for values in self._sample(edges[:-1], edges[1:])
        ]

    def is_smooth(self, left: Array, right: Array) -> np.ndarray:
        smooth = np.ones(len(left), dtype=bool)
        for values, scale in zip(self._sample(left, right), self._scales, strict=True):
            allowed = np.maximum(np.abs(values).max(axis=1), scale * self._length / (right - left))
            # Where a function is steep, the rounding of its argument looks like roughness.
            noise = _ARGUMENT_ROUNDING * self._length * np.ptp(values, axis=1) / (right - left)
            smooth &= np.abs(values @ _ROUGHNESS).max(axis=1) <= _TOLERANCE * allowed + noise
        return smooth

    def _sample(self, left: Array, right: Array) -> list[Array]:
        # Just inside the ends, so that a jump on an edge belongs to neither side.
        half = (right - left) / 2 - _INSET * self._length
        points = ((left + right) / 2)[:, None] + half[:, None] * _POINTS
        return [function(points) for function in self._functions]


def _join(edges: Array, fixed: Array, smoothness: _Smoothness) -> Array:
    stops = np.searchsorted(edges, fixed)
    joined = [0]
    while (start := joined[-1]) < len(edges) - 1:
        stop = min(stops[np.searchsorted(stops, start, side="right")], start + 2 * _FIRST_PANELS)
        ends = edges[start + 2 : stop + 1]
        smooth = (
            list(smoothness.is_smooth(np.full_like(ends, edges[start]), ends)) if len(ends) else []
        )
        joined.append(start + 1 + [*smooth, False].index(False))
    return edges[joined]
