"""Orders of convergence against exact solutions, asserted from both sides."""

import numpy as np
import pytest

from benchmarks import exact_solutions as exact
from benchmarks.exact_solutions import orders


@pytest.mark.parametrize(
    ("study", "margin", "largest_error"),
    [
        (exact.fisher_in_space, 0.1, 3e-4),
        (exact.fisher_in_time, 0.1, 1e-4),
        (exact.manufactured_in_space, 0.2, 1e-3),
        (exact.manufactured_in_time, 0.25, 1e-4),
        (exact.box_in_space_and_time, 0.3, 1e-3),
    ],
)
def test_second_order(simulate, study, margin, largest_error):
    errors = study(simulate)
    assert orders(errors) == pytest.approx(2, abs=margin)
    assert errors[-1] < largest_error


def test_roads_are_second_order_in_time_though_their_links_take_steps_of_their_own(
    simulate, monkeypatch
):
    coarse = {"mesh.refine": 0.5, "time.end": 4, "time.every": 4}
    # At the shortest of the three steps it saves little to set the road's links apart.
    monkeypatch.setattr("spatial._movement.networks.propagator._SHARE_WORTH_SPLITTING", 1.0)
    with pytest.warns(UserWarning, match="too coarse"):
        cases = [
            simulate("ring-road", coarse | {"time.step": step}).frame()["cases"]
            for step in (0.25, 0.125, 0.0625, 0.005)
        ]
    assert orders([np.abs(c - cases[-1]).sum() for c in cases[:-1]]) == pytest.approx(2, abs=0.25)
