"""Linear systems u′ = Tu + UVu: transport T, and renewal UV by births and infections.

K(s) = V(s − T)⁻¹U holds the offspring of each kind, discounted at the rate s. So K(0) is the
next-generation matrix, and s is an eigenvalue of T + UV exactly when 1 is one of K(s).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import ArpackError, eigs, splu

from structured._roots import find_root
from structured._transport.galerkin import Space, diagonal
from structured._types import Array

_EIGENVALUES = 6
_DENSE_SIZE = 360
_MAX_DENSE_SIZE = 2_000
# Beyond that size, cells are joined until this many unknowns, of this order, remain.
_JOINED_SIZE, _JOINED_ORDER = 700, 3
_LEAST_FOR_ARPACK = 60
_LOG_OF_NOTHING = -700.0
# A discount factor may reach exp(this) over the whole range, and exp(that) over one cell.
_MOST_DISCOUNT, _MOST_DISCOUNT_IN_A_CELL = 450, 6
_TOWARDS_FLOOR = 0.9  # the most of the way to the floor that one stride goes
_AT_FLOOR, _RATE_TOLERANCE = 1e-12, 1e-11  # as shares of a slow rate
# As shares of an eigenvalue's size: the offset of the shift, the farthest that it may move from
# its guess, and the distance within which two are the same.
_OFFSET, _MOST_DRIFT, _SAME = 1e-6, 0.02, 1e-7
_SHIFTS, _ITERATIONS_AT_A_SHIFT = 4, 4


def perron(matrix: Array) -> tuple[float, Array]:
    """Return the spectral radius of a positive operator, and its eigenvector up to sign."""
    if not matrix.any():
        return 0.0, np.ones(len(matrix))
    if len(matrix) > _LEAST_FOR_ARPACK:
        try:
            values, vectors = eigs(matrix, k=1, which="LR", v0=np.ones(len(matrix)), maxiter=50)
            return float(values[0].real), vectors[:, 0].real
        except ArpackError:
            pass
    values, vectors = np.linalg.eig(matrix)
    leading = np.argmax(values.real)
    return float(values[leading].real), vectors[:, leading].real


@dataclass(frozen=True)
class Renewal:
    """The state is `scalars` numbers followed by one or more densities in `space`."""

    space: Space
    transport: sparse.csc_array
    spread: Array
    gather: Array
    scalars: int = 0

    def offspring(self, discount: float = 0.0) -> Array:
        return self.gather @ self._factor(discount).solve(self.spread)

    def resolvent(self, shift: complex) -> Callable[[Any], Any]:
        """Return the solver of (shift − T − UV)x = b, by Woodbury's identity."""
        factor = self._factor(shift)
        response = factor.solve(self.spread.astype(type(shift)))
        feedback = np.linalg.inv(np.eye(len(self.gather)) - self.gather @ response)

        def solve(right_side: Any) -> Any:
            direct = factor.solve(right_side)
            return direct + response @ (feedback @ (self.gather @ direct))

        return solve

    def growth_rate(self, scale: float, floor: float = -math.inf) -> float | None:
        """Solve ρ(K(s)) = 1. `scale` is a slow rate of the system; T alone decays at `floor`.

        Return None if nothing renews, or if the decline is too fast for the cells to resolve.
        """
        nodes = self._renewing_nodes()
        if not len(nodes):
            return floor if math.isfinite(floor) else None
        # The other nodes add nothing to K(s), but their discounted survivors may overflow.
        transport = self.transport[nodes][:, nodes]
        renewing = Renewal(self.space, transport, self.spread[nodes], self.gather[:, nodes])

        def excess(rate: float) -> float:
            radius = perron(renewing.offspring(rate))[0]
            return math.log(radius) if radius > 0 else _LOG_OF_NOTHING

        low = high = max(0.0, floor + scale)
        stride = scale
        while excess(high) > 0:
            low, high, stride = high, high + stride, 2 * stride
        # Survivors discounted at s grow at −s − removal. Beyond this they outgrow what the cells,
        # or floating point, can hold.
        reach = scale * min(_MOST_DISCOUNT, _MOST_DISCOUNT_IN_A_CELL * self.space.cells)
        deepest = -reach - max(self._removal()[nodes].min(), 0.0)
        while excess(low) <= 0:
            if low - floor < _AT_FLOOR * scale:
                return floor
            if low <= deepest:
                return None
            high, low = low, max(low - min(stride, _TOWARDS_FLOOR * (low - floor)), deepest)
            stride *= 1.5
        return find_root(excess, low, high, _RATE_TOLERANCE * scale)

    def leading_eigenvalues(self, floor: float = -math.inf) -> tuple[list[complex], bool]:
        """Return the rightmost eigenvalues above `floor`, and whether none may be missing.

        All eigenvalues at a lower order are candidates. Transport is far from normal, so some are
        artefacts: only those that inverse iteration finds again at the full order are kept.
        """
        candidates = self._candidates()
        candidates = candidates[(candidates.imag >= 0) & (candidates.real > floor)]
        leading = sorted(candidates.tolist(), key=lambda z: -z.real)[: _EIGENVALUES + 2]
        found: list[complex] = []
        for candidate in leading:
            size = max(abs(candidate), 0.01 * abs(leading[-1]), 1e-12)
            value = self._refine(complex(candidate), size)
            if value is None and candidate.real > 0 and not any(z.real > 0 for z in found):
                return found, False
            if value is not None and all(abs(value - z) > _SAME * abs(z) for z in found):
                found.append(value)
        return sorted(found, key=lambda z: -z.real)[:_EIGENVALUES], True

    def why_no_growth_rate(self) -> str:
        if perron(self.offspring())[0] > 0:
            return "the infected decline too fast for the rate to be resolved"
        return "no chain of infections lasts, so the infected die out in a finite time"

    def _renewing_nodes(self) -> Any:
        """Return the nodes that offspring reach, and from which they can still reproduce."""
        leads_to = sparse.csr_array(self.transport.T != 0)

        def reached(links: Any, starts: Any) -> Any:
            if not starts.any():
                return starts
            steps = dijkstra(links, indices=np.flatnonzero(starts), unweighted=True, min_only=True)
            return np.isfinite(steps)

        born, fertile = self.spread.any(axis=1), self.gather.any(axis=0)
        return np.flatnonzero(reached(leads_to, born) & reached(leads_to.T, fertile))

    def _removal(self) -> Array:
        """Return the rate at which each node loses people, other than by moving on."""
        densities = (self.transport.shape[0] - self.scalars) // self.space.size
        moving = np.pad(np.tile(self.space.transport.diagonal(), densities), (self.scalars, 0))
        return np.asarray(moving - self.transport.diagonal())

    def _candidates(self) -> Any:
        densities = (self.transport.shape[0] - self.scalars) // self.space.size
        cells = densities * self.space.cells
        order = min(max(_DENSE_SIZE // cells, 2), self.space.order - 2)
        joined = 1
        if order * cells > _MAX_DENSE_SIZE:
            order, joined = _JOINED_ORDER, math.ceil(_JOINED_ORDER * cells / _JOINED_SIZE)
        down, up = (
            sparse.block_diag(
                [sparse.eye_array(1)] * self.scalars + [block] * densities, format="csr"
            )
            for block in self.space.coarsening(order, joined)
        )
        coarse = (down @ self.transport @ up).toarray() + (down @ self.spread) @ (self.gather @ up)
        return np.linalg.eigvals(coarse)

    def _refine(self, guess: complex, size: float) -> complex | None:
        value, vector = guess, np.ones(self.transport.shape[0], dtype=complex)
        for _ in range(_SHIFTS):
            shift, previous = value + _OFFSET * size, value
            try:
                solve = self.resolvent(shift)
            except (RuntimeError, np.linalg.LinAlgError):
                return None
            for _ in range(_ITERATIONS_AT_A_SHIFT):
                vector /= np.linalg.norm(vector)
                image = solve(vector)
                value, vector = shift - 1 / complex(np.vdot(vector, image)), image
            if not abs(value - guess) < _MOST_DRIFT * size:
                return None
            if abs(value - previous) < _SAME * size:
                return complex(value.real, abs(value.imag) if guess.imag else 0.0)
        return None

    def _factor(self, shift: complex) -> Any:
        return splu(diagonal(np.full(self.transport.shape[0], shift)) - self.transport)
