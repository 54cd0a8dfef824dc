"""The people at the start, before any seed, and how zones share the nodes on their borders."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epifield._formula import Formula
from epifield._model.populations import Population
from spatial._domain.coefficients import Evaluator
from spatial._domain.parts import Parts

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Start:
    """The initial data.

    Attributes:
        densities: Those of `[initial]` at the nodes, per km².
        everyone: The main population's sum on the parts of nodes.
        people_shares: Each part's share of its node's people.
        shares: The same for each population, by name.
    """

    densities: dict[str, Array]
    everyone: Array
    people_shares: Array
    shares: dict[str, Array]


def evaluate_start(
    initial: Mapping[str, Formula],
    populations: Sequence[Population],
    parts: Parts,
    at_parts: Evaluator,
    support: Callable[[str], Array | float],
) -> Start:
    """Evaluate `[initial]` on the parts of nodes, so that each zone has exactly its people.

    `support` gives the nodal factor that makes a compartment's density one per km².
    """
    owners = {name: owner.name for owner in populations for name in owner.compartments}
    densities, sums = {}, {owner.name: np.zeros(len(parts.node)) for owner in populations}
    for name, formula in initial.items():
        density, factor = at_parts.checked(formula, f"initial.{name}", True).at(0.0), support(name)
        densities[name] = parts.mean(density) * factor
        sums[owners[name]] += density * (
            factor if isinstance(factor, float) else factor[parts.node]
        )
    shares = {name: parts.people_shares(everyone) for name, everyone in sums.items()}
    main = populations[0].name
    return Start(densities, sums[main], shares[main], shares)
