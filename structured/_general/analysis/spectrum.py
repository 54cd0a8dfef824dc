"""The leading eigenvalues at an equilibrium.

All eigenvalues on a few cells are candidates. Transport is far from normal, so some are
artefacts: only those that R(s) confirms, on two finer sets of cells, are kept.
"""

from dataclasses import replace

import numpy as np

from structured._general.analysis.linear import Linear, solver
from structured._general.analysis.search import Search
from structured._general.analysis.steady import Point

_EIGENVALUES, _CANDIDATES = 4, 6
_DENSE_SIZE, _FEWEST_CELLS, _MOST_CELLS, _ORDER = 480, 10, 32, 3
_MOST_ITERATIONS = 10
# As shares of an eigenvalue's size, or of a slow rate: the first secant, the farthest that it may
# move from its guess and on the finest cells, and the distance within which two are the same.
_OFFSET, _MOST_DRIFT, _CONFIRMED, _SAME = 1e-5, 0.3, 1e-3, 1e-6


def leading_eigenvalues(search: Search, point: Point, finer: Point) -> tuple[list[complex], bool]:
    """Return them, relative to the point's own growth, and whether none may be missing.

    Zeros are left out: they belong to what is conserved, or to the size of a growing population.
    """
    slow = search.paces[0]
    linear = Linear.at(point.equations, point.state, point.environment)
    check = Linear.at(finer.equations, finer.state, finer.environment)
    is_exact = not point.equations.nodal
    spectrum = np.linalg.eigvals((linear if is_exact else _coarse(search, point)).dense())
    candidates = sorted(spectrum[spectrum.imag >= 0].tolist(), key=lambda z: -z.real)
    found: list[complex] = []
    for guess in candidates if is_exact else candidates[:_CANDIDATES]:
        value = complex(guess) if is_exact else _refined(linear, complex(guess), slow)
        if value is not None and not is_exact:
            value = _refined(check, value, slow, _CONFIRMED)
        if value is None:
            if guess.real > point.growth + _OFFSET * slow and all(z.real <= 0 for z in found):
                return found, False
            continue
        value -= point.growth
        if all(abs(value - other) > _SAME * max(abs(other), slow) for other in [0, *found]):
            found.append(value)
    return sorted(found, key=lambda z: -z.real)[:_EIGENVALUES], True


def _coarse(search: Search, point: Point) -> Linear:
    rows = point.equations.shape[0]
    edges = search.spacing.sparse_edges(
        min(max(_DENSE_SIZE // (rows * _ORDER), _FEWEST_CELLS), _MOST_CELLS)
    )
    order = _ORDER if rows * _ORDER * len(edges) < 2 * _DENSE_SIZE else _ORDER - 1
    equations = search.on_cells(edges, order)[0]
    coarse, leak = point.on(equations), search.steady(1).leak
    empty = np.concatenate([np.zeros(equations.nodal), coarse.state[equations.nodal :]])
    rates = equations.rates(0.0, empty, point.environment)
    inflow = rates.change[: equations.nodal] + leak * coarse.state[: equations.nodal]
    empty[: equations.nodal] = solver(equations.matrices(rates)[0], point.growth + leak)(inflow)
    coarse = search.steady(point.strength).polish(replace(coarse, state=empty)) or replace(
        coarse, state=empty
    )
    return Linear.at(equations, coarse.state, coarse.environment)


def _refined(
    linear: Linear, guess: complex, slow: float, drift: float = _MOST_DRIFT
) -> complex | None:
    """The secant method for matrices: go to the nearest s at which their line is singular."""
    size = max(abs(guess), slow)
    earlier, value = guess + 2 * _OFFSET * size, guess + _OFFSET * size
    try:
        before = linear.reduced(earlier)
        for _ in range(_MOST_ITERATIONS):
            now = linear.reduced(value)
            ratios = np.linalg.eigvals(np.linalg.solve(before, before - now))
            following = earlier + (value - earlier) / complex(ratios[np.abs(ratios).argmax()])
            if not abs(following - guess) < drift * size:
                return None
            if abs(following - value) < _SAME * _MOST_DRIFT * size:
                return complex(following.real, abs(following.imag) if guess.imag else 0.0)
            earlier, value, before = value, following, now
    except (RuntimeError, ValueError, ZeroDivisionError):
        pass
    return None
