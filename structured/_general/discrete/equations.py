"""The rate of change of a general model on some cells.

A state is one vector: the densities, row after row, and then the unstructured compartments.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from epifield._errors import InputError
from structured._general.discrete.cells import Cells
from structured._general.discrete.environment import Environment, Values
from structured._general.discrete.transport import Motion, Transport
from structured._general.model import GeneralModel
from structured._general.stated.processes import STRENGTH, Lump
from structured._types import Array

_ROUNDING = 1e-13


@dataclass(slots=True)
class Rates:
    """Attributes:
    change: Of the state.
    environment: As the state gives it.
    counts: The people per unit of time of each hazard, lump, crossing and outflow.
    flux, hazards: Each hazard's people per unit of the axis, and its rate a head.
    """

    change: Array
    environment: Array
    counts: Array
    flux: Array
    hazards: Array
    lumps: Array
    values: Values
    motion: Motion | None


class Equations:
    """Attributes:
    counting: Takes `Rates.counts` to the people along each route.
    balance: Takes those to the change in each compartment.
    summing: Takes a state to the total of each compartment.
    """

    def __init__(self, model: GeneralModel, cells: Cells) -> None:
        self.model, self.cells = model, cells
        statement, processes = model.statement, model.processes
        rows, others = statement.structured, statement.unstructured
        self.shape = (len(rows), cells.size)
        self.nodal, self.size = len(rows) * cells.size, len(rows) * cells.size + len(others)
        self.environment, self.transport = Environment(model, cells), Transport(model, cells)
        hazards, lumps = processes.hazards, processes.lumps
        formulas = [one.rate for one in hazards] + [one.rate for one in lumps]
        self._program = model.program(formulas, cells.nodes)
        self._fixed = np.zeros((len(hazards), cells.size))
        self._varying = [k for k in range(len(hazards)) if self._program.fixed[k] is None]
        for number in set(range(len(hazards))).difference(self._varying):
            self._fixed[number] = self._program.fixed[number]
        self._check_hazards(self._fixed, "")
        self._sources = np.array([rows.index(one.source or rows[0]) for one in hazards], dtype=int)
        self._arrivals = [k for k, one in enumerate(hazards) if one.source is None]
        self._of_hazards = _stoichiometry(rows, hazards)
        self._of_lumps = _stoichiometry(others, lumps)
        self._inlets: list[tuple[int, int, int]] = []
        self._spreads: list[tuple[int, int, Array]] = []
        for number, lump in enumerate(lumps):
            if lump.target in rows:
                self._add_entry(number, rows.index(lump.target), lump)
        counted = [one.route for kind in (hazards, lumps, processes.crossings) for one in kind]
        counted += statement.outflows
        routes = range(len(processes.routes))
        self.counting = np.array(
            [[one == route for one in counted] for route in routes], float
        ).reshape(len(routes), len(counted))
        self.balance = _stoichiometry(model.compartments, processes.routes)
        self.summing = np.zeros((len(model.compartments), self.size))
        for name, summing in zip(model.compartments, self.summing, strict=True):
            summing[self.span(name)] = cells.weights if name in rows else 1.0

    def span(self, name: str) -> slice:
        """Return where a compartment is in a state."""
        statement, nodes = self.model.statement, self.cells.size
        if name in statement.structured:
            first = statement.structured.index(name) * nodes
            return slice(first, first + nodes)
        first = self.nodal + statement.unstructured.index(name)
        return slice(first, first + 1)

    def densities(self, state: Array) -> Array:
        return state[..., : self.nodal].reshape(*state.shape[:-1], *self.shape)

    def named_totals(self, states: Array) -> dict[str, Any]:
        """Return the total of each compartment as it is written, and then of each of its groups."""
        return self.model.statement.with_sums(
            dict(zip(self.model.compartments, self.summing @ states.T, strict=True))
        )

    def people(self, states: Array, name: str, starts: Array | None = None) -> Array:
        """Return a compartment's total, or its people from each of some starts to the next."""
        members = self.model.statement.expansion.each(name, name)
        if starts is None:
            return states @ (np.isin(self.model.compartments, list(members)) @ self.summing)
        return self._summed(states, name) @ self.cells.bands(starts).T

    def density(self, states: Array, name: str, points: Array) -> Array:
        return self._summed(states, name) @ self.cells.sampling(np.asarray(points, float)).T

    def _summed(self, states: Array, name: str) -> Array:
        statement = self.model.statement
        members = list(statement.expansion.each(name, name))
        if members[0] not in statement.structured:
            raise InputError(f"{name}: this compartment has no age or size.")
        return np.isin(statement.structured, members) @ self.densities(states)

    def rates(
        self,
        time: float,
        state: Array,
        given: Array | None = None,
        strength: Any = 1.0,
        positive: bool = False,
    ) -> Rates:
        """With an environment that is `given`, the rates are linear in the densities."""
        densities, transport, processes = (
            self.densities(state),
            self.transport,
            self.model.processes,
        )
        amounts = state[self.nodal :] if given is None else given[: self.size - self.nodal]
        values: Values = {"t": np.float64(time), STRENGTH: strength}
        environment = self.environment.gather(values, densities, amounts, given)
        kind, motion = environment.dtype, None
        crossed = environment[self.environment.crossings]
        if self.nodal:
            motion = transport.motion(values)
            fluxes = transport.fluxes(motion, densities, positive)
            arriving, entering = np.zeros((2, self.shape[0], self.cells.count + 1), kind)
            arriving[:, 1:] = fluxes[0]
            transport.cross(motion, arriving, False, crossed)
            seen = crossed if given is None else given[self.environment.crossings]
            values.update(zip((one.name for one in processes.crossings), seen, strict=True))
        found = self._program(values)
        lumps = np.array(found[len(self._fixed) :], kind)
        if motion is None:
            nothing = self._fixed
            return Rates(
                self._of_lumps @ lumps, environment, lumps, nothing, nothing, lumps, values, None
            )
        hazards = self._fixed.astype(kind)
        for number in self._varying:
            hazards[number] = found[number]
        flux = hazards * densities[self._sources]
        if self._arrivals:
            flux[self._arrivals] = hazards[self._arrivals]
        for number, row, edge in self._inlets:
            (entering if edge else arriving)[row, edge] += lumps[number]
        transport.cross(motion, arriving, True, crossed)
        change, leaving = transport.change(motion, densities, fluxes, arriving, entering)
        change += self._of_hazards @ flux
        for number, row, profile in self._spreads:
            change[row] += lumps[number] * profile
        counts = np.concatenate([flux @ self.cells.weights, lumps, crossed, leaving])
        whole = np.concatenate([change.ravel(), self._of_lumps @ lumps])
        return Rates(whole, environment, counts, flux, hazards, lumps, values, motion)

    def matrices(self, rates: Rates) -> tuple[sparse.csr_array, Array]:
        """Return the derivatives by the densities, of their change and of the environment."""
        slopes = self.environment.slopes(rates.values, self.nodal)
        if rates.motion is None:
            return sparse.csr_array((0, 0)), slopes
        moving, slopes[self.environment.crossings] = self.transport.matrices(rates.motion)
        signs = self._of_hazards.copy()
        signs[:, self._arrivals] = 0
        rows, hazards = np.nonzero(signs)
        nodes = np.arange(self.cells.size)
        at = [(one[:, None] * len(nodes) + nodes).ravel() for one in (rows, self._sources[hazards])]
        values = signs[rows, hazards, None] * rates.hazards[hazards]
        return moving + sparse.csr_array((values.ravel(), at), moving.shape), slopes

    def exits(self, rates: Rates) -> Array:
        """Return the rate at which each structured compartment empties, at each node."""
        return (self._of_hazards < 0) @ rates.hazards

    def entry(self, name: str) -> Array | None:
        """Return the density with which flows spread those who enter, if any does."""
        row = self.model.statement.structured.index(name)
        return next((profile for _, own, profile in self._spreads if own == row), None)

    def inlet(self, name: str) -> int:
        """Return the edge at which flows bring people in."""
        row = self.model.statement.structured.index(name)
        return next((edge for _, own, edge in self._inlets if own == row), 0)

    def check(self, rates: Rates, time: float) -> None:
        """Refuse rates that no step can follow."""
        when = f"t = {time:.6g}"
        self._check_hazards(rates.hazards, when)
        entering = {number for number, _, _ in (*self._inlets, *self._spreads)}
        for number, (lump, rate) in enumerate(
            zip(self.model.processes.lumps, rates.lumps.tolist(), strict=True)
        ):
            if not np.isfinite(rate) or (rate < 0 and number in entering):
                advice = " For births that stop, write max(0, …)." if rate < 0 else ""
                raise InputError(f"{lump.where}.rate: comes to {rate:g} at {when}.{advice}")

    def _check_hazards(self, hazards: Array, when: str) -> None:
        if hazards.size == 0 or 0 <= hazards.min() <= hazards.max() < np.inf:
            return
        valid = np.isfinite(hazards) & (hazards >= -_ROUNDING * np.nanmax(np.abs(hazards)))
        processes = self.model.processes
        for number, node in np.argwhere(~valid):
            place = f"{self.model.axis.symbol} = {self.cells.nodes[node]:.6g}"
            raise InputError(
                f"{processes.routes[processes.hazards[number].route].key}.rate: must be finite "
                f"and not negative, but comes to {hazards[number, node]:g} a head at "
                f"{' and '.join(filter(None, (place, when)))}."
            )

    def _add_entry(self, number: int, row: int, lump: Lump) -> None:
        model, cells = self.model, self.cells
        if lump.entry is None or not model.is_density(lump.entry):
            edge = 0 if lump.entry is None else cells.edge_at(model.number(lump.entry))
            self._inlets.append((number, row, edge))
            return
        profile = model.profile(lump.entry, cells.nodes) * (cells.nodes <= model.end)
        if not (profile.min() >= 0 and 0 < profile @ cells.weights < np.inf):
            raise InputError(
                f"{lump.where}.entry: should be a density: finite, not negative, and not 0."
            )
        self._spreads.append((number, row, profile / (profile @ cells.weights)))


def _stoichiometry(names: list[str], processes: Any) -> Array:
    signs = [[(one.target == name) - (one.source == name) for one in processes] for name in names]
    return np.array(signs, dtype=float).reshape(len(names), len(processes))
