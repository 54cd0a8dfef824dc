"""Seeded noise as a function of position, and so the same on any number of ranks."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spatial._scenario.parameters import NoiseLeaf

Array = NDArray[np.float64]

_RESOLUTION = 2.0**-30
"""Without a length, positions are rounded to this many km, about a micrometre."""


def noise_at(leaf: NoiseLeaf, points: Array) -> Array:
    """Return values from −1 to 1 at points (n, dimension).

    Without a length each point has its own, drawn evenly. With one, the corners of a grid of that
    spacing do, and a smooth step 3s² − 2s³ along each axis joins them.
    """
    if leaf.length is None:
        return _drawn(leaf.seed, np.rint(points / _RESOLUTION))
    lowest, within = np.divmod(points / leaf.length, 1)
    upper_weight = within**2 * (3 - 2 * within)
    values = np.zeros(len(points))
    for corner in itertools.product((0, 1), repeat=points.shape[1]):
        weight = np.where(corner, upper_weight, 1 - upper_weight).prod(axis=1)
        values += weight * _drawn(leaf.seed, lowest + corner)
    return values


def _drawn(seed: int, labels: Array) -> Array:
    """Hash each row of whole numbers. A generator would give values that depend on the order."""
    bits = _mixed(np.full(len(labels), seed, dtype=np.uint64))
    for column in labels.T:
        # Adding 0 turns −0 into 0.
        bits = _mixed(bits ^ _mixed((column + 0.0).view(np.uint64)))
    return bits / 2.0**63 - 1


def _mixed(bits: NDArray[Any]) -> NDArray[Any]:
    """One step of SplitMix64, with its published constants."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
