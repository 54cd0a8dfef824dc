"""All of a scenario that can be parsed and checked without a mesh."""

from __future__ import annotations

import copy
import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._formula import Formula, check_identifier
from epifield._inference.reporting import (
    check_priors,
    parse_reporting,
    streams_of,
    with_known_deviations,
)
from epifield._scenario import Section
from epifield._text import suggestion
from spatial._scenario.counts import CountsLeaf
from spatial._scenario.events import parse_events
from spatial._scenario.frames import MAX_STEPS, end_time, frame_interval, frame_times
from spatial._scenario.front import parse_front
from spatial._scenario.gathered import Total
from spatial._scenario.groups import Groups, has_groups
from spatial._scenario.mesh_fit import MeshFit, choose_fit
from spatial._scenario.mobility import Mobility
from spatial._scenario.parameters import GivenLeaf
from spatial._scenario.permeability import Permeability, parse_permeabilities
from spatial._scenario.schema import MOVEMENT, Barriers, BoundaryCondition, Scenario
from spatial._scenario.seeds import parse_seed
from spatial._scenario.system import System
from spatial._scenario.transport import Transport, parse_movement
from spatial._scenario.values import checked_value

_MAX_AGEINGS = MAX_STEPS / 100
_INITIAL = "initial."


@dataclass(frozen=True)
class Condition:
    compartment: str
    tag: str
    fixed: bool
    formula: Formula
    where: str


class ParsedModel:
    """A scenario with its formulas parsed and its names resolved.

    Attributes:
        plain: The scenario with a compartment for each group, if it has `[groups]`.
        given: Values from Python that take the place of the scenario's own, by the name of a
            parameter or by `initial.NAME`. Each is a `GivenLeaf` of that name in `parameters`.
        every: The time between frames.
        movements: The formulas of each kind of movement, by its key and then by compartment,
            or by the name of a travel or a contact.
        transports: What moves some compartments beyond the plain diffusion of their `mobilities`.
            Those are not among `movements`.
        zones_apart: Whether each zone gets its own copy of the nodes on its border, so that the
            state may jump there. Travel between zones and totals by zones ask for it. It may be
            set before the mesh is made, and models with other values inherit it.
        reportings: How each stream of data comes from the model.
        only_reported: The parameters that nothing but those and the priors use.
    """

    def __init__(self, scenario: Scenario, given: Mapping[str, Any] | None = None) -> None:
        self.scenario, self.given = scenario, dict(given or {})
        fields = {
            name: GivenLeaf(value, f"parameters.{name}")
            for name, value in self.given.items()
            if not name.startswith(_INITIAL)
        }
        values, groups = scenario.parameters | fields, None
        if has_groups(scenario):
            groups = Groups(scenario, values, scenario.initial | self._given_initial())
            scenario, values = groups.plain, groups.plain.parameters
        self.plain = scenario
        self.system = system = System(scenario, values, groups)
        self.parameters = parameters = system.parameters
        parameters.notes += groups.expansion.groupings.notes if groups else []
        self.end = end_time(scenario.time)
        self.every = frame_interval(scenario.time)
        self.frame_times = frame_times(scenario.time)
        if system.cohorts and self.end / system.cohorts.step > _MAX_AGEINGS:
            raise InputError("model.infection_age.step: is far too short for time.end.")
        self.mobilities: dict[str, Mobility] = {}
        self.transports: dict[str, Transport] = {}
        boundaries = {
            tag: self._by_compartment(conditions, f"boundaries.{tag}")
            for tag, conditions in scenario.boundaries.items()
        }
        self._add_local_movement(boundaries)
        if scenario.barriers is not None:
            self._add_permeabilities(scenario.barriers)
        for mobility in self.mobilities.values():
            parameters.require(mobility.check_tensor, mobility.entries)
        self.movements = {
            key: self._movement(getattr(scenario, key), key)
            for key, field in type(scenario).model_fields.items()
            if MOVEMENT in field.metadata
        }
        self.movements["diffusion"] = {
            name: mobility.diffusivities
            for name, mobility in self.mobilities.items()
            if name not in self.transports
        }
        self.movements["travel"] = {
            name: (travel.scale,) for name, travel in system.travels.items() if not travel.commutes
        }
        self.movements["contacts"] = {
            name: tuple(item for kernel in contact.kernels for item in kernel.diffusivities)
            for name, contact in system.contacts.items()
        }
        self.initial = self._initial_by_group(groups) if groups else self._initial_densities()
        self._refuse_counts_on_lines()
        self.seedings = [
            parse_seed(seed, system, scenario.time, f"seeds.{number}")
            for number, seed in enumerate(scenario.seeds)
        ]
        self.events = parse_events(scenario.events, system, scenario.time, self.end)
        self.conditions = [
            condition
            for tag, by_compartment in boundaries.items()
            for name, keys in by_compartment.items()
            for condition in self._conditions(tag, name, keys)
        ]
        self.integrals = {
            name: self._integrand(name, given) for name, given in scenario.output.integrals.items()
        }
        self.front = parse_front(scenario, system)
        places = [travel.between for travel in scenario.travel.values()]
        routes = [route for contact in system.contacts.values() for _, route in contact.routes]
        totals = [route.over for route in routes if isinstance(route, Total)]
        self.zones_apart = "zones" in places or "zone" in totals
        unused = set(parameters.unused)
        by_group = [group.title("cases") for group in system.by_group]
        self.reportings = {
            name: parse_reporting(name, keys, system, parameters, scenario.parameters, by_group)
            for name, keys in streams_of(scenario.data, scenario.fit).items()
        }
        with_known_deviations(scenario.priors or {}, parameters)
        self.only_reported = unused.difference(parameters.unused)
        check_priors(scenario.priors or {}, self.scenario.parameters)

    @functools.cached_property
    def mesh_fit(self) -> MeshFit | None:
        infected, mesh = self.system.infected, self.scenario.mesh
        contacts = self.system.contacts.values()
        kernels = {kernel.where: kernel for contact in contacts for kernel in contact.kernels}
        spreading = [*infected, *kernels]
        return choose_fit(self.mobilities | kernels, spreading, self.parameters, mesh, self.end)

    @property
    def is_open(self) -> bool:
        """Whether anyone may cross the border."""
        return bool(self.conditions) or any(item.exits for item in self.transports.values())

    def with_values(self, values: Mapping[str, Any]) -> ParsedModel:
        """Return the model with other values of parameters, by name, or of `initial.NAME`.

        A value may have any form that a scenario allows. Anything else, such as an array or a
        function, is kept as it is in a `GivenLeaf`. Bad values raise `InputError`.

        A number in place of a number, or one given value in place of another, takes microseconds:
        the result shares its formulas, rows and flows with this model, so compiled reactions
        still serve. Any other change parses the model again, as does a number that shapes the
        system, such as the step of infection age. `shares_formulas` tells which happened.
        """
        written, given = {}, {}
        for key, value in values.items():
            key = self._find_key(key)
            if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
                value = value.item()
            if isinstance(value, Real | str | Mapping | Section | None):
                written[key] = checked_value(value, key if "." in key else f"parameters.{key}")
            else:
                given[key] = value
        scenario = self._scenario_with(written)
        replaceable = self.parameters.numbers.keys() - self.system.shaping_names
        only_numbers = all(isinstance(value, float) for value in written.values())
        if only_numbers and written.keys() <= replaceable and given.keys() <= self.given.keys():
            return self._with_same_formulas(scenario, written, given)
        still_given = {key: value for key, value in self.given.items() if key not in written}
        return self.parsed_again(scenario, still_given | given)

    def parsed_again(self, scenario: Scenario, given: Mapping[str, Any]) -> ParsedModel:
        """Return the model of a changed scenario, which keeps its zones apart if this one does."""
        model = ParsedModel(scenario, given)
        model.zones_apart |= self.zones_apart
        return model

    def shares_formulas(self, other: ParsedModel) -> bool:
        """Tell whether two models differ only in numbers and in the values of `given`."""
        return self.system.flows is other.system.flows

    def _find_key(self, key: str) -> str:
        if key.startswith(_INITIAL):
            return _INITIAL + self.system.find_members(key.removeprefix(_INITIAL), "initial")
        name = key.removeprefix("parameters.")
        if name not in self.scenario.parameters:
            hint = suggestion(name, self.scenario.parameters)
            raise InputError(f"parameters: there is no parameter '{name}'.{hint}")
        if name in self.parameters.unused:
            raise InputError(f"parameters.{name}: no formula uses this parameter.")
        return name

    def _scenario_with(self, written: Mapping[str, Any]) -> Scenario:
        parameters = dict(self.scenario.parameters)
        initial = self._by_compartment(self.scenario.initial, "initial")
        for key, value in written.items():
            table = initial if key.startswith(_INITIAL) else parameters
            table[key.removeprefix(_INITIAL)] = value
        return self.scenario.model_copy(update={"parameters": parameters, "initial": initial})

    def _with_same_formulas(
        self, scenario: Scenario, numbers: Mapping[str, float], given: Mapping[str, Any]
    ) -> ParsedModel:
        model = copy.copy(self)
        model.scenario, model.given = scenario, self.given | dict(given)
        model.system = copy.copy(self.system)
        model.parameters = self.parameters.with_numbers(numbers).with_given(given)
        model.system.parameters = model.parameters
        model.seedings = [old.evaluated(model.parameters) for old in self.seedings]
        model.front = parse_front(scenario, model.system)
        vars(model).pop("mesh_fit", None)
        return model

    def _initial_densities(self) -> dict[str, Formula]:
        values = self._by_compartment(self.scenario.initial, "initial") | self._given_initial()
        return {name: self._density(value, _INITIAL + name) for name, value in values.items()}

    def _given_initial(self) -> dict[str, GivenLeaf]:
        return {
            key.removeprefix(_INITIAL): GivenLeaf(value, key)
            for key, value in self.given.items()
            if key.startswith(_INITIAL)
        }

    def _initial_by_group(self, groups: Groups) -> dict[str, Formula]:
        """A raster or a table that several groups share is read once."""
        parameters, initial = self.parameters, {}
        wholes: dict[tuple[str, str], Formula] = {}
        for name, start in groups.expansion.initial.items():
            if (key := (start.where, repr(start.value))) not in wholes:
                wholes[key] = parameters.define(start.value, start.where, _INITIAL + name)
            initial[name] = wholes[key] * parameters.formula(start.share, start.where)
            parameters.refuse_negative(initial[name], start.where)
        return initial

    def _refuse_counts_on_lines(self) -> None:
        for name in self.initial.keys() & self.system.on_lines:
            leaves = self.parameters.leaves_in([self.initial[name]]).values()
            if any(isinstance(leaf, CountsLeaf) for leaf in leaves):
                raise InputError(
                    f"initial.{name}: counts are spread over the area of their zones, "
                    f"but {name} lives on lines. Give its people per km."
                )

    def _by_compartment(self, table: Mapping[str, Any], where: str) -> dict[str, Any]:
        found = {self.system.find_members(name, where): value for name, value in table.items()}
        if len(found) < len(table):
            raise InputError(f"{where}: a compartment is given twice.")
        return found

    def _movement(self, table: Mapping[str, Any], key: str) -> dict[str, tuple[Formula, ...]]:
        parsed = {}
        for name, value in self._by_compartment(table, key).items():
            entries = value if isinstance(value, list) else [value]
            parsed[name] = tuple(self.parameters.formula(item, f"{key}.{name}") for item in entries)
        return parsed

    def _add_local_movement(self, boundaries: Mapping[str, Mapping[str, Any]]) -> None:
        scenario = self.plain
        diffusion = self._by_compartment(scenario.diffusion, "diffusion")
        drift = self._by_compartment(scenario.drift or {}, "drift")
        for name in diffusion | drift:
            own = {tag: by_name[name] for tag, by_name in boundaries.items() if name in by_name}
            self.mobilities[name], transport = parse_movement(
                self.system, name, diffusion.get(name), drift.get(name), own
            )
            if transport is not None:
                self.transports[name] = transport
                if scenario.mesh.file is None:
                    transport.check_dimension(scenario.mesh.dimension)

    def _add_permeabilities(self, barriers: Barriers) -> None:
        def parse(given: Any, key: str) -> tuple[Permeability, ...]:
            names = self.plain.parameters
            return parse_permeabilities(given, self.parameters, names, f"barriers.{key}")

        mesh = self.scenario.mesh
        if mesh.file is None and mesh.barriers in (None, "none", []):
            raise InputError("barriers: the mesh has none. Set mesh.barriers.")
        groups = self.system.groups
        common = () if groups else parse(barriers.permeability, "permeability")
        own = self._by_compartment(barriers.compartments, "barriers.compartments")
        for name in sorted(own.keys() - self.mobilities.keys()):
            raise InputError(
                f"barriers.compartments.{name}: {name} does not diffuse, so it crosses no barrier."
            )
        for name, mobility in self.mobilities.items():
            if groups:
                common = parse(groups.permeabilities[name], "permeability")
            permeabilities = parse(own.get(name), f"compartments.{name}") + common
            self.mobilities[name] = replace(mobility, permeabilities=permeabilities)

    def _density(self, value: Any, where: str) -> Formula:
        formula = self.parameters.define(value, where, name=where)
        self.parameters.refuse_negative(formula, where)
        return formula

    def _conditions(self, tag: str, name: str, keys: BoundaryCondition) -> Iterator[Condition]:
        """Yield the fixed value or the inflows. Those who leave are part of a `Transport`."""
        where = f"boundaries.{tag}.{name}"
        if name not in self.mobilities:
            raise InputError(f"{where}: {name} does not diffuse, so it has no boundary condition.")
        for key in ("value", "inflow", "outside"):
            if (given := getattr(keys, key)) is None:
                continue
            if name in self.system.on_lines or len(self.system.rows[name]) > 1:
                raise InputError(
                    f"{where}: a compartment on lines or with infection age has no flux at the "
                    "border, except outwards: by a permeability alone, or by outflow."
                )
            formula = self._density(given, f"{where}.{key}")
            if key == "outside":
                formula *= self._density(keys.permeability, f"{where}.permeability")
            yield Condition(name, tag, key == "value", formula, f"{where}.{key}")

    def _integrand(self, name: str, given: float | str) -> Formula:
        where = f"output.integrals.{name}"
        check_identifier(name, where)
        of_others = [title for population in self.system.others for title in population.titles]
        of_others += [
            one.title(key) for one in self.system.by_group for key in ("incidence", "cases")
        ]
        if name in ("time", "incidence", "cases", "front", *of_others, *self.system.members):
            raise InputError(f"{where}: series.csv has a column of this name already.")
        return self.parameters.formula(given, where, self.system.variables)
