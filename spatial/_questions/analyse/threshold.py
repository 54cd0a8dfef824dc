"""The spatial reproduction number and growth rate of a model on its mesh.

Near the disease-free state the infected follow du/dt = (F − V)·u, where F holds new infections
and V all else: progression, removal, diffusion and loss at fixed boundaries. R₀ is the spectral
radius of F·V⁻¹, and the growth rate is the dominant eigenvalue of F − V.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from epifield._errors import InputError, RunError
from spatial._questions.analyse.disease_free import disease_free_state
from spatial._questions.analyse.perron import dominant, is_positive
from spatial._questions.analyse.unknowns import Pencil, Unknowns
from spatial._solver.linearisation import Invasion
from spatial._solver.problem import Problem

Array = NDArray[np.float64]

_ROUNDING = 1e-15
_MOST_STIFF = 1e12
# R₀ is infinite if the leak that keeps V regular ends more than this share of the infections,
# and a local one if it is so large that only the leak can have kept it finite.
_MOST_LEAKED, _ENDLESS = 0.2, 1e9
# Below this, R₀ is found to an absolute tolerance.
_SMALL_NUMBER = 1e-3


def reproduction_number(problem: Problem, time: float = 0.0) -> float:
    """Return R₀ with the coefficients held as they are at `time`. Collective.

    It is `math.inf` if some of the infected go on infecting for ever.
    """
    return Threshold(problem, disease_free_state(problem, time).state, time).reproduction_number()


class Threshold:
    """The model, linearised about a state with nobody infected. All methods are collective.

    With infection age, results for one and two stages a cohort are extrapolated to many.
    """

    def __init__(self, problem: Problem, state: Array, time: float) -> None:
        system = problem.system
        if not system.infected:
            raise InputError("model.infected: is empty, so there is no outbreak to analyse.")
        aged = system.cohorts is not None and system.cohorts.compartment in system.infected
        counts = (1, 2) if aged else (1,)
        self._levels = [Linearised(problem, state, time, stages) for stages in counts]

    def reproduction_number(self) -> float:
        return float(_extrapolated([level.reproduction_number() for level in self._levels]))

    def local_reproduction_numbers(self) -> Array:
        """Return each node's R₀ with no diffusion."""
        return _extrapolated([level.local_reproduction_numbers() for level in self._levels])

    def growth(self) -> tuple[float, Array]:
        """Return the growth rate, and the density of all infected in the mode that has it."""
        rates, shapes = zip(*(level.growth() for level in self._levels), strict=True)
        return float(2 * rates[-1] - rates[0]), shapes[-1]


def _extrapolated(values: list[Any]) -> Array:
    coarse, fine = np.asarray(values[0]), np.asarray(values[-1])
    ordinary = (coarse > 0) & np.isfinite(coarse)
    return fine * np.divide(fine, coarse, np.ones_like(fine), where=ordinary)


class Linearised:
    """F, as `infections`, and F − V, as `jacobian`, with so many `stages` for each cohort."""

    def __init__(self, problem: Problem, state: Array, time: float, stages: int) -> None:
        with problem.ranks.together():
            self._invasion = invasion = Invasion(problem, state, time, stages)
            # At R₀ = 1 the Jacobian alone cancels, and would give no scale.
            entries = [*invasion.jacobian.values(), *invasion.infections.values()]
            slopes = [np.abs(values).max(initial=0) for values in entries]
            if not np.max(slopes, initial=0) < 1e100:
                raise InputError(
                    "model.flows: a rate has no finite slope where nobody is infected, as with "
                    "sqrt(I), so there is no reproduction number or growth rate."
                )
        self._unknowns = unknowns = Unknowns(problem, invasion.rows)
        if unknowns.total == 0:
            raise InputError("boundaries: every node of the infected is held at a fixed value.")
        self._scale = float(problem.ranks.max(max(slopes, default=0))) or 1 / problem.model.end
        transport = unknowns.transport(state, time)
        self.infections = self._nodal(invasion.infections)
        self.jacobian = self._nodal(invasion.jacobian) + transport
        self._emptying = -transport.diagonal(unknowns.first)
        stiffness = float(problem.ranks.max(self._emptying.max(initial=0))) / self._scale
        if stiffness > _MOST_STIFF:
            raise RunError(
                f"diffusion is {stiffness:.0e} times faster than the flows on this mesh, which "
                f"rounding would hide; the limit is {_MOST_STIFF:.0e}. Use a coarser mesh."
            )

    def reproduction_number(self) -> float:
        unknowns, mass = self._unknowns, self._unknowns.mass
        infect = self.infections[:, unknowns.first : unknowns.first + unknowns.size]
        if not self._unknowns.ranks.max(infect.sum()):
            return 0.0
        # A leak the size of rounding errors keeps V regular even if nobody ever recovers.
        leak = _ROUNDING * (self._emptying + 10 * self._scale)
        removal = self.infections - self.jacobian + unknowns.diagonal(leak)
        with Pencil(unknowns, 0 * removal, removal) as pencil:
            pencil.shift(1.0)
            stay = pencil.solve(np.ones(unknowns.size))
        if not is_positive(stay, unknowns.ranks):
            return math.inf
        bound = float(self._unknowns.ranks.max((infect @ stay).max(initial=0)))
        with Pencil(unknowns, self.infections, removal) as pencil:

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
        leaked, infected = self._unknowns.ranks.sum([(leak * stay) @ mass, (infect @ stay) @ mass])
        return math.inf if number * leaked > _MOST_LEAKED * infected else number

    def growth(self) -> tuple[float, Array]:
        unknowns, jacobian = self._unknowns, self.jacobian
        high = float(self._unknowns.ranks.max(jacobian.sum(axis=1).max(initial=-np.inf)))
        low = float(
            self._unknowns.ranks.max(jacobian.diagonal(unknowns.first).max(initial=-np.inf))
        )
        with Pencil(unknowns, jacobian, unknowns.diagonal(1.0)) as pencil:

            def resolvent(shift: float) -> Callable[[Array], Array]:
                pencil.shift(shift)
                return pencil.solve

            rate, mode = dominant(resolvent, unknowns.mass, low, high, self._scale, unknowns.ranks)
        return rate, unknowns.unpack(mode).sum(axis=0)

    def local_reproduction_numbers(self) -> Array:
        numbers, nodes = [], np.arange(self._unknowns.active.shape[1])
        for jacobian, infections, which in self._invasion.matrices(nodes):
            leak = 10 * _ROUNDING * self._scale * np.eye(jacobian.shape[1])
            stay = np.linalg.inv(infections - jacobian + leak)
            entries = np.flatnonzero(infections.any(axis=(0, 2)))
            generation = (infections @ stay)[:, entries][:, :, entries]
            radius = np.abs(np.linalg.eigvals(generation)).max(axis=1, initial=0)
            endless = (radius > _ENDLESS) | (stay.min(axis=(1, 2)) < -1e-9 * stay.max(axis=(1, 2)))
            numbers.append(np.where(endless, np.inf, radius)[which])
        return np.concatenate(numbers)

    def _nodal(self, entries: Mapping[tuple[int, int], Array]) -> sparse.csr_array:
        return self._unknowns.nodal((*key, values) for key, values in entries.items())
