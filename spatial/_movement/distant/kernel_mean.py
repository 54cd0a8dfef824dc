"""The mean round each point: w = (1 − div(L grad))⁻¹·g, where L is the square of the reach.

On a line its kernel is exp(−|x|/ℓ)/2ℓ. Nothing crosses the border or a closed barrier, so the mean
of a constant is that constant, and the integral of g is kept. The map is its own transpose.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from spatial._domain.ledger import Ledger
from spatial._domain.placed_model import PlacedModel
from spatial._movement.area_diffusion import (
    added_diffusion,
    cell_tensor,
    check_mobility,
    stiffness_links,
)
from spatial._movement.barriers import OPEN_RATIO, CrossingLinks, Crossings
from spatial._movement.diffusion import fingerprint
from spatial._movement.distant.kernel_solver import KernelSolver
from spatial._movement.gathering import Array, Gathering, GatheringSlope, Pass
from spatial._movement.networks.network import Network
from spatial._movement.weight_slopes import WeightSlopes, before_joining, by_cell_tensor
from spatial._parallel.recent import RecentlyUsed
from spatial._scenario.mobility import Mobility
from spatial._scenario.permeability import OPEN, by_class

# Rounding costs a mean as many digits as (reach / edge)² has.
_MOST_STIFF = 1e11
# A smooth run joins the banks only where that changes the kernel by about a millionth.
_SMOOTH_OPEN_RATIO = 1e4 * OPEN_RATIO


class _Kernel(NamedTuple):
    """Attributes:
    assembled: The links of either sign, without any crossings.
    crossed: If there are barriers, the crossings and which of them are open.
    """

    solver: KernelSolver
    added_diffusion: Array
    assembled: Network
    crossed: tuple[CrossingLinks, NDArray[np.bool_]] | None


class KernelMean(Gathering):
    """Attributes:
    where: The key of its reach.
    """

    follows_ledger = True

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
        self.coefficients = self._coefficients()
        self._epochs: list[float] | None = None
        self._open_ratio = _SMOOTH_OPEN_RATIO if placed.smooth else OPEN_RATIO
        self._kernel: _Kernel
        self._slopes: WeightSlopes
        # On a way back: the epochs, a time in them, their kernel and the sums by its links.
        self._open: tuple[object, float, _Kernel, Array] | None = None

    def prepare(self) -> None:
        self._kernel_at(0.0)

    def apply(self, source: Array, time: float) -> Array:
        return self._kernel_at(time).solver.solve(source)

    def apply_each(self, sources: Sequence[Array], time: float) -> list[Array]:
        return self._kernel_at(time).solver.solve_each(sources)

    def transpose(self, gradient: Array, time: float) -> Array:
        return self.apply(gradient, time)

    def linear_part(self, time: float) -> Network:
        return self._kernel_at(time).solver.network

    def added_diffusion(self, time: float) -> Array:
        """Return what keeping the kernel positive added at each node, relative to L."""
        return self._kernel_at(time).added_diffusion

    def follow(self, ledger: Ledger) -> GatheringSlope | None:
        self._slopes = WeightSlopes(self._placed, self._mobility, self._crossings, ledger)
        self._open = None
        return self._add if self._slopes else None

    def settle(self) -> None:
        if self._open is None:
            return
        (_, time, kernel, by_link), self._open = self._open, None
        count, values = len(self._mobility.diffusivities), [c.at(time) for c in self.coefficients]
        by_assembled = np.zeros(len(kernel.assembled.rows))
        if kernel.crossed is None:
            by_assembled[kernel.assembled.weights > 0] = by_link
        else:
            by_pair = before_joining(kernel.solver.network, by_link, *kernel.crossed)
            by_assembled = by_pair.on(kernel.assembled) * (kernel.assembled.weights > 0)
            if self._slopes.in_barriers:
                self._slopes.credit_barriers(time, kernel.assembled, values[count:], by_pair)
        if self._slopes.in_tensor:
            by_tensor = by_cell_tensor(self._domain, by_assembled)
            self._slopes.credit_tensor(time, values[:count], by_tensor)

    def _add(self, use: Pass) -> float:
        """With w = (1 − A)⁻¹·g, δw = (1 − A)⁻¹·δA·w. It is added up while the kernel holds."""
        kernel = self._kernel_at(use.time)
        network, epochs = kernel.solver.network, (self._epochs, self._slopes.epoch(use.time))
        if self._open is None or self._open[0] != epochs:
            self.settle()
            self._open = epochs, use.time, kernel, np.zeros(len(network.rows))
        rise = network.at_columns(use.result) - use.result[network.rows]
        self._open[3][:] += use.by_source[network.rows] * rise
        return 0.0

    def _coefficients(self) -> list[Any]:
        """Return L's in the cells, and then each permeability on its banks."""
        placed, mobility = self._placed, self._mobility
        count = len(mobility.diffusivities)
        may_be_negative = len(mobility.entries) if mobility.has_tensor else 0
        banks = self._crossings.nodes if self._crossings else []
        return [
            placed.at_cells.checked(formula, where, index >= may_be_negative)
            for index, (where, formula) in enumerate(self.formulas[:count])
        ] + [
            placed.at_nodes.checked(formula, where, True, only=nodes)
            for (where, formula), nodes in zip(self.formulas[count:], banks, strict=True)
        ]

    def _kernel_at(self, time: float) -> _Kernel:
        """Contacts and runs that have the same reach share its factors."""
        epochs = [item.epoch(time) for item in self.coefficients]
        if epochs != self._epochs:
            domain, values = self._domain, [item.at(time) for item in self.coefficients]
            shape = self._mobility.kind, self._mobility.road_classes, self._open_ratio
            key = shape, fingerprint(values, domain.ranks)
            recent = domain.once(KernelMean, lambda: RecentlyUsed[Any](domain.ranks))
            self._kernel, self._epochs = recent.get(key, lambda: self._factored(values)), epochs
        return self._kernel

    def _factored(self, values: list[Any]) -> _Kernel:
        count = len(self._mobility.diffusivities)
        tensor = cell_tensor(self._mobility, values[:count], self._domain)
        links = stiffness_links(self._domain, tensor)
        network, crossed = links.only(links.weights > 0), None
        if self._crossings is not None:
            found = self._crossings.find(network, [np.minimum(own, OPEN) for own in values[count:]])
            crossed = found, found.weights > self._open_ratio * found.conductances
            network = found.joined_or_added(network, crossed[1])
        if network.fastest > _MOST_STIFF:
            raise InputError(
                f"{self.where}: is about {network.fastest**0.5:.0e} times the shortest edge of the "
                "mesh, which rounding would spoil. Check its unit, or use a 'total' instead."
            )
        added = added_diffusion(self._domain, links, tensor)
        return _Kernel(KernelSolver(network), added, links, crossed)
