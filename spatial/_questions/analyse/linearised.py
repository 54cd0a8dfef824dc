"""A model on its mesh, linearised at one time about a state with nobody infected.

Near the disease-free state the infected follow du/dt = (F − V)·u, where F holds new infections
and V all else: progression, removal, diffusion and loss at fixed boundaries. R₀ is the spectral
radius of F·V⁻¹, and the growth rate is the dominant eigenvalue of F − V. Contacts at a distance and
migration add unknowns with no time derivative, whose equations count as part of V: see relays.py.
"""

import copy
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from epifield._errors import InputError, RunError
from spatial._questions.analyse.many_places import IterativeSolver, has_many_places, largest
from spatial._questions.analyse.perron import dominant, is_positive
from spatial._questions.analyse.unknowns import Pencil, Unknowns
from spatial._scenario.system import System
from spatial._solver.linearisation import ENDLESS, Invasion
from spatial._solver.problem import Problem

Array = NDArray[np.float64]

_ROUNDING = 1e-15
_MOST_STIFF = 1e12
# R₀ is infinite if the leak that keeps V regular ends more than this share of the infections,
# and a local one if it is so large that only the leak can have kept it finite.
_MOST_LEAKED = 0.2
# Below this, R₀ is found to an absolute tolerance.
_SMALL_NUMBER = 1e-3
# A bound on the growth rate is sought from this multiple of the fastest flow upwards.
_FIRST_MARGIN, _MOST_DOUBLINGS = 1.137, 60
_NO_BOUND = "the growth rate was not found: some contact lowers infection where nobody is infected."


def stage_counts(system: System) -> tuple[int, ...]:
    """With infection age, results for one and two stages a cohort are extrapolated to many."""
    aged = system.cohorts is not None and system.cohorts.compartment in system.infected
    return (1, 2) if aged else (1,)


def over_stages(values: list[Any]) -> Array:
    """Extrapolate reproduction numbers, one for each of the `stage_counts`."""
    coarse, fine = np.asarray(values[0]), np.asarray(values[-1])
    ordinary = (coarse > 0) & np.isfinite(coarse)
    return fine * np.divide(fine, coarse, np.ones_like(fine), where=ordinary)


class Linearised:
    """F, as `infections`, and F − V, as `jacobian`, with so many `stages` for each cohort."""

    def __init__(self, problem: Problem, state: Array, time: float, stages: int) -> None:
        with problem.ranks.together():
            self._invasion = invasion = Invasion(problem, state, time, stages)
            exact = (
                Invasion(problem, state, time, stages, True) if problem.system.fields else invasion
            )
            # At R₀ = 1 the Jacobian alone cancels, and would give no scale.
            entries = [*invasion.jacobian.values(), *invasion.infections.values()]
            slopes = [np.abs(values).max(initial=0) for values in entries]
            steepest = [np.abs(values).max(initial=0) for values in exact.jacobian.values()]
            if not np.max(steepest + slopes, initial=0) < 1e100:
                raise InputError(
                    "model.flows: a rate has no finite slope where nobody is infected, as with "
                    "sqrt(I), or with a contact matrix where one of its groups has no people. "
                    "So there is no reproduction number or growth rate."
                )
        self.unknowns = unknowns = Unknowns(problem, invasion.rows)
        if not problem.ranks.max(unknowns.own):
            raise InputError("boundaries: every node of the infected is held at a fixed value.")
        self._scale = float(problem.ranks.max(max(slopes, default=0))) or 1 / problem.model.end
        transport = unknowns.transport(state, time)
        self.infections, flows = self._nodal(exact.infections), self._nodal(exact.jacobian)
        self.jacobian = flows + transport + unknowns.relayed(flows, time)
        self._emptying = -transport.diagonal(unknowns.first)
        stiffness = float(problem.ranks.max(self._emptying.max(initial=0))) / self._scale
        if stiffness > _MOST_STIFF:
            raise RunError(
                f"diffusion is {stiffness:.0e} times faster than the flows on this mesh, which "
                f"rounding would hide; the limit is {_MOST_STIFF:.0e}. Use a coarser mesh."
            )

    @staticmethod
    def mean(parts: Sequence["Linearised"], shares: Array) -> "Linearised":
        """Return the model whose rates are a weighted mean of those of several."""

        def weighted(values: Iterable[Any]) -> Any:
            return sum(share * value for share, value in zip(shares, values, strict=True))

        def by_entry(tables: list[dict[tuple[int, int], Any]]) -> dict[tuple[int, int], Any]:
            return {key: weighted(table[key] for table in tables) for key in tables[0]}

        mean = copy.copy(parts[0])
        mean.infections = weighted(part.infections for part in parts)
        mean.jacobian = weighted(part.jacobian for part in parts)
        mean._emptying = weighted(part._emptying for part in parts)
        mean._scale = max(part._scale for part in parts)
        mean._invasion = copy.copy(mean._invasion)
        mean._invasion.infections = by_entry([part._invasion.infections for part in parts])
        mean._invasion.jacobian = by_entry([part._invasion.jacobian for part in parts])
        return mean

    def reproduction_number(self) -> float:
        unknowns, mass = self.unknowns, self.unknowns.mass
        infect = self.infections[:, unknowns.first : unknowns.first + unknowns.size]
        if not self.unknowns.ranks.max(infect.sum()):
            return 0.0
        # A leak the size of rounding errors keeps V regular even if nobody ever recovers.
        leak = _ROUNDING * (self._emptying + 10 * self._scale)
        removal = self.infections - self.jacobian + unknowns.diagonal(leak)
        if has_many_places(unknowns, removal):
            with IterativeSolver(unknowns, removal) as solver:
                if not is_positive(solver.solve(np.ones(unknowns.size)), unknowns.ranks):
                    return math.inf
                number, _ = largest(unknowns, lambda cases: infect @ solver.solve(cases))
            return math.inf if number > ENDLESS else number
        with unknowns.pencil(0 * removal, removal) as pencil:
            pencil.shift(1.0)
            stay = pencil.solve(np.ones(unknowns.size))
        if not is_positive(stay, unknowns.ranks):
            return math.inf
        bound = float(self.unknowns.ranks.max((infect @ stay).max(initial=0)))
        with unknowns.pencil(self.infections, removal) as pencil:

            def resolvent(shift: float) -> Callable[[Array], Array]:
                def apply(cases: Array) -> Array:
                    nonlocal stay
                    found = pencil.solve(cases)
                    if not is_positive(found, unknowns.ranks):
                        return found
                    stay = found
                    return (cases + infect @ stay) / shift  # V·stay, without cancellation

                pencil.shift(shift)
                return apply

            number, _ = dominant(
                resolvent, mass, 0.0, bound, _SMALL_NUMBER * min(bound, 1), unknowns.ranks
            )
        leaked, infected = self.unknowns.ranks.sum([(leak * stay) @ mass, (infect @ stay) @ mass])
        return math.inf if number * leaked > _MOST_LEAKED * infected else number

    def growth(self) -> tuple[float, Array]:
        unknowns, jacobian = self.unknowns, self.jacobian
        diagonal = jacobian.diagonal(unknowns.first)[: unknowns.own]
        high = float(self.unknowns.ranks.max(jacobian.sum(axis=1).max(initial=-np.inf)))
        low = float(self.unknowns.ranks.max(diagonal.max(initial=-np.inf)))
        if has_many_places(unknowns, jacobian):
            return self._growth_among_many_places(low)
        has_mass = np.arange(unknowns.size) < unknowns.own
        with unknowns.pencil(jacobian, unknowns.diagonal(1.0)) as pencil:
            if unknowns.relays:
                high = self._above_growth_rate(pencil, low)

            def resolvent(shift: float) -> Callable[[Array], Array]:
                pencil.shift(shift)
                return lambda vector: pencil.solve(vector * has_mass)

            rate, mode = dominant(resolvent, unknowns.mass, low, high, self._scale, unknowns.ranks)
        return rate, unknowns.pattern(mode)

    def _above_growth_rate(self, pencil: Pencil, low: float) -> float:
        """With relays, sums of rows bound nothing. Only a shift above keeps a solve positive."""
        for shift in self._rising_shifts(low):
            pencil.shift(shift)
            if is_positive(pencil.solve(np.ones(self.unknowns.size)), self.unknowns.ranks):
                return shift
        raise RunError(_NO_BOUND)

    def _growth_among_many_places(self, low: float) -> tuple[float, Array]:
        unknowns = self.unknowns
        for shift in self._rising_shifts(low):
            with IterativeSolver(unknowns, unknowns.diagonal(shift) - self.jacobian) as solver:
                if is_positive(solver.solve(np.ones(unknowns.size)), unknowns.ranks):
                    inverse_gap, mode = largest(unknowns, solver.solve)
                    return shift - 1 / inverse_gap, unknowns.pattern(mode)
        raise RunError(_NO_BOUND)

    def _rising_shifts(self, low: float) -> list[float]:
        return [max(low, 0) + _FIRST_MARGIN * self._scale * 2**k for k in range(_MOST_DOUBLINGS)]

    def local_reproduction_numbers(self) -> Array:
        nodes = self.unknowns.active.shape[1]
        return self._invasion.reproduction_numbers(nodes, 10 * _ROUNDING * self._scale)

    def _nodal(self, entries: Mapping[tuple[int, int], Array]) -> sparse.csr_array:
        return self.unknowns.nodal((*key, values) for key, values in entries.items())
