"""From the derivatives by a carrier's rates to those by parameters."""

from collections.abc import Hashable

from spatial._domain.ledger import Ledger
from spatial._domain.placed_model import PlacedModel
from spatial._movement.interface import Array
from spatial._movement.transport.carrier import Carrier
from spatial._movement.transport.ground_slopes import GroundSlopes
from spatial._movement.transport.rates import RateGradient, Rates


class CarrierSlopes:
    """Adds up the derivatives by the rates while those hold, and then enters them. Collective."""

    def __init__(self, placed: PlacedModel, carrier: Carrier, ledger: Ledger) -> None:
        self._carrier, self._ledger = carrier, ledger
        self._nodes, self._mass = placed.nodes, placed.domain.mass
        held = {
            field: placed.model.parameters.names_in([field.formula]) for field in carrier.fields
        }
        self._of_fields = {
            field: slopes
            for field in carrier.fields
            if (slopes := {name: field.slope(name) for name in ledger.names if name in held[field]})
        }
        self._of_ground = GroundSlopes(placed, carrier.ground, ledger)
        self._of_fixed = carrier.boundaries.dependences(ledger)
        self._is_fixed_wanted = any(dependence for _, dependence in self._of_fixed)
        self._epochs: Hashable = None
        self._open: tuple[RateGradient, Array, float] | None = None

    def gradient_by(self, rates: Rates, state: Array, time: float) -> RateGradient | None:
        """Return what a use of some rates is to add to, or None if nothing depends on them."""
        if not (self._carrier.reads or self._of_fields or self._of_ground or self._is_fixed_wanted):
            return None
        epochs = self._epochs_at(time)
        if self._open is None or self._open[0].rates is not rates or epochs != self._epochs:
            self.settle()
            self._open, self._epochs = (RateGradient(rates), state, time), epochs
        return self._open[0]

    def settle(self, by_state: Array | None = None) -> None:
        """Enter what has been added up. Rates that follow the state also add to `by_state`."""
        if self._open is None:
            return
        carrier, (gradient, state, time), self._open = self._carrier, self._open, None
        gradient.spread_fastest()
        for field in carrier.fields:
            if field in self._of_fields or field.compartments:
                by_field = carrier.by_field(gradient, field)
                for name, slope in self._of_fields.get(field, {}).items():
                    self._ledger.add(name, self._nodes, time, by_field * slope.at(state, time))
                for rows, by_row in field.slopes_by_rows(state, time):
                    assert by_state is not None
                    by_state[rows] += by_field / self._mass * by_row
        if self._of_ground:
            by_array = {
                name: gradient.leaving * carrier.slopes(gradient.rates, name)[0]
                for name in self._of_ground.arrays_of(gradient.rates.links)
            }
            self._of_ground.credit(gradient.rates.links, by_array, time)
        if self._is_fixed_wanted:
            network = gradient.rates.links.network
            of_neighbours = network.at_columns(gradient.source / self._mass)
            self._credit_fixed(network.row_sums(gradient.rates.leaving * of_neighbours), time)

    def release(self, gradient: Array, time: float) -> None:
        """Carry a gradient back over the setting of the fixed values."""
        if (held := self._carrier.boundaries.held) is not None:
            row = self._carrier.rows[0]
            if self._is_fixed_wanted:
                self._credit_fixed(gradient[row] * self._mass, time)
            gradient[row, held] = 0

    def _credit_fixed(self, by_node: Array, time: float) -> None:
        """Where two sides meet, the later one's value holds."""
        for nodes, dependence in reversed(self._of_fixed):
            dependence.credit(time, by_node[nodes])
            by_node[nodes] = 0

    def _epochs_at(self, time: float) -> Hashable:
        of_fields = [
            (self._ledger.epoch(name, time), *(item.epoch(time) for item in slope.coefficients))
            for own in self._of_fields.values()
            for name, slope in own.items()
        ]
        of_fixed = [dependence.epoch(time) for _, dependence in self._of_fixed]
        return self._of_ground.epoch(time), *of_fields, *of_fixed
