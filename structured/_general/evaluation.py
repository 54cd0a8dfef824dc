"""A general model, evaluated in memory again and again with other values of its parameters."""

from collections.abc import Mapping, Sequence

import numpy as np

from epifield._errors import RunError
from structured._general.analysis.search import Search
from structured._general.analysis.steady import Point
from structured._general.discrete.edges import halved, moved
from structured._general.model import GeneralModel
from structured._general.run.course import Course
from structured._general.run.refinement import all_stops, checked_run, first_run, simulate
from structured._types import Array

type Numbers = Mapping[str, float] | None

_STEADY_ORDER = 6
_ROUGH_TOLERANCE = 1e-3


class Evaluator:
    """Cells and steps are chosen once, at the model's own values, and then stay.

    So results are smooth in the parameters, but for the slight kinks of the positivity limiter.
    Edges and steps move along with any age or time that a parameter sets. A step is divided
    only if other values make it too long to stay positive. To choose anew, as near an optimum,
    make an `Evaluator` of `model.with_numbers(…)`.

    Args:
        halvings: If given, cells and steps are a first, rough choice, halved so often. The caller
            then checks their error.

    Attributes:
        times: At which a `Course` has its states; by default the scenario's outputs.
    """

    def __init__(
        self,
        model: GeneralModel,
        times: Sequence[float] | Array | None = None,
        halvings: int | None = None,
    ) -> None:
        self.model, self._search, self._halvings = model, Search(model), halvings
        if halvings and model.statement.structured:
            self._search = Search(model, halved(self._search.edges, halvings))
        outputs = model.statement.scenario.time.outputs() if times is None else times
        self.times = np.unique(np.asarray(outputs, dtype=float))
        self._placed = list(range(len(model.processes.routes)))
        self._first: Course | None = None
        self._latest: Point | None = None
        self.error: float | None = None
        """The error estimate of the run at the model's own values, once there is one."""

    def course(self, numbers: Numbers = None) -> Course:
        """Run. `Course.people` and `Course.flow` give compartments and flows by band and time."""
        if self._first is None and self._halvings is not None:
            self._first = first_run(self._search, self.times, self._placed, _ROUGH_TOLERANCE)
        elif self._first is None:
            checked = checked_run(self._search, self.times, self._placed)
            self._first, self.error = checked.course, checked.error
        if not numbers and not self._halvings:
            return self._first
        model, end = self.model.with_numbers(numbers or {}), float(self.times[-1])
        edges, steps = self._first.equations.cells.edges, self._first.steps
        if self._halvings:
            edges = halved(edges, self._halvings) if model.statement.structured else edges
            steps = halved(steps, self._halvings)
        edges = moved(edges, self.model.knots, model.knots)
        if not np.array_equal(self.model.stops(end), model.stops(end)):
            steps = moved(steps, all_stops(self.model, self.times), all_stops(model, self.times))
        return simulate(
            self._changed(model),
            edges,
            self.times,
            steps,
            self._placed,
            implicit=self._first.implicit,
        )

    def equilibrium(self, numbers: Numbers = None) -> Point:
        """Return the endemic state with most infected, or else the disease-free one.

        `point.equations.people(point.state, name, starts)` gives a compartment by band,
        `point.equations.density(point.state, name, ages)` at some ages, and `infections_at` the
        incidence.
        """
        model = self.model.with_numbers(numbers or {})
        search = self._changed(model)
        equations, guessed = search.on_cells(search.edges, _STEADY_ORDER)
        if self._latest is not None:
            steady = self._search.steady(1)
            leap = steady.step(self._latest.on(equations), guessed, steady.leak)
            if (point := leap and steady.polish(leap)) and search.is_endemic(point):
                self._latest = point
                return point
        rough = next(reversed(search.endemic), search.disease_free)
        if (point := rough and search.polished(rough, equations)) is None:
            raise RunError("the model has no equilibrium at these values.")
        # A guess from another value could lead to the lesser of two equilibria.
        self._latest = point if len(search.endemic) == 1 else None
        return point

    def _changed(self, model: GeneralModel) -> Search:
        if not model.statement.structured:
            return Search(model)
        return Search(model, moved(self._search.edges, self.model.knots, model.knots))
