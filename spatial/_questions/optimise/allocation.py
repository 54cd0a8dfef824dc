"""Amounts of care and prevention by period and place: their cost, scenario and gradient."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._model.calendar import tidy, time_of
from epifield._scenario import to_table
from epifield._text import fold
from spatial._domain.names import PlaceNames
from spatial._questions.compare.own_names import unused_name
from spatial._questions.control.question import lever_parameters
from spatial._questions.optimise.budget import Array, Budget
from spatial._questions.optimise.search import Cases
from spatial._questions.question import one_run
from spatial._scenario.schema import Scenario
from spatial._scenario.studies import Control, Lever
from spatial._simulation.simulation import Simulation
from spatial._simulation.trajectory import Trajectory
from spatial._solver.adjoint import Counting, Sweep, require_finite, total_cases
from spatial._solver.controller import Step
from spatial._solver.ledgers import ByPlace
from spatial._solver.problem import Problem
from spatial._solver.slopes import differentiable

MAX_AMOUNTS = 2000


@dataclass(frozen=True)
class _Effect:
    """A lever is a new parameter of value `idle` + `sign`·amount, which joins the given ones."""

    name: str
    operator: str
    idle: float
    sign: float


_EFFECTS = {
    "care": _Effect("care_added", "+", 0.0, 1.0),
    "prevention": _Effect("prevention_factor", "*", 1.0, -1.0),
}


def levers_of(scenario: Scenario) -> dict[str, Lever]:
    """Return the levers, once it is sure that the `[control]` table has all that a search needs."""
    table = scenario.control or Control()
    given = {"care": table.care, "prevention": table.prevention}
    levers: dict[str, Lever] = {name: lever for name, lever in given.items() if lever is not None}
    if table.budget is None or not levers:
        raise InputError(
            "control: to optimise, give a [control] table with a budget, and care, prevention or "
            "both, as in: budget = 1e6, care = { max = 0.5, cost = 1 }"
        )
    for name, lever in levers.items():
        if lever.max is None:
            raise InputError(f"control.{name}.max: say how much {name} a place can take.")
        lever_parameters(scenario, name, lever)
    return levers


class Allocations:
    """An allocation is a flat array of amounts, in the order of `shape`. Collective.

    Attributes:
        shape: The numbers of levers, periods and places.
        periods: The time at which each starts.
        shares: Each place's share of the people at this rank's nodes.
    """

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._scenario = scenario = simulation.scenario
        self.levers, self.table = levers_of(scenario), scenario.control or Control()
        self._kind = self.table.among.removesuffix("s")
        problem = simulation.trajectory.problem
        self.domain, self.end = problem.domain, problem.model.end
        self.periods = self._periods()
        self._rows, self.people = self._places(problem)
        self._finder = PlaceNames(
            [problem.nodes.names(self._kind)[row] for row in self._rows], self._kind
        )
        self.places = self._finder.names
        self.shares = problem.nodes.shares(self._kind)[self._rows]
        self.shape = len(self.levers), len(self.periods), len(self.places)
        if (count := int(np.prod(self.shape))) > MAX_AMOUNTS:
            raise InputError(
                f"control: there are {count:,} amounts to choose; the limit is {MAX_AMOUNTS:,}. "
                "Use fewer periods or places."
            )
        self._names = [unused_name(_EFFECTS[name].name, scenario) for name in self.levers]
        self._refuse_levers_in_events(problem)
        self.budget = self._budget()
        at_most = self.start(self.budget.upper).problem
        for name, parameter in zip(self.levers, self._names, strict=True):
            formulas = [term.formula for term in at_most.system.terms.values()]
            formulas += [item for own in at_most.movements for _, item in own.formulas]
            maps = at_most.inputs.gatherings.values()
            formulas += [item for own in maps for _, item in own.formulas]
            if parameter not in at_most.model.parameters.names_in(formulas):
                raise InputError(
                    f"control.{name}.parameter: changes no flow or movement of the model."
                )

    def scenario(self, amounts: Array) -> Scenario:
        """Return the scenario with the allocation written into its parameters."""
        return one_run(self._scenario, {"parameters": self._parameters(amounts)})

    def without_levers(self, parameter: str) -> str:
        """Return the name under which an allocation's scenario keeps a parameter's own value."""
        for name, lever in self.levers.items():
            if parameter in lever_parameters(self._scenario, name, lever):
                return self._without(parameter, name)
        return parameter

    def _without(self, parameter: str, lever: str) -> str:
        return unused_name(f"{parameter}_without_{lever}", self._scenario)

    def start(self, amounts: Array) -> Trajectory:
        """Begin a run with the allocation."""
        self._simulation.reset({"parameters": self._parameters(amounts)})
        return self._simulation.trajectory

    def _parameters(self, amounts: Array) -> dict[str, Any]:
        parameters = to_table(self._scenario)["parameters"]
        for (name, lever), own, rows in zip(
            self.levers.items(), self._names, amounts.reshape(self.shape), strict=True
        ):
            effect = _EFFECTS[name]
            for target in lever_parameters(self._scenario, name, lever):
                given = self._without(target, name)
                parameters[given] = parameters[target]
                parameters[target] = f"{given} {effect.operator} {own}"
            values = (effect.idle + effect.sign * rows).T.tolist()
            by_place = {
                place: self._by_period(row, effect.idle)
                for place, row in zip(self.places, values, strict=True)
            }
            parameters[own] = {"value": effect.idle, self.table.among: by_place}
        return parameters

    def cases(self, schedule: list[Step]) -> Cases:
        """Return the cases and their gradient as a function of the amounts, on fixed steps."""
        objective = total_cases(self.domain.size, self.end)
        memory = 1e9 * self.table.memory_gb
        counting = Counting(schedule, objective.times, objective.shares, self.domain)
        sweep = Sweep(schedule, counting, memory)
        signs = np.array([_EFFECTS[name].sign for name in self.levers])

        def evaluate(amounts: Array) -> tuple[float, Array]:
            problem = differentiable(self.start(amounts).problem, self._names)
            ledger = ByPlace(problem, self._names, self.periods, self._kind, self._rows)
            cases, _ = sweep.there_and_back(problem, objective.score, ledger)
            slopes = self.domain.ranks.sum(signs[:, None, None] * ledger.sums).ravel()
            require_finite([cases, slopes.sum()], self.domain.ranks)
            return cases, slopes

        return evaluate

    def _refuse_levers_in_events(self, problem: Problem) -> None:
        """A lever is priced by the time that it lasts, and an event or the start takes none."""
        model = problem.model
        keyed = [pair for event in model.events for pair in event.formulas]
        keyed += [(f"initial.{name}", formula) for name, formula in model.initial.items()]
        for seed in model.seedings:
            keyed += [(f"{seed.where}.{key}", formula) for key, formula in seed.formulas.items()]
        for name, lever in self.levers.items():
            for key, formula in keyed:
                held = problem.model.parameters.names_in([formula])
                if held.intersection(lever_parameters(self._scenario, name, lever)):
                    raise InputError(
                        f"{key}: depends on control.{name}.parameter, which may act on flows "
                        "and movement only. Give this key a parameter of its own, and sweep it "
                        "with compare."
                    )

    def _by_period(self, values: list[float], idle: float) -> Any:
        if self.periods[0] > 0:
            return {"times": [0.0, *self.periods], "values": [idle, *values]}
        return {"times": self.periods, "values": values} if len(values) > 1 else values[0]

    def _periods(self) -> list[float]:
        time = self._scenario.time
        starts = [tidy(time_of(start, time, "control.periods")) for start in self.table.periods]
        if sorted(set(starts)) != starts or starts[0] < 0 or starts[-1] >= self.end:
            raise InputError(
                "control.periods: list the times at which periods start, in increasing order, "
                f"from 0 on and before time.end = {self.end:g}."
            )
        return starts

    def _places(self, problem: Problem) -> tuple[list[int], Array]:
        """Return which of the mesh's towns or zones take part, and their people."""
        sites, among = problem.nodes, self.table.among
        names, shares, finder = (
            sites.names(self._kind),
            sites.shares(self._kind),
            sites.finder(self._kind),
        )
        if not names:
            raise InputError(f"control.among: the mesh has no {among}; set mesh.{among}.")
        everyone = problem.initial_state()[problem.system.main.rows].sum(axis=0)
        people = problem.ranks.sum(shares @ (everyone * self.domain.mass))
        listed = [finder.row(name, "control.places") for name in self.table.places or []]
        rows = list(dict.fromkeys(listed or range(len(names))))
        if not people[rows].any() or (listed and not people[rows].all()):
            empty = next(names[row] for row in rows if people[row] == 0)
            raise InputError(f"control.places: nobody lives in {empty} at the start.")
        rows = [row for row in rows if people[row] > 0]
        return rows, people[rows]

    def _budget(self) -> Budget:
        def spread(values: Any) -> Array:
            return np.broadcast_to(values, self.shape).flatten()

        lower, upper, cost = (
            spread([[self._by_place(name, key)] for name in self.levers])
            for key in ("min", "max", "cost")
        )
        for lever, _, place in np.argwhere((lower > upper).reshape(self.shape)):
            name = list(self.levers)[lever]
            raise InputError(f"control.{name}: min is above max in {self.places[place]}.")
        if "prevention" in self.levers and upper.reshape(self.shape)[-1].max() > 1:
            raise InputError("control.prevention.max: is a share, so it cannot be above 1.")
        durations, people = spread(np.diff([*self.periods, self.end])[:, None]), spread(self.people)
        prices, total = cost * people * durations, self.table.budget or 0.0
        if (least := prices @ lower) > total * (1 + 1e-12):
            raise InputError(
                f"control.budget: {total:.6g} is impossible: the least amounts (min) alone cost "
                f"{least:.6g}. Raise the budget, or lower them."
            )
        return Budget(total, prices, lower, upper, durations, people)

    def _by_place(self, lever: str, key: str) -> list[float]:
        given, where = getattr(self.levers[lever], key), f"control.{lever}.{key}"
        if not isinstance(given, dict):
            return [given] * len(self.places)
        kind, others = self._kind, type(self.levers[lever]).model_fields[key].default
        named = {}
        for name, value in given.items():
            if fold(name) == "value":
                others = value
            else:
                named[self._finder.row(name, where)] = value
        if others is None and len(named) < len(self.places):
            raise InputError(f"{where}: needs a 'value' for the {kind}s that it does not name.")
        return [named.get(row, others) for row in range(len(self.places))]
