"""The `Rates` of one compartment from its formulas, and the way back from them to those."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from epifield._errors import RunError
from epifield._formula import Formula
from spatial._domain.coefficients import Evaluator
from spatial._domain.placed_model import PlacedModel
from spatial._movement.boundaries import Boundaries
from spatial._movement.interface import Array, Block
from spatial._movement.transport.border import Border
from spatial._movement.transport.feedback import hidden_diffusion, mutual_diffusion
from spatial._movement.transport.fields import Field, finite
from spatial._movement.transport.ground import Ground
from spatial._movement.transport.law import DIFFUSIVE, FAR, ITSELF, OWN, PER_KM, PLAIN, Law
from spatial._movement.transport.on_links import OnLinks
from spatial._movement.transport.rates import RateGradient, Rates, load_kernels
from spatial._parallel.ranks import MPI
from spatial._scenario.transport import FACTOR, Quantity

# A chase is stable in any step if its κ is below this share of the diffusion. Above it the chase
# oscillates, and needs steps so many times shorter than an explicit diffusion does.
_DAMPED_SHARE, _MUTUAL_MARGIN = 0.3137, 4.0


class Carrier:
    """Building one does not communicate; its methods do.

    Attributes:
        quantities: The fields of its `law`, by name.
        fields: Those, and the losses and sources at the border.
        of_matrix: The `coefficients` but for those of sources and fixed values.
        reads: The compartments on which its fields depend.
        scale: The factor of its diffusion, if that is one number which all its rates go by.
    """

    def __init__(self, placed: PlacedModel, compartment: str) -> None:
        model, domain = placed.model, placed.domain
        transport = model.transports[compartment]
        transport.check_dimension(domain.dimension)
        self.compartment, self.rows = compartment, model.system.rows[compartment]
        self.ranks, self.ground = domain.ranks, Ground(placed, compartment)
        self.boundaries = Boundaries(placed, compartment)
        hidden = hidden_diffusion(model, compartment)
        self._needs_short_steps = len(self.rows) > 1 and hidden.pop(ITSELF, None) is not None
        mutual = Quantity(mutual_diffusion(model, compartment), f"drift.{compartment}")
        self._mutual = None if mutual.formula.equals(0) else Field(mutual, placed, placed.at_nodes)
        self.quantities = {
            name: Field(quantity, placed, placed.at_nodes)
            for name, quantity in {**transport.quantities, **hidden}.items()
        }
        border = Border(placed, compartment, self.ground.to_outlet)
        nodes, by_area = placed.nodes, placed.density_tables
        on_border = Evaluator(model.parameters, lambda: nodes, model.end, border.arrays, by_area)
        self._losses = [Field(loss, placed, on_border) for loss in border.losses]
        self._sources = [Field(source, placed, on_border) for source in border.sources]
        self.fields = [*self.quantities.values(), *self._losses, *self._sources]
        of_rates = [*self.quantities.values(), *self._losses]
        self.of_matrix = [item for field in of_rates for item in field.coefficients]
        self.of_matrix += self.ground.coefficients
        of_sources = [item for field in self._sources for item in field.coefficients]
        self.coefficients = [*self.of_matrix, *of_sources, *self.boundaries.coefficients]
        self.reads = sorted({name for field in self.fields for name in field.compartments})
        self.has_exits = bool(self._losses)
        self.scale = None
        if not (self.reads or transport.drifts or self.has_exits or self.ground.crossings):
            (factor,) = self.quantities[FACTOR].coefficients
            self.scale = None if factor.nodal else factor
        self.crosses_border = self.has_exits or bool(self.boundaries.coefficients)
        self._units = {PER_KM: self.ground.lines.inverse} if self.ground.lines else {}
        names, has_barriers = [*self.quantities, *self._units], self.ground.crossings is not None
        self.law = law = Law.of(names, transport.ecological, has_barriers)
        self._both_ways = OnLinks(
            *dict.fromkeys([law.leaving, law.arriving])
        )  # Often they are one.
        self._slopes: dict[str, OnLinks] = {}
        self._is_free = 1.0 if self.boundaries.held is None else ~self.boundaries.held
        self._inverse_mass = self._is_free / domain.mass
        self._kernels: Any = None
        self._last: tuple[list[float], Rates] | None = None

    def rates(self, state: Array, time: float) -> Rates:
        if self.reads:
            return self._find_rates(state, time)
        epochs = [coefficient.epoch(time) for coefficient in self.coefficients]
        if self._last is None or self._last[0] != epochs:
            self._last = epochs, self._find_rates(state, time)
        return self._last[1]

    def unscaled_rates(self, time: float) -> Rates:
        """Return those for a `scale` of 1."""
        return self._find_rates(np.empty(0), time, {FACTOR: 1.0})

    def explicit_rate(self, rates: Rates, state: Array, time: float) -> float:
        """Return this rank's fastest rate by a hidden diffusion that the `law` leaves explicit."""
        if not self._needs_short_steps and self._mutual is None:
            return 0.0
        network, arrays = rates.links.network, rates.links.arrays
        sums = np.zeros(network.size)
        if self._needs_short_steps:
            sums += network.row_sums(rates.on_links(self.law.hidden))
        if self._mutual is not None:
            weights = network.row_sums(np.abs(arrays.get(PLAIN, arrays[DIFFUSIVE])))
            mutual = finite(self._mutual.at(state, time)) * weights
            damped = _DAMPED_SHARE * network.row_sums(rates.on_links(self.law.diffusing))
            sums += _MUTUAL_MARGIN * mutual * (mutual > damped) * self._units.get(PER_KM, 1.0)
        return (sums * self._inverse_mass).max(initial=0)

    def by_field(self, gradient: RateGradient, field: Field) -> Array:
        """Return the objective's derivative by a field's value at each node."""
        if field in self._losses:
            return gradient.loss
        if field in self._sources:
            return gradient.source * self._is_free
        leaving, arriving = self.slopes(gradient.rates, OWN + self._name_of(field))
        by_link = gradient.leaving * leaving + gradient.arriving * arriving
        return gradient.rates.links.network.row_sums(by_link)

    def slopes(self, rates: Rates, name: str) -> Array:
        """Return those of the leaving and the arriving rates by a name in the `law`."""
        if name not in self._slopes:
            both: tuple[Formula, Formula] = self.law.leaving, self.law.arriving
            self._slopes[name] = OnLinks(*(rate.derivative(name) for rate in both))
        return self._slopes[name].evaluate(rates.links, rates.nodal)[0]

    def linear_part(self, state: Array, time: float) -> Iterator[Block]:
        rates = self.rates(state, time)
        network = rates.links.network
        entries = rates.arriving * self._inverse_mass[network.rows]
        yield from (Block(row, row, -rates.emptying, network, entries) for row in self.rows)
        # Where a row is empty everywhere, nothing that changes its rates changes its flux.
        occupied = np.array(self.rows)[self.ranks.max(state[self.rows].any(axis=1)) > 0]
        for field in (field for field in self.fields if field.compartments):
            for row in occupied.tolist():
                diagonal, entries = self._rate_by_field(rates, field, state[row])
                for columns, slope in field.slopes_by_rows(state, time):
                    by_ends = diagonal * slope, network, entries * network.at_columns(slope)
                    yield from (Block(row, column, *by_ends) for column in columns)

    def _rate_by_field(self, rates: Rates, field: Field, u: Array) -> tuple[Array, Array]:
        """Return the derivative of du/dt by a field at the same node, and at each far end."""
        network = rates.links.network
        if field in self._losses:
            return -u * self._inverse_mass, np.zeros(len(network.rows))
        here, there = u[network.rows], network.at_columns(u)
        by_own, by_far = (
            (arriving * there - leaving * here) * self._inverse_mass[network.rows]
            for leaving, arriving in (
                self.slopes(rates, end + self._name_of(field)) for end in (OWN, FAR)
            )
        )
        return network.row_sums(by_own), by_far

    def _name_of(self, field: Field) -> str:
        return next(name for name, own in self.quantities.items() if own is field)

    def _find_rates(self, state: Array, time: float, given: dict[str, Any] | None = None) -> Rates:
        links = self.ground.links(time)
        self._kernels = self._kernels or load_kernels(self.ranks)
        values = {field: field.at(state, time) for field in self.fields}
        nodal = {name: values[field] for name, field in self.quantities.items()}
        nodal |= self._units | (given or {})
        nodal = {
            name: links.network.with_halo(value) if np.ndim(value) else value
            for name, value in nodal.items()
        }
        both_ways, emptying = self._both_ways.evaluate(links, nodal)
        leaving, arriving = both_ways[0], both_ways[-1]
        loss = source = None
        if self._losses:
            loss = np.sum([values[field] for field in self._losses], axis=0)
            emptying += loss
        if self._sources:
            source = self._is_free * np.sum([values[field] for field in self._sources], axis=0)
        emptying *= self._inverse_mass
        allowed = all(field.is_allowed(value) for field, value in values.items())
        fastest = float(emptying.max(initial=0))
        fastest = self.ranks.comm.allreduce(
            fastest if allowed and fastest >= 0 else np.inf, MPI.MAX
        )
        if fastest == np.inf:
            self._refuse(state, time)
        held = self.boundaries.held
        return Rates(
            links, nodal, leaving, arriving, loss, source,
            self._inverse_mass, held, emptying, fastest, self._kernels,
        )  # fmt: skip

    def _refuse(self, state: Array, time: float) -> None:
        with self.ranks.together():
            for field in self.fields:
                field.check(state, time)
        raise RunError(
            f"at t = {time:.6g}, {self.compartment} moves too fast for its rates to be finite "
            "numbers. Check the units of its drift and diffusion."
        )
