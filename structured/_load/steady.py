"""R₀, the growth rate and the equilibria of the load model."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from structured._load.bounds import add_bounds
from structured._load.model import LoadModel
from structured._model import Equilibrium, Findings
from structured._roots import find_root
from structured._transport.galerkin import Space
from structured._transport.renewal import Renewal
from structured._types import Array

# The S at which to look for a change of sign: as shares of the S at which infection alone would
# keep itself up, or without transmission as multiples of the initial S.
_SHARES = np.append(np.geomspace(1e-14, 0.01, 240), np.linspace(0.011, 1, 200))
_MULTIPLES = np.geomspace(1e-14, 1e14, 560)
_ROUNDING = 1e-13
_SAFE_DIVISOR = 0.1
_DIFFERENCE = 1e-5


class LoadSteady:
    def __init__(self, model: LoadModel, level: int, order: int) -> None:
        self._model, self._host = model, model.host
        self._space = space = Space(model.panels, level, order, model.open_end)
        self.can_refine = space.size < 4_000
        self._birth = self._host.birth(0)
        self._growth = self._birth - self._host.mortality(0)
        decay = model.mortality(space.nodes) - self._birth
        self._floor = -decay[-1] if model.open_end else -math.inf
        self._transport = model.speed * space.decay(decay / model.speed)
        self._spread = model.initial_load(space.nodes)
        self._infectivity = model.transmission(space.nodes) * space.weights

    def reproduction_number(self) -> float | None:
        """R₀ = S₀·∫β·π di, where π is the time that a case and its offspring spend at each load."""
        if self._obstacle() or self._floor >= 0:
            return None
        return self._disease_free * float(self._infectivity @ self._residence[0])

    def findings(self) -> Findings:
        found = Findings()
        if reason := self._obstacle():
            found.absent(reason, "R0", "growth_rate", "disease_free")
        else:
            self._add_invasion(found)
        add_bounds(self._model, found)
        if self._host.varying:
            found.absent(reason, "endemic")
            return found
        if reason and self._host.influx(0) == 0:
            found.equilibria.append(self._equilibrium("extinct", 0.0, 0.0))
        if self._floor >= 0:
            found.absent(self._endless(), "endemic")
            return found
        endemic = [self._equilibrium("endemic", *state) for state in self._endemic_states()]
        found.equilibria += endemic
        if not endemic:
            fate = "at no level of S do its gains and losses balance"
            found.absent("R0 ≤ 1" if found.values["R0"] is not None else fate, "endemic")
        return found

    def _obstacle(self) -> str:
        """Say why there is no disease-free equilibrium, if there is none."""
        if self._host.varying:
            return f"{' and '.join(self._host.varying)} changes with time, so nothing is steady"
        if self._host.is_contaminated:
            return "contamination keeps making cases, so there is no disease-free state to invade"
        if self._growth > 0 or (self._growth == 0 and self._host.influx(0) > 0):
            return "without the disease the population grows for ever, as birth ≥ mortality"
        return ""

    def _endless(self) -> str:
        if self._birth == 0:
            return "at large loads the infected never die, so a case is infectious for ever"
        return (
            "vertical transmission sustains itself: at large loads the infected give birth at "
            "least as fast as they die, so one case has no end of descendants"
        )

    @property
    def _disease_free(self) -> float:
        level = self._host.disease_free()
        return self._model.initial_susceptible if level is None else level

    @cached_property
    def _residence(self) -> tuple[Array, Array]:
        """The steady I for one infection, and for one contamination, per unit of time."""
        solve = splu(-self._transport).solve
        return solve(self._spread), solve(self._model.gain * self._space.inlet)

    def _add_invasion(self, found: Findings) -> None:
        found.values["R0"] = self.reproduction_number()
        if self._floor >= 0:
            found.absent(self._endless(), "R0")
        spread = self._disease_free * self._spread[:, None]
        invasion = Renewal(self._space, self._transport, spread, self._infectivity[None])
        rate = invasion.growth_rate(1 / self._model.transit_time, self._floor)
        found.values["growth_rate"] = rate
        if rate is None:
            found.absent(invasion.why_no_growth_rate(), "growth_rate")
        found.equilibria.append(self._equilibrium("disease-free", self._disease_free, 0.0))

    def _endemic_states(self) -> list[tuple[float, float]]:
        """Return each (S, λ) with λ = (a·λ + a₀·α)·S and γ + (b − μ₀ − α − λ)·S = 0."""
        per_case, per_entrant = (float(self._infectivity @ time) for time in self._residence)
        influx = self._host.influx(0)
        if not self._host.is_contaminated:
            force = influx * per_case + self._growth
            return [(1 / per_case, force)] if per_case > 0 and force > 0 else []

        def surplus(susceptible: float) -> float:
            rate = self._host.contamination(0, susceptible)
            spare = influx / susceptible + self._growth - rate
            return (1 - per_case * susceptible) * spare - per_entrant * rate * susceptible

        usual = self._model.initial_susceptible or 1.0
        levels = _SHARES / per_case if per_case > 0 else usual * _MULTIPLES
        surpluses = np.array([surplus(level) for level in levels.tolist()])
        if np.abs(surpluses).max() <= _ROUNDING * abs(self._growth):
            # Births make up for every loss, so each S is steady: the run keeps the initial one.
            roots = [usual]
        else:
            changes = np.flatnonzero(np.diff(surpluses > 0))
            roots = [find_root(surplus, levels[k], levels[k + 1], 0.0) for k in changes]
        states = []
        for level in roots:
            rate, reserve = self._host.contamination(0, level), 1 - per_case * level
            if reserve > _SAFE_DIVISOR:  # from the equation of λ
                force = per_entrant * rate * level / reserve
            else:  # from that of S
                force = influx / level + self._growth - rate
            if force + rate > 0:
                states.append((level, force))
        return states

    def _equilibrium(self, kind: str, susceptible: float, force: float) -> Equilibrium:
        model, space = self._model, self._space
        rate = self._host.contamination(0, susceptible)
        infected = np.zeros(space.size)
        if kind == "endemic":
            infected = susceptible * (force * self._residence[0] + rate * self._residence[1])
        above, below = (
            self._host.contamination(0, susceptible * (1 + d)) for d in (_DIFFERENCE, -_DIFFERENCE)
        )
        slope = rate + (above - below) / (2 * _DIFFERENCE)  # d(αS)/dS
        new_cases = force * self._spread + slope * model.gain * space.inlet
        linearisation = Renewal(
            space,
            sparse.block_array(
                [
                    [np.array([[self._growth - slope - force]]), None],
                    [new_cases[:, None], self._transport],
                ],
                format="csc",
            ),
            susceptible * np.append(-1, self._spread)[:, None],
            np.append(0, self._infectivity)[None],
            scalars=1,
        )
        return Equilibrium(
            kind,
            {"S": susceptible, "I": float(space.weights @ infected)},
            lambda loads: {"I": space.density(infected, np.log(loads / model.min_load)) / loads},
            linearisation,
            self._floor,
            {"incidence": (force + model.gain * rate) * susceptible},
        )
