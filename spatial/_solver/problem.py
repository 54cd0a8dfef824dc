"""A model on a mesh: its initial state, and one step of it."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from epifield._formula import Formula
from spatial._domain.domain import Domain
from spatial._domain.placed_model import PlacedModel
from spatial._movement.interface import Interval
from spatial._movement.kinds import movements_of
from spatial._scenario.derivatives import TINY
from spatial._scenario.model import ParsedModel
from spatial._scenario.smoothing import Smooth
from spatial._scenario.system import LINE_INVERSE, LINE_RATIO
from spatial._solver.events import Events
from spatial._solver.gathering_reactions import reactions_of
from spatial._solver.kernel_source import tally_count
from spatial._solver.rate_inputs import RateInputs, RateValues
from spatial._solver.sowing import Sowing, Sown
from spatial._solver.splitting import StepRecord, split_step
from spatial._solver.transfer import Jump
from spatial._solver.unit_sizes import greatest_slopes, unit_sizes
from spatial._solver.unsplit import Unsplit

Array = NDArray[np.float64]

# How many times of each kind a coefficient is tried at before a run.
_TRIED_BREAKS = 200
_TRIED_TIMES = 24
# The shares of the run at which the units of populations are compared.
_UNIT_TIMES = (0.0, 0.29, 0.61, 0.97)


class Problem:
    """Building a problem and stepping it are collective.

    A state is an array (rows, nodes): the system's rows, the cumulative cases, and then, if people
    enter or leave, their net inflow; `PopulationRows` has those of several populations. Another
    problem on the same domain reuses what has been compiled, assembled and looked up. For values
    from Python, such as arrays and functions, pass `model.with_values(...)`; `_domain/given.py`
    lists their forms.

    Attributes:
        lines, nodes, start, density_tables, at_nodes, at_parts: See `PlacedModel`.
        inputs, terms: What the rates hold beside the state, and the coefficient of each term.
        coefficients: Those of the inputs and of the movements.
        breaks: The times at which some coefficient jumps or bends.
        unit_sizes: By population, how many of its units are comparable to one of the main one.
    """

    def __init__(self, model: ParsedModel, domain: Domain, smooth: Smooth | None = None) -> None:
        self.placed = placed = PlacedModel(model, domain, smooth)
        self.model, self.domain, self.ranks = placed.model, domain, domain.ranks
        self.lines, self.nodes, self.start = placed.lines, placed.nodes, placed.start
        self.at_nodes, self.at_parts = placed.at_nodes, placed.at_parts
        self.density_tables = placed.density_tables
        self.system = system = self.model.system
        with self.ranks.together():
            self.inputs = RateInputs(placed)
            self.terms = self.inputs.terms
            self.movements = movements_of(placed)
            of_movements = [item for movement in self.movements for item in movement.coefficients]
            self.coefficients = [*self.inputs.coefficients, *of_movements]
            self._try_coefficients()
        times = {time for coefficient in self.coefficients for time in coefficient.breaks}
        self.breaks = sorted(time for time in times if 0 < time < model.end)
        self.cases_row = system.size
        self.sowing = Sowing(placed)
        self.events = Events(placed, self.sowing.times)
        is_open = any(movement.crosses_border for movement in self.movements)
        is_open |= self.events.change_totals or self.sowing.changes_totals
        self.rows = system.size + tally_count(system, is_open)
        # A movement counts border crossings in the last row that it is shown: its population's.
        self._rows_shown = {
            movement: system.owner(movement.rows[0]).inflow_row + 1 for movement in self.movements
        }
        self._stages = split_step(self.movements)
        for gathering in self.inputs.gatherings.values():
            gathering.prepare()
        self.unit_sizes = self._unit_sizes() if system.others else {system.main.name: 1.0}
        self.reactions = reactions_of(self.inputs, domain)
        if smooth:
            self.reactions.blend_methods()
        of_stages = sum(stage.movement.needs_state for stage in self._stages)
        self.saved_states = 2 + of_stages + self.reactions.saved_states
        self.unsplit = Unsplit.where_needed(self._rows_shown, self.reactions, self.ranks)
        for movement in self.movements:
            movement.prepare()

    def unseeded_state(self) -> Array:
        """Return the densities of `[initial]` alone."""
        state = np.zeros((self.rows, self.domain.size))
        for name, density in self.start.densities.items():
            state[self.system.rows[name][0]] = density
        return state

    def initial_state(self, note_jumps: Callable[[list[Jump]], None] | None = None) -> Array:
        """Return the state after the seeds and the events of time 0."""
        system, state = self.system, self.unseeded_state()
        self.sowing.apply(state, 0.0)
        if system.cohorts:
            # Those of age 0 at time 0 stand on the edge between the first two cohorts.
            first = system.rows[system.cohorts.compartment][0]
            state[first : first + 2] = state[first] / 2
        self.hold(state, 0.0)
        state[self.cases_row :] = 0  # Who is on the border at the start has not flowed in.
        jumps = self.events.apply(state, 0.0, self.hold)
        state[system.main.inflow_row :] = 0
        if note_jumps:
            note_jumps(jumps)
        return state

    def step(
        self,
        state: Array,
        time: float,
        length: float,
        method_length: float | None = None,
        record: StepRecord | None = None,
    ) -> None:
        """Advance in place: half the reactions, the movements, and the other half.

        Beside a fixed boundary value it takes an `Unsplit` step instead, where that can be done.

        Args:
            method_length: Move by the methods that suit steps of this length, if not of `length`.
            record: Is filled in for the adjoint.
        """
        whole = Interval(time, length, method_length or length)
        compartments = state[: self.cases_row]
        with self.reactions.quick_underflow():
            if self.unsplit and self.unsplit.step(state, whole, record):
                return
            if record is not None:
                record.states[0] = compartments
            self.reactions.first_half(state, whole)
            self._move(state, whole, record)
            if record is not None:
                record.states[1] = compartments
            self.reactions.second_half(state, whole, None if record is None else record.states)
            self.hold(state, time + length)

    def hold(self, state: Array, time: float) -> None:
        """Put fixed values in place. It does not communicate."""
        for movement in self.movements:
            movement.hold(state[: self._rows_shown[movement]], time)

    def release(self, gradient: Array, time: float) -> None:
        """Carry a gradient back, in place, over `hold`."""
        for movement in reversed(self.movements):
            movement.release(gradient, time)

    def sow(self, state: Array, time: float) -> list[Sown]:
        """Put in the seeds of a time after 0."""
        if sown := self.sowing.apply(state, time):
            self.hold(state, time)
        return sown

    def apply_events(self, state: Array, time: float) -> list[Jump]:
        """Let the seeds and the events of a time after 0 happen, in place."""
        self.sow(state, time)
        return self.events.apply(state, time, self.hold)

    def age(self, state: Array) -> None:
        """Move every cohort up by one."""
        assert self.system.cohorts
        rows = self.system.rows[self.system.cohorts.compartment]
        cohorts = state[rows.start : rows.stop]
        cohorts[-1] += cohorts[-2]
        cohorts[1:-1] = cohorts[:-2].copy()
        cohorts[0] = 0

    def per_area(self, state: Array, compartment: str) -> Array:
        """Return what, weighted by the lumped masses, sums to the compartment's people."""
        rows = self.system.rows[compartment]
        return state[rows.start] if len(rows) == 1 else state[rows.start : rows.stop].sum(axis=0)

    def densities(self, state: Array) -> dict[str, Array]:
        """Return each compartment as users see it: per km², or per km on lines."""
        fields = {name: self.per_area(state, name) for name in self.system.compartments}
        if self.lines is not None:
            fields |= {name: fields[name] * self.lines.inverse for name in self.system.on_lines}
        return fields

    def totals(self, state: Array) -> Array:
        """Return the people in each row. Collective."""
        return self.ranks.sum(state @ self.domain.mass)

    def evaluate(self, rate: Formula, state: Array, time: float) -> Array:
        """Return a flow's rate, or a derivative of one, at the nodes."""
        return self.values_at(state, time).of(rate)

    def values_at(self, state: Array, time: float) -> RateValues:
        """Return what evaluates many. With contacts at a distance, all of this is collective."""
        if self.system.fields:
            with self.ranks.together():  # No rank may fail while the others gather a field.
                for coefficient in self.inputs.coefficients:
                    coefficient.at(time)
        return RateValues(self.inputs, state, time)

    def formulas(self) -> Iterator[tuple[str, Formula]]:
        """Yield the initial data and the coefficients of flows and diffusion, each with its key."""
        model = self.model
        yield from ((f"initial.{name}", formula) for name, formula in model.initial.items())
        yield from (keyed for event in model.events for keyed in event.formulas)
        ones = dict.fromkeys((LINE_RATIO, LINE_INVERSE), Formula.number(1))
        for term in self.system.terms.values():
            yield term.where, term.formula.substitute(ones)
        for key, by_compartment in model.movements.items():
            for name, formulas in by_compartment.items():
                yield from ((f"{key}.{name}", formula) for formula in formulas)
        for name, transport in model.transports.items():
            mobility = model.mobilities[name]
            yield from ((mobility.where, formula) for formula in mobility.diffusivities)
            for formula, where, _ in transport.quantities.values():
                if formula.names.isdisjoint(self.system.compartments):
                    yield where, formula

    def _move(self, state: Array, whole: Interval, record: StepRecord | None) -> None:
        unused_states = iter(() if record is None else record.states[2:])
        for stage in self._stages:
            movement, interval, before = stage.movement, stage.part_of(whole), np.empty(0)
            if record is not None and movement.needs_state:
                before = next(unused_states)
                before[:] = state[: self.cases_row]
            choice = movement.advance(state[: self._rows_shown[movement]], interval)
            if record is not None:
                record.moves.append((movement, before, interval, choice))

    def _unit_sizes(self) -> dict[str, float]:
        system, healthy = self.system, self.unseeded_state()
        healthy[system.infected_rows] = 0

        def greatest(slope: Formula) -> float:
            times = [share * self.model.end for share in _UNIT_TIMES]
            values = np.abs([self.evaluate(slope, healthy, time) for time in times])
            # Where nobody lives, a division by N gives a slope that means nothing.
            return values.max(initial=0, where=values < TINY**-0.5)

        with self.ranks.together():
            slopes = greatest_slopes(system, greatest)
        sizes = unit_sizes(self.ranks.max(slopes))
        return {owner.name: size for owner, size in zip(system.populations, sizes, strict=True)}

    def _try_coefficients(self) -> None:
        """Evaluate each coefficient over the run, so that a bad value is found before the solve."""
        end = self.model.end
        for coefficient in self.coefficients:
            breaks = [time for time in coefficient.breaks if 0 < time < end]
            times = breaks[:: len(breaks) // _TRIED_BREAKS + 1]
            if not coefficient.stepwise:
                times += np.linspace(0, end, _TRIED_TIMES)[1:-1].tolist()
            for time in [*times, 0.0]:
                coefficient.at(time)
