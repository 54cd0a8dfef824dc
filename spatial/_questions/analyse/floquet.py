"""The growth of du/dt = (w·F(t) − V(t))·u over one period, for any weight w of new infections."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from spatial._parallel.ranks import Ranks
from spatial._questions.analyse.unknowns import Pencil

# isort: split
from mpi4py import MPI

Array = NDArray[np.float64]

# exp(z) = Σₖ cₖ/(1 − γz)ᵏ + O(z⁵) for k = 1 to 4. This is L-stable, and needs one factorisation.
_GAMMA = 0.5728160624821349
_SHARES = np.linalg.solve(
    [[math.prod(range(k, k + order)) * _GAMMA**order for k in range(1, 5)] for order in range(4)],
    np.ones(4),
)
# Factorisations are kept for so many unknowns in all.
_MOST_KEPT_UNKNOWNS = 1_500_000
_MOST_VECTORS = 150
# Arnoldi's method ends at the first residual; or, where multipliers crowd together, at the second
# once its estimate moves by less than the third. All are shares of the multiplier.
_RESIDUAL, _CROWDED_RESIDUAL, _STILL = 1e-6, 1e-3, 1e-6
# Each search starts from the last mode and this much of all places, where another may be ahead.
_EVERYWHERE = 1e-3


class UnresolvedError(Exception):
    """The steps are too long for the rates."""


@dataclass(frozen=True, eq=False)
class Rates:
    """F and V of the whole mesh."""

    infections: sparse.csr_array
    removal: sparse.csr_array


class Monodromy:
    """The map over a period, with the rates of the middle of each step.

    It works on one rank, as its many small solves would each wait for all the others. Use it in a
    `with` block, which frees the factorisations. Unknowns with no mass are those of relays, which
    go through at most so many `places`.
    """

    def __init__(self, parts: Sequence[Rates], lengths: Array, mass: Array, places: int) -> None:
        self._has_mass, self._places = (mass > 0).astype(np.float64), places
        self._steps = list(zip(parts, lengths.tolist(), strict=True))
        self._period, self._mass = float(lengths.sum()), mass
        self._weight, self.mode = 1.0, self._has_mass
        self._stack = ExitStack()
        self._kept = {
            step: self._stack.enter_context(self._pencil(*step))
            for step in list(dict.fromkeys(self._steps))[: _MOST_KEPT_UNKNOWNS // len(mass)]
        }

    def __enter__(self) -> "Monodromy":
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def growth_rate(self, weight: float = 1.0) -> float:
        """Return ln(dominant multiplier) / period, by Arnoldi's method, and keep its `mode`."""
        self._weight = weight
        for pencil in self._kept.values():
            pencil.shift(-weight)
        start, _ = self._advance(self.mode + _EVERYWHERE * self.mode.max() * self._has_mass)
        basis, previous, unit = [start], math.inf, None
        projected = np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS))
        for size in range(1, _MOST_VECTORS + 1):
            vector, log_growth = self._advance(basis[-1])
            unit = log_growth if unit is None else unit
            vector, vectors = vector * math.exp(min(log_growth - unit, 100)), np.array(basis)
            for _ in range(2):
                overlaps = vectors @ vector
                vector = vector - overlaps @ vectors
                projected[:size, size - 1] += overlaps
            projected[size, size - 1] = rest = math.sqrt(vector @ vector)
            values, shapes = np.linalg.eig(projected[:size, :size])
            best = np.argmax(values.real)
            value, shape = float(values[best].real), shapes[:, best].real
            residual, still = rest * abs(shapes[-1, best]), abs(value - previous) < _STILL * value
            if residual <= (_CROWDED_RESIDUAL if still else _RESIDUAL) * value:
                mode = shape @ vectors
                self.mode = np.maximum(mode * np.sign(mode.sum()), 0)
                return (unit + math.log(value)) / self._period
            if not rest > 0:
                break
            basis.append(vector / rest)
            previous = value
        raise UnresolvedError

    def pattern(self) -> Array:
        """Return the `mode` as shares of the infected per km², averaged over the period."""
        vector, total = self.mode, np.zeros_like(self.mode)
        for part, length in self._steps:
            vector = self._step(vector, part, length)
            vector = vector / (np.abs(vector) @ self._mass)
            total += length / self._period * np.abs(vector)
        return total

    def _advance(self, vector: Array) -> tuple[Array, float]:
        """Return a vector one period on, with length 1, and the logarithm of its true length."""
        log_growth = 0.0
        for part, length in self._steps:
            vector = self._step(vector, part, length)
            size = math.sqrt(vector @ vector)
            if not 0 < size < math.inf:
                raise UnresolvedError
            vector, log_growth = vector / size, log_growth + math.log(size)
        return vector, log_growth

    def _step(self, vector: Array, part: Rates, length: float) -> Array:
        result = np.zeros_like(vector)
        with self._factorised(part, length) as pencil:
            for share in _SHARES:
                vector = pencil.solve(vector) * self._has_mass / (_GAMMA * length)
                result += share * vector
        return result

    @contextmanager
    def _factorised(self, part: Rates, length: float) -> Iterator[Pencil]:
        if (part, length) in self._kept:
            yield self._kept[part, length]
            return
        with self._pencil(part, length) as pencil:
            pencil.shift(-self._weight)
            yield pencil

    def _pencil(self, part: Rates, length: float) -> Pencil:
        """At the shift −w its matrix is 1/(γ·length) + V − w·F."""
        inertia = sparse.diags_array(self._has_mass, format="csr") / (_GAMMA * length)
        return Pencil(Ranks(MPI.COMM_SELF), -part.removal - inertia, part.infections, self._places)
