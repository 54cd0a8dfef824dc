"""The mean round each point: w = (1 − div(L grad))⁻¹·g, where L is the square of the reach.

On a line its kernel is exp(−|x|/ℓ)/2ℓ. Nothing crosses the border or a closed barrier, so the mean
of a constant is that constant, and the integral of g is kept. The map is its own transpose.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from epifield._errors import InputError
from spatial._domain.placed_model import PlacedModel
from spatial._movement.area_diffusion import (
    added_diffusion,
    cell_tensor,
    check_mobility,
    stiffness_links,
)
from spatial._movement.barriers import Crossings
from spatial._movement.diffusion import fingerprint
from spatial._movement.distant.kernel_solver import KernelSolver
from spatial._movement.gathering import Array, Gathering, GatheringSlope, Pass
from spatial._movement.networks.network import Network
from spatial._parallel.recent import RecentlyUsed
from spatial._scenario.derivatives import formula_slope
from spatial._scenario.mobility import Mobility
from spatial._scenario.permeability import OPEN, by_class

# Rounding costs a mean as many digits as (reach / edge)² has.
_MOST_STIFF = 1e11
# The network is linear in L. So a difference over this share of a parameter gives its slope.
_NUDGE = 1e-6


class KernelMean(Gathering):
    """Attributes:
    where: The key of its reach.
    """

    def __init__(self, placed: PlacedModel, squared_reach: Mobility) -> None:
        self._placed, self._mobility, self.where = placed, squared_reach, squared_reach.where
        self._domain = domain = placed.domain
        check_mobility(squared_reach, domain, placed.model.scenario.mesh.file is not None)
        self._crossings, permeabilities = None, []
        if classes := domain.stored.barrier_classes:
            self._crossings = domain.once((Crossings, None), lambda: Crossings(domain, None))
            permeabilities = list(by_class(squared_reach.permeabilities, classes).values())
        elif squared_reach.permeabilities:
            raise InputError(f"{squared_reach.permeabilities[0].where}: the mesh has no barriers.")
        self.formulas = [
            *((self.where, formula) for formula in squared_reach.diffusivities),
            *((item.where, item.formula) for item in permeabilities),
        ]
        self.coefficients = self._coefficients(self.formulas, check_signs=True)
        self._epochs: list[float] | None = None
        self._solver: KernelSolver
        self._added: Array

    def prepare(self) -> None:
        self._solver_at(0.0)

    def apply(self, source: Array, time: float) -> Array:
        return self._solver_at(time).solve(source)

    def transpose(self, gradient: Array, time: float) -> Array:
        return self.apply(gradient, time)

    def linear_part(self, time: float) -> Network:
        return self._solver_at(time).network

    def added_diffusion(self, time: float) -> Array:
        """Return what keeping the kernel positive added at each node, relative to L."""
        self._solver_at(time)
        return self._added

    def slope(self, parameter: str) -> GatheringSlope | None:
        """With w = (1 − A)⁻¹·g, δw = (1 − A)⁻¹·δA·w."""
        parameters = self._placed.model.parameters
        if parameter not in parameters.numbers:
            return None  # A reach holds in cells, so it has no gradient by values at nodes.
        nudge = _NUDGE * (abs(parameters.numbers[parameter]) or 1.0)
        slopes = self._coefficients(
            [(key, formula_slope(item, parameter, parameters)) for key, item in self.formulas]
        )
        nudged: dict[tuple[float, ...], Network] = {}

        def through(use: Pass) -> float:
            epochs = tuple(item.epoch(use.time) for item in (*self.coefficients, *slopes))
            if epochs not in nudged:
                pairs = zip(self.coefficients, slopes, strict=True)
                values = [item.at(use.time) + nudge * slope.at(use.time) for item, slope in pairs]
                nudged.clear()
                nudged[epochs] = self._network(values)[0]
            change = nudged[epochs].net_inflow(use.result)
            change -= self.linear_part(use.time).net_inflow(use.result)
            return float(self._domain.ranks.sum(use.by_source @ change)) / nudge

        return through

    def _coefficients(self, formulas: Sequence[Any], check_signs: bool = False) -> list[Any]:
        """Return L's in the cells, and then each permeability on its banks."""
        placed, mobility = self._placed, self._mobility
        count = len(mobility.diffusivities)
        may_be_negative = len(mobility.entries) if mobility.has_tensor else 0
        banks = self._crossings.nodes if self._crossings else []
        return [
            placed.at_cells.checked(formula, where, check_signs and index >= may_be_negative)
            for index, (where, formula) in enumerate(formulas[:count])
        ] + [
            placed.at_nodes.checked(formula, where, check_signs, only=nodes)
            for (where, formula), nodes in zip(formulas[count:], banks, strict=True)
        ]

    def _solver_at(self, time: float) -> KernelSolver:
        """Contacts and runs that have the same reach share its factors."""
        epochs = [item.epoch(time) for item in self.coefficients]
        if epochs != self._epochs:
            domain, values = self._domain, [item.at(time) for item in self.coefficients]
            shape = self._mobility.kind, self._mobility.road_classes
            key = shape, fingerprint(values, domain.ranks)
            recent = domain.once(KernelMean, lambda: RecentlyUsed[Any](domain.ranks))
            self._solver, self._added = recent.get(key, lambda: self._factored(values))
            self._epochs = epochs
        return self._solver

    def _factored(self, values: list[Any]) -> tuple[KernelSolver, Array]:
        network, added = self._network(values)
        if network.fastest > _MOST_STIFF:
            raise InputError(
                f"{self.where}: is about {network.fastest**0.5:.0e} times the shortest edge of the "
                "mesh, which rounding would spoil. Check its unit, or use a 'total' instead."
            )
        return KernelSolver(network), added

    def _network(self, values: list[Any]) -> tuple[Network, Array]:
        count = len(self._mobility.diffusivities)
        tensor = cell_tensor(self._mobility, values[:count], self._domain)
        links = stiffness_links(self._domain, tensor)
        network, added = links.only(links.weights > 0), added_diffusion(self._domain, links, tensor)
        if self._crossings is not None:
            permeabilities = [np.minimum(value, OPEN) for value in values[count:]]
            network = self._crossings.added_to(network, permeabilities)
        return network, added
