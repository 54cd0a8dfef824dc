"""Fitting on a coarse mesh, and what a finer one says of the result."""

import dataclasses
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from epifield._inference.mode import Mode, ModeSearch
from epifield._inference.posterior import Posterior
from epifield._inference.stream import Tally
from epifield._inference.workers import Workers

Array = NDArray[np.float64]
FinerRun = Callable[[Posterior, Array], Tally]
"""Takes a posterior's steps on a finer mesh, at one z."""

# A mesh may bias no estimate by more than about this many of its standard deviations.
MESH_BIAS = 0.5
_SETTLED, _MOST_CORRECTIONS = 0.1, 6


def corrected(posterior: Posterior, z: Array, finer: FinerRun, workers: Workers) -> Posterior:
    """Return a posterior that is as cheap, and that has the finer mesh's signal at z."""
    difference = workers.on_root(
        lambda: posterior.signal(z, finer(posterior, z)) - posterior.signal(z)
    )
    return posterior.with_correction(difference)


def bias(mode: Mode, better: Posterior) -> float:
    """Return how far the better signal would move any estimate, in its standard deviations."""
    curvature = mode.curvature
    move = curvature.step_for(better.signal(mode.z) - mode.signal)
    return float(np.linalg.norm(curvature.factor @ move))


def corrected_mode(
    mode: Mode, search: Callable[[Posterior], ModeSearch], finer: FinerRun, workers: Workers
) -> tuple[Mode, float]:
    """Correct the signal and search again, until the mode stays. Return the `bias` that is left.

    This is defect correction: the finer mesh gives the signal, and the coarse one its slopes.
    """
    workers.announce("Correcting by the scenario's own mesh")
    better = corrected(mode.posterior, mode.z, finer, workers)
    for _ in range(_MOST_CORRECTIONS):
        again = search(better).find(mode.z)
        mode = dataclasses.replace(again, gradients=mode.gradients + again.gradients)
        better = corrected(mode.posterior, mode.z, finer, workers)
        if (left := bias(mode, better)) < _SETTLED:
            break
    return mode, left
