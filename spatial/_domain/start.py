"""The people at the start, before any seed, and how zones share the nodes on their borders."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epifield._formula import Formula
from spatial._domain.coefficients import Evaluator
from spatial._domain.parts import Parts

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Start:
    """The initial data.

    Attributes:
        densities: Those of `[initial]` at the nodes, per km².
        everyone: Their sum on the parts of nodes.
        people_shares: Each part's share of its node's people.
    """

    densities: dict[str, Array]
    everyone: Array
    people_shares: Array


def evaluate_start(
    initial: Mapping[str, Formula],
    parts: Parts,
    at_parts: Evaluator,
    support: Callable[[str], Array | float],
) -> Start:
    """Evaluate `[initial]` on the parts of nodes, so that each zone has exactly its people.

    `support` gives the nodal factor that makes a compartment's density one per km².
    """
    densities, everyone = {}, np.zeros(len(parts.node))
    for name, formula in initial.items():
        density, factor = at_parts.checked(formula, f"initial.{name}", True).at(0.0), support(name)
        densities[name] = parts.mean(density) * factor
        everyone += density * (factor if isinstance(factor, float) else factor[parts.node])
    return Start(densities, everyone, parts.people_shares(everyone))
