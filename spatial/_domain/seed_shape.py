"""Where a seed's people go, and how that changes with its centre and radius.

Let b be its Gaussian, times the factor for lines. At each node it takes the share k·b of its
source, with one k that gives exactly its people. A seed that must serve at any place or time takes
k·b / (1 + k·b) instead, which is the same where it is thin, and never more than there is.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from epifield._errors import InputError
from spatial._domain.domain import Array, Domain
from spatial._domain.seeding import bell_round, centre_of, plane_point
from spatial._scenario.seeds import AXES, DEGREES, Seeding

# The projection is smooth over thousands of km, so this difference gives its slope to ten digits.
_NUDGE_IN_DEGREES = 1e-3
# A seed may take up to this share of all who are in its reach.
_MOST_TAKEN = 0.999


@dataclass(frozen=True)
class Portion:
    """Attributes:
    taken: The share of the source that goes at each node; without a source, the density added.
    next_person: The density of one more person.
    by_log_bell: The derivative of the density that goes by ln b, at a fixed k.
    """

    taken: Array
    next_person: Array
    by_log_bell: Array


class SeedShape:
    """Collective.

    Args:
        support: The factor that makes the compartment's density one per km².
    """

    def __init__(self, seeding: Seeding, domain: Domain, support: Array | float) -> None:
        self._seeding, self._domain = seeding, domain
        self._saturates = seeding.roams or seeding.time > 0 or seeding.depends("radius", "time")
        with np.errstate(divide="ignore"):
            if seeding.roams:
                # The way over land jumps as the centre crosses a shore or a barrier.
                self._radius = seeding.values["radius"]
                self._offsets = domain.points - centre_of(seeding.spot, seeding.where, domain)
                self._exponent = -2 * (self._offsets**2).sum(axis=1) / self._radius**2
            else:
                bell, self._radius = bell_round(seeding.spot, seeding.where, domain)
                self._exponent = np.log(bell)
            self._log_bell = self._exponent + np.log(support)

    def portion(self, people: float, available: Array | None) -> Portion:
        """Return how so many are taken from a source of some density, or added if there is none."""
        ranks, mass = self._domain.ranks, self._domain.mass
        source = np.ones(len(mass)) if available is None else available
        log_bell = np.where(source > 0, self._log_bell, -np.inf)
        highest = float(ranks.max(log_bell.max(initial=-np.inf)))
        if highest == -np.inf:
            if people > 0:
                self._refuse_emptiness()
            return Portion(*np.zeros((3, len(mass))))
        log_bell -= highest
        bell = np.exp(log_bell)
        reached = float(ranks.sum(mass @ (bell * source)))
        taken = leeway = bell * (people / reached)
        if available is not None and self._saturates and people > 0:
            taken = self._saturated(people, mass * source, log_bell, math.log(people / reached))
            leeway = taken * (1 - taken)
        elif available is not None and people > reached:
            self._refuse_size(people, reached)
        shape = source * (leeway if people > 0 else bell)
        return Portion(taken, shape / ranks.sum(mass @ shape), source * leeway)

    def slope(self, key: str) -> Array:
        """Return the derivative of ln b by the radius, or by a coordinate of a seed that roams."""
        if key == "radius":
            return np.where(np.isfinite(self._exponent), -2 * self._exponent / self._radius, 0)
        if key in AXES:
            way = np.eye(self._domain.dimension)[AXES.index(key)]
        else:
            degrees = np.array([self._seeding.values[name] for name in DEGREES])
            nudge = _NUDGE_IN_DEGREES * np.eye(2)[DEGREES.index(key)]
            ahead, behind = (plane_point(self._domain, *(degrees + s * nudge)) for s in (1, -1))
            way = (ahead - behind) / (2 * _NUDGE_IN_DEGREES)
        return self._offsets @ way * (4 / self._radius**2)

    def _saturated(self, people: float, by_node: Array, log_bell: Array, least: float) -> Array:
        """Solve for ln k, which is at `least` that of a seed that does not saturate."""
        from scipy.optimize import brentq

        ranks = self._domain.ranks
        if people > _MOST_TAKEN * (in_reach := float(ranks.sum(by_node @ np.isfinite(log_bell)))):
            self._refuse_size(people, in_reach)

        def excess(level: float) -> float:
            return float(ranks.sum(by_node @ expit(level + log_bell))) / people - 1

        rise = 1.0
        while excess(least + rise) < 0:
            rise *= 2
        return expit(brentq(excess, least - 1, least + rise, xtol=1e-14, maxiter=1000) + log_bell)

    def _refuse_emptiness(self) -> None:
        source = self._seeding.source
        lacking = f"nobody is in {source}" if source else "no line passes"
        raise InputError(f"{self._seeding.where}: {lacking} near this seed.")

    def _refuse_size(self, people: float, reached: float) -> None:
        raise InputError(
            f"{self._seeding.where}.people: {people:g} is more than the {reached:.4g} people "
            f"in {self._seeding.source} whom a radius of {self._radius:g} km reaches."
        )
