"""Compartments that drift, have exits, or diffuse in another form than div(D grad u)."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from epifield._model.calendar import tidy
from spatial._domain.ledger import Ledger
from spatial._domain.placed_model import PlacedModel
from spatial._movement.diffusion import fingerprint
from spatial._movement.interface import NET_INFLOW, Array, Block, Interval, Movement
from spatial._movement.linear import LinearMovement
from spatial._movement.networks.compact import load_kernel
from spatial._movement.networks.propagator import Operator
from spatial._movement.transport.carrier import Carrier
from spatial._movement.transport.gradients import CarrierSlopes
from spatial._movement.transport.midpoint import Midpoint


def transports_of(placed: PlacedModel) -> list[Movement]:
    """The compartments that follow the state, or are followed, move as one.

    A movement counts one population's crossings of the border, so those with any are kept apart.
    """
    carriers = [Carrier(placed, name) for name in placed.model.transports]
    read = {name for carrier in carriers for name in carrier.reads}
    coupled = [carrier for carrier in carriers if carrier.reads or carrier.compartment in read]
    by_population = any(carrier.crosses_border for carrier in coupled)
    groups: dict[Hashable, list[Carrier]] = {}
    for carrier in carriers:
        population = placed.model.system.owner(carrier.rows[0]).name if by_population else None
        groups.setdefault(population if carrier in coupled else carrier, []).append(carrier)
    return [Transport(placed, group) for group in groups.values()]


class Transport(LinearMovement):
    """Rates that stay as they are go to the same methods as plain diffusion.

    Those that change go to `Midpoint`, which builds no matrix. So do all in a smooth run, since
    that step is smooth in the parameters and a choice of methods is not.
    """

    def __init__(self, placed: PlacedModel, carriers: Sequence[Carrier]) -> None:
        self.carriers, self._placed = carriers, placed
        system = placed.model.system
        self.rows = [row for carrier in carriers for row in carrier.rows]
        self.other_rows_read = system.rows_of([name for own in carriers for name in own.reads])
        self.coefficients = [item for carrier in carriers for item in carrier.coefficients]
        self.formulas = [
            item
            for carrier in carriers
            for item in (
                *placed.model.transports[carrier.compartment].formulas(),
                *carrier.ground.formulas,
                *carrier.boundaries.formulas,
            )
        ]
        self.held = {
            carrier.rows[0]: carrier.boundaries.held
            for carrier in carriers
            if carrier.boundaries.held is not None
        }
        self._crossing_rows = [row for own in carriers if own.crosses_border for row in own.rows]
        self.crosses_border = bool(self._crossing_rows)
        self._midpoint = Midpoint(carriers, placed.smooth)
        self._slopes: dict[Carrier, CarrierSlopes] = {}
        first = carriers[0]
        self._boundaries, self._has_exits = first.boundaries, first.has_exits
        self.takes_rates = not (placed.smooth or self.other_rows_read) and all(
            coefficient.stepwise or coefficient is first.scale for coefficient in first.of_matrix
        )
        self._operators: dict[bool, tuple[list[float], Operator]] = {}

    def prepare(self) -> None:
        placed = self._placed
        load_kernel(placed.domain.ranks)
        start = np.zeros((placed.model.system.size, placed.domain.size))
        for name, density in placed.start.densities.items():
            start[placed.model.system.rows[name][0]] = density
        for carrier in self.carriers:
            carrier.rates(start, 0.0)

    def advance(self, state: Array, interval: Interval, rates: Array | None = None) -> list[Any]:
        """After a step by `Midpoint`, return its pieces."""
        if self.takes_rates:
            return super().advance(state, interval, rates)
        for row in self._crossing_rows:
            state[NET_INFLOW] -= state[row]
        pieces = self._midpoint.advance(state[: self._placed.model.system.size], interval)
        for row in self._crossing_rows:
            state[NET_INFLOW] += state[row]
        return pieces

    def follow(self, ledger: Ledger) -> bool:
        self._slopes = {own: CarrierSlopes(self._placed, own, ledger) for own in self.carriers}
        return not self.takes_rates

    def transpose(
        self, gradient: Array, before: Array, interval: Interval, choice: Any, fed: bool = False
    ) -> None:
        if self.takes_rates:
            super().transpose(gradient, before, interval, choice, fed)
        else:
            self._midpoint.transpose(gradient[: len(before)], before, choice, self._slopes)

    def release(self, gradient: Array, time: float) -> None:
        for slopes in self._slopes.values() if self.held else ():
            slopes.release(gradient, tidy(time))

    def settle(self) -> None:
        for slopes in self._slopes.values():
            slopes.settle()

    def add_rate(self, change: Array, state: Array, time: float) -> None:
        for carrier in self.carriers:
            rates = carrier.rates(state, time)
            network = rates.network()
            for row in carrier.rows:
                change[row] += network.net_inflow(state[row]) / network.mass
                if rates.source is not None:
                    change[row] += rates.source

    def linear_part(self, state: Array, time: float) -> Iterator[Block]:
        for carrier in self.carriers:
            yield from carrier.linear_part(state, time)

    def hold(self, state: Array, time: float) -> None:
        for carrier in self.carriers:
            carrier.boundaries.hold(state, carrier.rows[0], time)

    def operator(self, time: float, transposed: bool = False) -> tuple[Operator, float]:
        """Only for rates that do not follow the state."""
        (carrier,), domain = self.carriers, self._placed.domain
        scale = 0.0 if carrier.scale is None else float(carrier.scale.at(time))
        epochs = [item.epoch(time) for item in carrier.of_matrix if item is not carrier.scale]
        epochs.append(scale > 0)
        if transposed not in self._operators or self._operators[transposed][0] != epochs:
            rates = carrier.unscaled_rates(time) if scale else carrier.rates(np.empty(0), time)
            values = fingerprint([rates.arriving, rates.leaving, rates.emptying], domain.ranks)
            key = carrier.ground.key, carrier.boundaries.fixed_tags, values, transposed
            found = domain.operators.get(
                key, lambda: Operator(rates.network(transposed), None, None)
            )
            self._operators[transposed] = epochs, found
        return self._operators[transposed][1], scale or 1.0
