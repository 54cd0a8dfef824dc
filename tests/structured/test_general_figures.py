"""Scales on which a density can be seen."""

import numpy as np
from pytest import approx

from structured._general.output.panels import ceiling


def test_a_scale_leaves_out_a_spike_and_nothing_else():
    sizes = 1 - np.geomspace(1, 1e-9, 500)
    assert ceiling(sizes, (1 - sizes)[None] ** -0.4) == approx(0.005**-0.4, rel=0.05)
    assert ceiling(sizes, np.exp(-50 * sizes)[None]) is None
    assert ceiling(sizes, np.zeros((1, 500))) is None
