"""The equations, in u = ln(i/i⁻), along which everybody moves at the speed ν.

S′ = γ + (b − μ₀ − α − λ)·S,    λ = ∫β(i)·I di
∂I/∂t + ∂(νi·I)/∂i = (b − μ(i))·I + Φ(i)·λS,    νi⁻·I(t, i⁻) = αS
"""

from __future__ import annotations

import math

import numpy as np

from epifield._errors import InputError
from structured._load.extent import LoadSamples
from structured._load.host import Host
from structured._rates.parameters import Parameters
from structured._rates.rate import Rate
from structured._scenario import Load
from structured._transport.grid import integral
from structured._transport.panels import find_panels
from structured._types import Array, Profile

# Rough nanoseconds: of any step, of a cell, and of a cell whose rates change at each step.
_STEP_COST, _CELL_COST, _CHANGING_CELL_COST = 2e4, 6, 200
_LEAST_RANGE, _GREATEST_RANGE = 1 + 1e-6, 1e100  # of max_load / min_load
_UNSHOWN_SHARE = 1e-6
_MOST_SHOWN = 1e10  # as a multiple of the highest load at which anyone starts
_SETTLED = 1e-10


class LoadModel:
    """Profiles are functions of u, and densities are per unit of u."""

    compartments: tuple[str, ...] = ("S", "I")

    def __init__(self, parameters: Parameters, settings: Load, end: float) -> None:
        self.parameters, self.settings, self._end = parameters, settings, end
        self.notes = list(parameters.notes)
        self.host = Host(parameters)
        self.speed, self.min_load = parameters.number("load_growth"), parameters.number("min_load")
        self.open_end = "max_load" not in parameters
        # As printed in 2011, I(t, i⁻) = αS lets in νi⁻ for each one who leaves S.
        self.gain = self.speed * self.min_load if settings.inflow == "density" else 1.0
        if self.gain != 1 and self.host.is_contaminated:
            self.notes.append(
                f"load.inflow = 'density' does not conserve people: I gains {self.gain:.6g} for "
                "each one that contamination takes from S. The balance allows for that."
            )
        mortality, transmission, spread, seed = map(
            parameters.rate, ("infected_mortality", "transmission", "initial_load", "initial.I")
        )
        self._load_rates = (mortality, transmission)
        bound = None if self.open_end else self._bound()
        self.samples = LoadSamples(self.min_load, bound, [mortality, transmission, spread, seed])
        self.mortality: Profile = lambda u: mortality(self.load(u))
        self.transmission: Profile = lambda u: transmission(self.load(u))
        self._supports: list[float] = []
        unscaled = self._per_log_load(spread)
        seeded = self._per_log_load(seed) if seed.variables else unscaled
        self.length = bound or self._reach()
        self.panels = find_panels(
            [self.mortality, self.transmission, unscaled, seeded],
            self.length,
            np.append(self.samples.knots, self._supports),
            parameters.label,
        )
        total = integral(unscaled, self.panels)
        if not total > 0:
            raise InputError(f"{spread.where}: is zero at every load from min_load on.")
        self.initial_load: Profile = lambda u: unscaled(u) / total
        factor = 1.0 if seed.variables else parameters.number("initial.I") / total
        self.initial_infected: Profile = lambda u: factor * seeded(u)
        self.initial_susceptible = self._initial_susceptible()
        self.transit_time = self.length / self.speed

    def load(self, u: Array | float) -> Array:
        return self.min_load * np.exp(np.asarray(u))

    @property
    def fastest_rate(self) -> float:
        host, susceptible = self.host, self.initial_susceptible
        people = susceptible + integral(self.initial_infected, self.panels)
        transmission = integral(lambda u: self.transmission(u) * self.initial_load(u), self.panels)
        return max(
            transmission * max(people, host.disease_free() or 0),
            integral(lambda u: self.mortality(u) * self.initial_load(u), self.panels),
            host.mortality(0) + host.contamination(0, susceptible),
            host.birth(0),
            host.frequency,
        )

    def reach_of_rates(self, tolerance: float) -> float:
        """Return the u beyond which nobody starts, and rates are constant or nobody is left."""
        start = max(self._supports)
        settled = max(self.samples.settled(rate, tolerance) for rate in self._load_rates)
        birth = max(map(self.host.birth, np.linspace(0, self._end, 101).tolist()))
        mortality, transmission = self._load_rates
        gone = self.samples.died_out(
            mortality, birth, self.speed, start, tolerance**1.5, transmission
        )
        if min(settled, gone) == math.inf:
            for rate in self._load_rates:
                self.samples.check_finite(rate)
            raise InputError(
                f"{self.parameters.where('max_load')}: is needed, as transmission or mortality "
                "keeps changing with load while the infected stay alive."
            )
        return max(start, min(settled, gone))

    def with_parameters(self, parameters: Parameters) -> LoadModel:
        return LoadModel(parameters, self.settings, self._end)

    def cost(self, step: float) -> tuple[float, float]:
        cells = self.transit_time / step
        per_cell = _CHANGING_CELL_COST if "birth" in self.host.varying else _CELL_COST
        return cells, _STEP_COST + per_cell * cells

    def profile_points(self, count: int) -> Array:
        return self.load(np.linspace(0, self.length, count))

    def _bound(self) -> float:
        ratio = self.parameters.number("max_load") / self.min_load
        if not _LEAST_RANGE < ratio < _GREATEST_RANGE:
            raise InputError(
                f"{self.parameters.where('max_load')}: must lie between min_load = "
                f"{self.min_load:g} and 1e100 times that."
            )
        return math.log(ratio)

    def _reach(self) -> float:
        """An open cell holds the rest, but the grid should show all but a millionth."""
        start, (mortality, transmission) = max(self._supports), self._load_rates
        shown = self.samples.died_out(mortality, 0, self.speed, start, _UNSHOWN_SHARE, transmission)
        return max(self.reach_of_rates(_SETTLED), min(shown, start + math.log(_MOST_SHOWN)))

    def _per_log_load(self, density: Rate) -> Profile:
        start, end = self.samples.support(density) or (0.0, 1e-3)
        self._supports += [start, end]

        def people(u: Array) -> Array:
            loads = self.load(np.clip(u, start, end))
            return np.where((u > start) & (u < end), density(loads) * loads, 0.0)

        return people

    def _initial_susceptible(self) -> float:
        if "initial.S" in self.parameters:
            return self.parameters.number("initial.S")
        if (level := self.host.disease_free()) is None:
            raise InputError(
                f"{self.parameters.where('initial.S')}: give a number. There is no disease-free "
                "level to start from, as births are not fewer than deaths."
            )
        return level
