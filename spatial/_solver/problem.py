"""A model on a mesh: its initial state, and one step of it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._formula import Formula
from spatial._domain.domain import Domain
from spatial._scenario.densities import density_tables
from spatial._scenario.model import Condition, ParsedModel
from spatial._scenario.permeability import by_class
from spatial._scenario.system import EVERYONE, LINE_INVERSE, LINE_RATIO, row_name
from spatial._solver.assembly import check_mobility
from spatial._solver.barriers import Crossings
from spatial._solver.coefficients import Coefficient, Evaluator
from spatial._solver.compact import load_kernel
from spatial._solver.diffusion import Boundary, Diffusion, Lines
from spatial._solver.kernel_source import tally_count
from spatial._solver.reactions import Reactions
from spatial._solver.seeding import seed_density
from spatial._solver.start import evaluate_start

Array = NDArray[np.float64]


class Problem:
    """A state is an array (rows, nodes): the system's rows, the cumulative cases, and then, if
    people enter or leave, their net inflow. Building a problem and stepping it are collective.

    Attributes:
        nodes: The domain's nodes, which zones share as they do the people at the start.
        density_tables: The `where` of the tables by zone that go by area instead.
        terms: The coefficient of each of the system's terms.
        breaks: The times at which some coefficient jumps or bends.
    """

    def __init__(self, model: ParsedModel, domain: Domain) -> None:
        self.model, self.domain = model, domain
        self.ranks = domain.ranks
        self.system = system = model.system
        self.cases_row = system.size
        self.rows = system.size + (2 if model.conditions else tally_count(system))
        self.lines = self._lines() if system.on_lines else None
        lines = self.lines
        given = {LINE_RATIO: lines.ratio, LINE_INVERSE: lines.inverse} if lines else {}
        parameters, node_parts = model.parameters, domain.node_parts
        self.at_parts = Evaluator(parameters, lambda: node_parts, model.end)
        with self.ranks.together():
            self.start = evaluate_start(model.initial, domain.parts, self.at_parts, self._support)
        zone_people = domain.parts.by_zone(self.start.people_shares)
        self.nodes = nodes = replace(domain.nodes, zone_people=zone_people)
        self.density_tables = density_tables(self._densities(), system, model.initial)
        self.at_nodes = Evaluator(parameters, lambda: nodes, model.end, given, self.density_tables)
        if not all(map(self._is_uniform, self._diffusion_formulas())):
            _ = domain.cells  # collective, unlike what follows
        self.at_cells = Evaluator(parameters, lambda: domain.cells, model.end)
        with self.ranks.together():
            self.terms = {
                name: self.at_nodes.checked(term.formula, term.where, term.nonnegative)
                for name, term in system.terms.items()
            }
            self.diffusions = [self._diffusion(name) for name in model.mobilities]
            coefficients = list(self._coefficients())
            times = {time for coefficient in coefficients for time in coefficient.breaks}
            self.breaks = sorted(time for time in times if 0 < time < model.end)
            self._look_for_faults(coefficients)
        self.reactions = Reactions(system, self.terms, nodes, self.ranks)
        # Compile and assemble now, so that a failure comes before anything is written.
        for diffusion in self.diffusions:
            load_kernel(self.ranks)
            diffusion.operator(0.0)

    def unseeded_state(self) -> Array:
        """Return the densities of `[initial]` alone."""
        state = np.zeros((self.rows, self.domain.size))
        for name, density in self.start.densities.items():
            state[self.system.rows[name][0]] = density
        return state

    def initial_state(self) -> Array:
        system, state = self.system, self.unseeded_state()
        for seeding in self.model.seedings:
            available = state[system.rows[seeding.source][0]] if seeding.source else None
            support = self._support(seeding.compartment)
            density = seed_density(seeding, self.domain, available, support)
            state[system.rows[seeding.compartment][0]] += density
            if available is not None:
                available -= density
        if system.cohorts:
            # Those of age 0 at time 0 stand on the edge between the first two cohorts.
            first = system.rows[system.cohorts.compartment][0]
            state[first : first + 2] = state[first] / 2
        for diffusion in self.diffusions:
            diffusion.hold(state, 0.0, np.zeros(self.domain.size))
        return state

    def step(
        self,
        state: Array,
        time: float,
        step: float,
        plan: float | None = None,
        kept: Array | None = None,
    ) -> None:
        """Advance in place: half the reactions, the diffusion, and the other half.

        Args:
            plan: Diffuse by the method that suits steps of this length, by default `step`.
            kept: Gets the compartments as each half of the reactions finds them, for the adjoint.
        """
        with self.reactions.quick_underflow():
            if kept is not None:
                kept[0] = state[: self.cases_row]
            self.reactions.advance(state, time, step / 2)
            for diffusion in self.diffusions:
                diffusion.advance(state, time, step, plan or step, state[-1])
            if kept is not None:
                kept[1] = state[: self.cases_row]
            self.reactions.advance(state, time + step / 2, step / 2)
            for diffusion in self.diffusions:
                diffusion.hold(state, time + step, state[-1])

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
        system = self.system
        values: dict[str, Any] = {row_name(row): state[row] for row in range(system.size)}
        values |= {name: self.terms[name].at(time) for name in rate.names & self.terms.keys()}
        if EVERYONE in rate.names:
            values[EVERYONE] = state[system.field_rows].sum(axis=0)
        return np.broadcast_to(_with_safe_division(rate).evaluate(values), self.domain.size)

    def formulas(self) -> Iterator[tuple[str, Formula]]:
        """Yield the initial data and the coefficients of flows and diffusion, each with its key."""
        model = self.model
        yield from ((f"initial.{name}", formula) for name, formula in model.initial.items())
        ones = dict.fromkeys((LINE_RATIO, LINE_INVERSE), Formula.number(1))
        for term in self.system.terms.values():
            yield term.where, term.formula.substitute(ones)
        for mobility in model.mobilities.values():
            yield from ((mobility.where, formula) for formula in mobility.diffusivities)

    def _densities(self) -> Iterator[Formula]:
        """Yield the formulas that, as a whole, are people per km² or a flow of them."""
        terms = {name: term.formula for name, term in self.system.terms.items()}
        yield from (flow.rate.substitute(terms) for flow in self.system.flows)
        yield from (condition.formula for condition in self.model.conditions)

    def _support(self, compartment: str) -> Array | float:
        return self.lines.ratio if self.lines and compartment in self.system.on_lines else 1.0

    def _lines(self) -> Lines:
        tag = self.model.scenario.model.lines
        edges = self.domain.facets(tag, "model.lines")
        if edges.shape[1] != 2:
            raise InputError("model.on_lines: needs a mesh of triangles.")
        ratio = self.domain.facet_mass(edges) / self.domain.mass
        return Lines(tag, edges, ratio, np.divide(1, ratio, np.zeros_like(ratio), where=ratio > 0))

    def _diffusion_formulas(self) -> list[Formula]:
        mobilities = self.model.mobilities.values()
        return [formula for mobility in mobilities for formula in mobility.diffusivities]

    def _is_uniform(self, formula: Formula) -> bool:
        return formula.names <= {"t", *self.model.parameters.numbers}

    def _diffusion(self, name: str) -> Diffusion:
        mobility = self.model.mobilities[name]
        check_mobility(mobility, self.domain, self.model.scenario.mesh.file is not None)
        evaluator = self.at_nodes if mobility.kind == "line" else self.at_cells
        diffusivities = [
            *(
                evaluator.checked(f, mobility.where, not mobility.has_tensor)
                for f in mobility.entries
            ),
            *(evaluator.checked(f, mobility.where, True) for f in mobility.along_roads),
        ]
        lines = self.lines if mobility.kind == "line" else None
        crossings, permeabilities = None, []
        if classes := self.domain.stored.barrier_classes:
            crossings = Crossings(self.domain, lines.edges if lines else None)
            chosen = by_class(mobility.permeabilities, classes).values()
            permeabilities = [
                self.at_nodes.checked(permeability.formula, permeability.where, True, only=nodes)
                for permeability, nodes in zip(chosen, crossings.nodes, strict=True)
            ]
        conditions = [item for item in self.model.conditions if item.compartment == name]
        return Diffusion(
            self.domain,
            self.system.rows[name],
            mobility,
            diffusivities,
            [self._boundary(condition) for condition in conditions],
            lines,
            crossings,
            permeabilities,
        )

    def _boundary(self, condition: Condition) -> Boundary:
        domain = self.domain
        measure = domain.facet_mass(domain.facets(condition.tag, "boundaries"))
        nodes = np.flatnonzero(measure)
        coefficient = self.at_nodes.checked(condition.formula, condition.where, True, only=nodes)
        ratio = measure[nodes] / domain.mass[nodes]
        return Boundary(condition.tag, condition.fixed, nodes, ratio, coefficient)

    def _coefficients(self) -> Iterator[Coefficient]:
        yield from self.terms.values()
        for diffusion in self.diffusions:
            yield from diffusion.coefficients
            yield from (boundary.coefficient for boundary in diffusion.boundaries)

    def _look_for_faults(self, coefficients: Sequence[Coefficient]) -> None:
        """Try each coefficient over the run, so that a bad value is found before the solve."""
        end = self.model.end
        for coefficient in coefficients:
            breaks = [time for time in coefficient.breaks if 0 < time < end]
            spread = [] if coefficient.stepwise else np.linspace(0, end, 24)[1:-1].tolist()
            for time in [*breaks[:: len(breaks) // 200 + 1], *spread, 0.0]:
                coefficient.at(time)


def _with_safe_division(formula: Formula) -> Formula:
    """Make 0/0 come to 0, as the compiled reactions do."""
    parts = [_with_safe_division(part) for part in formula.arguments]
    if formula.operation == "/":
        parts[1] = parts[1] + 1e-150
    return Formula(formula.operation, tuple(parts)) if parts else formula
