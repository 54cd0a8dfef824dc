import math

import numpy as np
import pytest
from scipy.linalg import expm

from structured._roots import find_root
from structured._transport.exponentials import phi_of_matrices, phi_of_number
from structured._transport.grid import Grid, integral
from structured._transport.panels import find_panels


def test_phi_functions_agree_with_the_matrix_exponential():
    rng = np.random.default_rng(0)
    z = 10 ** rng.uniform(-9, 2.5, (2, 2, 60))
    z[[0, 1], [0, 1]] = -z.sum(axis=0)
    results = np.array(phi_of_matrices(z))
    assert results.min() >= 0
    for k in range(60):
        block = np.eye(6, k=2)
        block[:2, :2] = z[:, :, k]
        assert np.hstack(results[..., k]) == pytest.approx(expm(block)[:2], abs=1e-12)


@pytest.mark.parametrize("z", [-900, -0.126, -0.124, 0, 1e-12, 3])
def test_phi_functions_of_a_number(z):
    assert phi_of_number(z) == pytest.approx(
        expm(np.diag([z, 0, 0]) + np.eye(3, k=1))[0], rel=1e-12
    )


def test_jumps_kinks_and_spikes_are_found():
    def rough(x):
        return (x > math.e) + np.abs(x - math.pi) + 100 * np.exp(-(((x - 7) / 0.01) ** 2))

    panels = find_panels([rough], 10, np.array([]), "test")
    exact = 10 - math.e + (math.pi**2 + (10 - math.pi) ** 2) / 2 + math.sqrt(math.pi)
    assert len(panels) < 30
    assert integral(rough, panels) == pytest.approx(exact, rel=1e-9)
    hats = Grid(np.linspace(0, 10, 8), panels).hat_integrals(rough)
    assert hats.sum() == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(
    ("function", "most"),
    [
        (lambda x: math.exp(x) - math.e, 16),
        (lambda x: (x - 1) ** 9, 170),
        (lambda x: (x > 1) - 0.5, 170),
    ],
)
def test_roots(function, most):
    calls = []
    root = find_root(lambda x: calls.append(x) or function(x), -2, 3.3, 1e-12)
    assert root == pytest.approx(1, abs=1e-12)
    assert len(calls) <= most
