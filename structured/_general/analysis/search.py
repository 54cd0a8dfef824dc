"""The search for a model's equilibria, on rough cells. Any other cells then polish them."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._model.routes import seed_source
from structured._general.analysis.branch import endemic_points
from structured._general.analysis.invasion import Invasion
from structured._general.analysis.linear import Linear
from structured._general.analysis.steady import Point, Steady
from structured._general.discrete.cells import Cells
from structured._general.discrete.edges import FOR_ANALYSIS, Spacing
from structured._general.discrete.equations import Equations
from structured._general.discrete.start import initial_state
from structured._general.model import GeneralModel
from structured._general.stated.statement import DISEASE_FREE
from structured._types import Array

ROUGH_ORDER = 4
# One over the longest implicit step, as a share of the fastest and of the slowest rate.
_LEAK_OF_FAST, _LEAK_OF_SLOW = 1e-6, 1e-2
_ROUNDING = 1e-11
_EXTINCT, _SEED = 1e-9, 1e-4  # as shares of the population
_NO_GROWTH = 1e-7  # as a share of the slowest rate


class Search:
    """Rates that vary in time are taken at time 0, and events at a time are left out."""

    def __init__(self, model: GeneralModel, edges: Array | None = None) -> None:
        self.model, self._edges = model, edges

    @cached_property
    def spacing(self) -> Spacing:
        return Spacing(self.model)

    @cached_property
    def edges(self) -> Array:
        return self.spacing.edges(FOR_ANALYSIS) if self._edges is None else self._edges

    @cached_property
    def notes(self) -> list[str]:
        """All that is to be said of the model itself."""
        model, statement, equations = self.model, self.model.statement, self.rough.equations
        state = self.start(equations) if statement.settled else self.rough.state
        with np.errstate(all="ignore"):
            values = equations.rates(0.0, state).values

            def total(name: str) -> float:
                formula = statement.reader.totals(Formula.variable(name))
                return float(model.program([formula], equations.cells.nodes)(values)[0])

            of_groups = statement.expansion.notes(total)
        return [*model.notes, *of_groups, *equations.environment.reciprocity_notes(values)]

    def on_cells(self, edges: Array, order: int) -> tuple[Equations, Array]:
        """Return the equations, and an initial state with guesses for equilibria and for nobody."""
        equations = Equations(self.model, Cells(edges, order, self.model.axis.is_open))
        state, statement = initial_state(equations), self.model.statement
        totals = dict(zip(self.model.compartments, equations.summing @ state, strict=True))
        for population in statement.plain.populations:
            healthy = [name for name in population.compartments if name not in self.model.infected]
            if healthy and not any(totals[name] for name in population.compartments):
                # Rates such as I / N have no derivative where there is nobody.
                for name in next(
                    own for own in statement.expansion.members.values() if healthy[0] in own
                ):
                    state[equations.span(name)] = (
                        1 / equations.summing[:, equations.span(name)].sum()
                    )
        return equations, state

    @cached_property
    def rough(self) -> Point:
        with np.errstate(all="ignore"):
            return Point.of(*self.on_cells(self.edges, ROUGH_ORDER))

    @cached_property
    def paces(self) -> tuple[float, float]:
        """A slow and a fast rate of the model."""
        point, spacing = self.healthy(self.rough.equations, self.rough.state), self.spacing
        with np.errstate(all="ignore"):
            linear = Linear.at(point.equations, point.state, point.environment, 0.0)
        rates = [*np.abs(np.diag(linear.direct) * linear.is_compartment), spacing.fastest_rate]
        if point.equations.nodal:
            motion = point.equations.rates(0.0, point.state).motion
            assert motion is not None
            rates.append(np.abs(motion.within).max() / (self.model.end - self.model.start))
        rates = [float(rate) for rate in rates if 0 < rate < np.inf] or [1.0]
        return min(rates), max(rates)

    def healthy(self, equations: Equations, state: Array) -> Point:
        """Return a state with its infected back where they came from, as far as they fit there."""
        statement, state = self.model.statement, state.copy()
        for name in self.model.infected:
            source = seed_source(statement.plain, statement.flows, name)
            people, span = state[equations.span(name)], equations.span(name)
            if source in statement.unstructured:
                state[equations.span(source)] += equations.summing[:, span].sum(axis=0) @ people
            elif (
                source is not None and name in statement.structured and self.model.axis.is_lifelong
            ):
                state[equations.span(source)] += people
            state[span] = 0
        with np.errstate(all="ignore"):
            return Point.of(equations, state, 0.0)

    def steady(self, strength: float) -> Steady:
        return self._with_infection if strength else self._without_infection

    @property
    def has_imports(self) -> bool:
        """Whether people are infected even while nobody is."""
        return bool(self.change_of_infected.any())

    @cached_property
    def change_of_infected(self) -> Array:
        """How fast each infected compartment changes while all of them are empty."""
        point = self.healthy(self.rough.equations, self.rough.state + 1)
        with np.errstate(all="ignore"):
            change = point.equations.summing @ point.equations.rates(0.0, point.state).change
        return change[np.isin(self.model.compartments, self.model.infected)]

    @cached_property
    def is_renewed(self) -> bool:
        """Whether anybody is born, where everyone passes through ages or sizes."""
        model, processes = self.model, self.model.processes
        bands = model.statement.expansion.groupings.bands
        if bands is not None and model.statement.scenario.groups[bands.name].ageing is not False:
            newborn = model.statement.expansion.all_of(bands.compartments, "groups")
            return any(
                one.source not in newborn and one.target in newborn
                for one in processes.routes[: len(model.statement.flows)]
            )
        if not model.axis.is_lifelong:
            return True
        arrivals = [one.target for one in processes.hazards if one.source is None]
        arrivals += [one.target for one in processes.lumps]
        return any(
            name in model.statement.structured and name not in model.infected for name in arrivals
        )

    @cached_property
    def disease_free(self) -> Point | None:
        """None if the population or a group dies out, or if growth is not homogeneous."""
        return None if self.emptied_group else self._uninfected_limit

    @cached_property
    def emptied_group(self) -> str | None:
        """A group that loses all its people without the disease, if thresholds depend on it.

        A matrix divides by the size of each group, so R₀ would be a quotient of rounding errors.
        """
        statement, limit = self.model.statement, self._uninfected_limit
        expansion, groupings = statement.expansion, statement.expansion.groupings
        has_matrix = any(keys.terms for keys in statement.scenario.contacts.values())
        if limit is None or not (has_matrix or groupings.bands):
            return None
        start = self.healthy(self.rough.equations, self.rough.state)
        for grouping in groupings.all.values():
            cells = {
                name: cell[grouping.name]
                for written in grouping.compartments
                for name, cell in expansion.each(written, "groups").items()
            }
            groups = np.array([cells.get(name, -1) for name in self.model.compartments])
            for group, label in enumerate(grouping.labels):
                before, after = (point.totals[groups == group].sum() for point in (start, limit))
                if before > 0 and after <= _EXTINCT * min(before, limit.totals.sum()):
                    return label
        return None

    @cached_property
    def _uninfected_limit(self) -> Point | None:
        if not self.is_renewed:
            return None
        start, steady = self.healthy(self.rough.equations, self.rough.state), self.steady(0)

        def living(point: Point | None) -> Point | None:
            alive = point and point.totals.sum() > _EXTINCT * start.totals.sum()
            return point if alive else None

        leap = living(steady.step(start, start.state, steady.leak))
        return living(leap and steady.polish(leap)) or living(steady.reach(start))

    @cached_property
    def endemic(self) -> list[Point]:
        """The equilibria with infected, the fewest first."""
        free, steady, model = self.disease_free, self.steady(1), self.model
        if not model.infected or not self.is_renewed or self.emptied_group:
            return []
        ill, found, number = np.isin(model.compartments, model.infected), [], None
        if free is not None and not self.has_imports:
            with np.errstate(all="ignore"):
                invasion = Invasion(free)
                number = invasion.reproduction_number(free.growth)
                if number and (steady.grows or not self.is_growing(free)):
                    on_branch = endemic_points(invasion, number, steady)
                    found = [one for one in on_branch if self.is_endemic(one)]
        if not found and (number is None or number > 1 or (free and self.is_growing(free))):
            start = free or self.rough
            seeded = start.state.copy()
            for name in model.infected:
                weights = start.equations.summing[model.compartments.index(name)]
                seeded[weights > 0] += _SEED * start.totals.sum() / weights.sum()
            seeded *= start.totals.sum() / ((start.equations.summing @ seeded).sum() or 1)
            with np.errstate(all="ignore"):
                point = steady.reach(Point.of(start.equations, seeded))
            found = [point] if point and self.is_endemic(point) else []
        return sorted(found, key=lambda point: point.totals[ill].sum())

    def is_growing(self, point: Point) -> bool:
        return abs(point.growth) > _NO_GROWTH * self.paces[0]

    def polished(self, point: Point, equations: Equations) -> Point | None:
        return self.steady(point.strength).polish(point.on(equations))

    def start(self, equations: Equations) -> Array:
        """Return the initial state on some cells."""
        found: dict[str, Array] = {}

        def settled(kind: str) -> Array:
            if kind not in found:
                found[kind] = self.equilibrium(kind, equations)
            return found[kind]

        return initial_state(equations, settled)

    def equilibrium(self, kind: str, equations: Equations) -> Array:
        """Return the state to start from: of several endemic ones, that with most infected."""
        rough = self.disease_free if kind == DISEASE_FREE else next(reversed(self.endemic), None)
        point = rough and self.polished(rough, equations)
        if point is None:
            raise InputError(f"initial: the model has no {kind} equilibrium. Give numbers instead.")
        if self.steady(point.strength).grows and not self.model.statement.size_is_given:
            raise InputError(
                f"initial: the {kind} state may have any size. Give it as parameters.population."
            )
        return _without_dips(point)

    def is_endemic(self, point: Point) -> bool:
        ill = np.isin(self.model.compartments, self.model.infected)
        size = max(point.totals.sum(), self.rough.totals.sum())
        return bool(point.totals[ill].sum() > _EXTINCT * size)

    @cached_property
    def _without_infection(self) -> Steady:
        return self._steady(0.0)

    @cached_property
    def _with_infection(self) -> Steady:
        return self._steady(1.0)

    def _steady(self, strength: float) -> Steady:
        equations, (slow, fast) = self.rough.equations, self.paces
        size = self.rough.totals.sum() / equations.summing.sum()
        trial = size * np.random.default_rng(0).uniform(0.5, 1, equations.size)
        trial = trial if strength else self.healthy(equations, trial).state
        with np.errstate(all="ignore"):
            once, twice = (
                equations.rates(0.0, k * trial, strength=strength).counts for k in (1, 2)
            )
        grows = bool(size > 0) and np.allclose(twice, 2 * once, rtol=_ROUNDING, atol=0)
        return Steady(fast, min(_LEAK_OF_FAST * fast, _LEAK_OF_SLOW * slow), grows)


def _without_dips(point: Point) -> Array:
    """A steady polynomial may dip below 0 where next to nobody is, but a run must not start so."""
    equations, state = point.equations, np.maximum(point.state, 0)
    totals = zip(equations.model.compartments, point.totals, equations.summing @ state, strict=True)
    for name, wanted, found in totals:
        state[equations.span(name)] *= max(wanted, 0) / found if found else 0.0
    return state
