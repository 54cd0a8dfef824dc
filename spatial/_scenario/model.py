"""All of a scenario that can be parsed and checked without a mesh."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from epifield._errors import InputError
from epifield._formula import Formula, check_identifier
from spatial._scenario.frames import MAX_STEPS, end_time, frame_interval, frame_times
from spatial._scenario.front import parse_front
from spatial._scenario.mesh_fit import choose_fit
from spatial._scenario.mobility import Mobility
from spatial._scenario.permeability import Permeability, parse_permeabilities
from spatial._scenario.schema import Barriers, BoundaryCondition, Scenario, Seed
from spatial._scenario.system import System


@dataclass(frozen=True)
class Condition:
    compartment: str
    tag: str
    fixed: bool
    formula: Formula
    where: str


@dataclass(frozen=True)
class Seeding:
    """`people` of `compartment`, taken from `source` if infection has one."""

    seed: Seed
    compartment: str
    source: str | None
    people: float
    where: str


class ParsedModel:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.system = system = System(scenario)
        self.parameters = parameters = system.parameters
        self.end = end_time(scenario.time)
        self.every = frame_interval(scenario.time)
        self.frame_times = frame_times(scenario.time)
        if system.cohorts and self.end / system.cohorts.step > MAX_STEPS / 100:
            raise InputError("model.infection_age.step: is far too short for time.end.")
        self.mobilities = {
            name: Mobility.of(given, name in system.on_lines, parameters, f"diffusion.{name}")
            for name, given in self._by_compartment(scenario.diffusion, "diffusion").items()
        }
        if scenario.barriers is not None:
            self._add_permeabilities(scenario.barriers)
        self.initial = {
            name: self._density(given, f"initial.{name}")
            for name, given in self._by_compartment(scenario.initial, "initial").items()
        }
        self.seedings = [
            self._seeding(seed, f"seeds.{number}") for number, seed in enumerate(scenario.seeds)
        ]
        self.conditions = [
            self._condition(tag, name, condition)
            for tag, conditions in scenario.boundaries.items()
            for name, condition in self._by_compartment(conditions, f"boundaries.{tag}").items()
        ]
        self.integrals = {
            name: self._integrand(name, given) for name, given in scenario.output.integrals.items()
        }
        self.mesh_fit = choose_fit(
            self.mobilities, system.infected, parameters, scenario.mesh, self.end
        )
        self.front = parse_front(scenario, system)

    def _by_compartment(self, table: Mapping[str, Any], where: str) -> dict[str, Any]:
        found = {self.system.find(name, where): value for name, value in table.items()}
        if len(found) < len(table):
            raise InputError(f"{where}: a compartment is given twice.")
        return found

    def _add_permeabilities(self, barriers: Barriers) -> None:
        def parse(given: Any, key: str) -> tuple[Permeability, ...]:
            names = self.scenario.parameters
            return parse_permeabilities(given, self.parameters, names, f"barriers.{key}")

        mesh = self.scenario.mesh
        if mesh.file is None and mesh.barriers in (None, "none", []):
            raise InputError("barriers: the mesh has none. Set mesh.barriers.")
        common = parse(barriers.permeability, "permeability")
        own = self._by_compartment(barriers.compartments, "barriers.compartments")
        for name in sorted(own.keys() - self.mobilities.keys()):
            raise InputError(
                f"barriers.compartments.{name}: {name} does not diffuse, so it crosses no barrier."
            )
        for name, mobility in self.mobilities.items():
            permeabilities = parse(own.get(name), f"compartments.{name}") + common
            self.mobilities[name] = replace(mobility, permeabilities=permeabilities)

    def _density(self, given: float | str, where: str) -> Formula:
        formula = self.parameters.formula(given, where)
        self.parameters.refuse_negative(formula, where)
        return formula

    def _seeding(self, seed: Seed, where: str) -> Seeding:
        system = self.system
        if seed.compartment is None and not system.infected:
            raise InputError(f"{where}.compartment: say which compartment the seed is in.")
        name = system.find(seed.compartment or system.infected[0], f"{where}.compartment")
        people = self.parameters.constant(seed.people, f"{where}.people")
        if people < 0:
            raise InputError(f"{where}.people: is negative ({people:g}).")
        donors = [flow.source for flow in system.flows if flow.infection > 0]
        sources = [
            source
            for source, rows in system.rows.items()
            if rows[0] in donors and name in system.infected and source not in system.infected
        ]
        return Seeding(seed, name, sources[0] if sources else None, people, where)

    def _condition(self, tag: str, name: str, condition: BoundaryCondition) -> Condition:
        where = f"boundaries.{tag}.{name}"
        if name not in self.mobilities:
            raise InputError(f"{where}: {name} does not diffuse, so it has no boundary condition.")
        if name in self.system.on_lines or len(self.system.rows[name]) > 1:
            raise InputError(
                f"{where}: a compartment on lines or with infection age has no flux at the border."
            )
        fixed = condition.value is not None
        where += ".value" if fixed else ".inflow"
        formula = self._density(condition.value or condition.inflow or 0.0, where)
        return Condition(name, tag, fixed, formula, where)

    def _integrand(self, name: str, given: float | str) -> Formula:
        where = f"output.integrals.{name}"
        check_identifier(name, where)
        if name in ("time", "incidence", "cases", "front", *self.system.compartments):
            raise InputError(f"{where}: series.csv has a column of this name already.")
        return self.parameters.formula(given, where, self.system.variables)
