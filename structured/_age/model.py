"""The equations, with D = ∂/∂t + ∂/∂a and λ(a) = ∫β(a, σ)·(I + L)(σ) dσ.

DS = Λ − (μ + λ)·S                      S(t, 0) = ∫f·(S + (1 − p)·(I + L)) da
DI = λS − (μ + d₁ + rφ)·I + γL          I(t, 0) = ∫f·p·(I + L) da
DL = rφ·I − (μ + d₂ + γ)·L              L(t, 0) = 0
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from epifield._errors import InputError
from structured._age.demography import Demography
from structured._age.kernel import Kernel, as_products
from structured._rates.parameters import Parameters
from structured._transport.galerkin import Space
from structured._transport.grid import Grid, integral
from structured._transport.panels import find_panels
from structured._types import Array, Profile

# An infinite death rate counts as this many deaths in a lifetime.
_SUDDEN_DEATH = 1e14
# Rough nanoseconds: of any step, of a cell, of a cell for each product, and of a pair of cells.
_STEP_COST, _CELL_COST, _PRODUCT_COST, _PAIR_COST = 1e5, 80, 2, 1.5


class AgeModel:
    compartments: tuple[str, ...] = ("S", "I", "L")

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.notes = list(parameters.notes)
        self.max_age = self.transit_time = parameters.number("max_age")
        self._knots = [np.array([0, self.max_age])]
        self._varying: list[Profile] = []
        self.mortality = self._profile("mortality")
        self.fertility = self._profile("fertility")
        self.recruitment = self._profile("recruitment")
        self.vertical = self._profile("vertical")
        self.disease_mortality = self._profile("disease_mortality")
        self.lost_disease_mortality = self._profile("lost_disease_mortality")
        self.return_rate = self._profile("return_rate")
        treatment, dropout = self._profile("treatment"), self._profile("dropout")
        self.loss_from_care: Profile = lambda ages: treatment(ages) * dropout(ages)
        self._given = {
            name: self._profile(f"initial.{name}")
            for name in self.compartments
            if f"initial.{name}" in parameters
        }
        contacts = parameters.matrix("contacts")
        names = ["transmission"] if contacts else ["transmission", "contacts"]
        self._factors = [parameters.rate(name) for name in names]
        self.notes += parameters.notes_on_ages(self.max_age)
        self._knots += [rate.knots("a") for rate in self._factors]
        self._knots += [contacts.starts] if contacts else []
        knots = np.unique(np.minimum(np.concatenate(self._knots), self.max_age))
        products = as_products(self._transmission, knots)
        slices = products.slices() if products else []
        self.panels = find_panels(self._varying + slices, self.max_age, knots, parameters.label)
        starts, matrix = np.zeros(1), np.ones((1, 1))
        if contacts:
            starts, matrix = self._per_pair(contacts.starts, contacts.contacts)
        self.kernel = Kernel(self._transmission, products, starts, matrix)

    def demography(self, space: Space) -> Demography:
        return Demography(space, self.mortality, self.fertility, self.recruitment)

    @cached_property
    def initial(self) -> dict[str, Profile]:
        """Densities by age. A total is spread like the survivors if S, and like S if I or L."""
        initial: dict[str, Profile] = {}
        for name in self.compartments:
            if name not in self._given:
                initial[name] = self._disease_free() if name == "S" else np.zeros_like
            elif self.parameters.is_number(key := f"initial.{name}"):
                initial[name] = self._spread(self.parameters.number(key), initial.get("S"))
            else:
                initial[name] = self._given[name]
        return initial

    @property
    def fastest_rate(self) -> float:
        space = Space(self.panels, 0, 3)
        people = sum(density(space.nodes) for density in self.initial.values())
        left, right = self.kernel.on_space(space)
        exits = (self.mortality, self.disease_mortality, self.loss_from_care, self.return_rate)
        removal = sum(np.median(rate(np.linspace(0, self.max_age, 52)[1:-1])) for rate in exits)
        return float(max((left @ (right @ people)).max(), removal))

    def with_parameters(self, parameters: Parameters) -> AgeModel:
        return AgeModel(parameters)

    def cost(self, step: float) -> tuple[float, float]:
        cells, products = self.max_age / step, self.kernel.products
        force = _PRODUCT_COST * len(products.ages) if products else _PAIR_COST * cells
        return cells, _STEP_COST + cells * (_CELL_COST + force)

    def profile_points(self, count: int) -> Array:
        return np.linspace(0, self.max_age, count)

    def _profile(self, name: str) -> Profile:
        rate = self.parameters.rate(name)
        cap = _SUDDEN_DEATH / self.max_age if rate.role.unbounded else np.inf
        constant = None if rate.variables else min(self.parameters.number(name), cap)

        def profile(ages: Array) -> Array:
            return np.minimum(rate(ages), cap) if constant is None else np.full_like(ages, constant)

        self._knots.append(rate.knots("a"))
        if rate.variables:
            self._varying.append(profile)
        return profile

    def _transmission(self, ages: Array, contact_ages: Array) -> Array:
        first, *others = (rate.at({"a": ages, "sigma": contact_ages}) for rate in self._factors)
        return first * others[0] if others else first

    def _per_pair(self, starts: Array, contacts: Array) -> tuple[Array, Array]:
        """Turn contacts per person into contacts per pair, by the initial size of each group."""
        where = self.parameters.where("contacts")
        if starts[-1] >= self.max_age:
            raise InputError(f"{where}: the last group starts at {starts[-1]:g}; raise max_age.")
        groups = Grid(np.append(starts, self.max_age), self.panels)
        sizes = np.sum([groups.integrals(density) for density in self.initial.values()], axis=0)
        for start in starts[(sizes <= 0) & contacts.any(axis=0)]:
            raise InputError(
                f"{where}: people meet the group that starts at age {start:g}, "
                "but the initial population has nobody in it."
            )
        return starts, contacts / np.where(sizes > 0, sizes, 1)

    @cached_property
    def _without_disease(self) -> Demography:
        return self.demography(Space(self.panels, 1, 8))

    def _disease_free(self) -> Profile:
        demography = self._without_disease
        if not demography.recruitment.any():
            raise InputError(
                f"{self.parameters.where('initial.S')}: give a total, a formula or a table. "
                "Without recruitment there is no disease-free size to start from."
            )
        start = demography.stationary
        if start is None:
            start = demography.recruits
            self.notes.append(
                "There is no disease-free state, so S starts as the population that recruitment "
                "alone would keep. Set initial.S for another start."
            )
        return lambda ages: demography.space.density(start, ages)

    def _spread(self, total: float, like: Profile | None) -> Profile:
        demography = self._without_disease
        shape = like or (lambda ages: demography.space.density(demography.survival, ages))
        size = integral(shape, demography.space.edges)
        if size == 0:
            return self._spread(total, None)
        return lambda ages: total / size * shape(ages)
