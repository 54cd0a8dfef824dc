"""Equilibria and their stability as one parameter changes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._text import find_name
from structured._analysis.converged import ORDER, converged_findings
from structured._analysis.stability import Judgement, judge
from structured._model import Model
from structured._roots import find_root
from structured._scenario import Bifurcation
from structured._schemes import steady_equations


@dataclass(frozen=True)
class Point:
    value: float
    reproduction_number: float | None
    equilibria: Sequence[Judgement]


@dataclass(frozen=True)
class Diagram:
    """If `is_factor`, the parameter is a function or a table, and the values multiply it."""

    parameter: str
    is_factor: bool
    points: list[Point]
    thresholds: list[float]

    def record(self) -> dict[str, Any]:
        return {
            "parameter": self.parameter,
            "is_factor": self.is_factor,
            "thresholds": self.thresholds,
        }


def swept_values(request: Bifurcation, name: str, usual_stop: float, where: str) -> list[float]:
    stop = usual_stop if request.stop is None else request.stop
    start = stop / request.points if request.start is None else request.start
    if start == stop:
        raise InputError(f"{where}: give a range for {name}, with `from` and `to`.")
    return np.linspace(min(start, stop), max(start, stop), request.points).tolist()


class Sweep:
    def __init__(self, model: Model, request: Bifurcation) -> None:
        parameters = model.parameters
        where = f"{parameters.label}: bifurcation"
        self._model = model
        self._name = find_name(
            request.parameter.removeprefix("parameters."), parameters.names, "parameter", where
        )
        self._is_factor = not parameters.is_number(self._name)
        current = 1.0 if self._is_factor else parameters.number(self._name)
        usual_stop = min(2 * current, parameters.role(self._name).maximum)
        self._values = swept_values(request, self._name, usual_stop, where)
        for end in (self._values[0], self._values[-1]):
            self._at(end)

    def diagram(self) -> Diagram:
        points, levels = [], []
        for value in self._values:
            model = self._at(value)
            result = converged_findings(model)
            equilibria = [judge(one, 1 / model.transit_time) for one in result.findings.equilibria]
            points.append(Point(value, result.findings.values["R0"], equilibria))
            levels.append(result.level)

        def excess(value: float) -> float:
            return (
                steady_equations(self._at(value), max(levels), ORDER).reproduction_number() or 0.0
            ) - 1

        thresholds = [
            find_root(excess, one.value, two.value, 1e-10 * (two.value - one.value))
            for one, two in pairwise(points)
            if one.reproduction_number is not None
            and two.reproduction_number is not None
            and (one.reproduction_number > 1) != (two.reproduction_number > 1)
            and excess(one.value) * excess(two.value) <= 0
        ]
        return Diagram(self._name, self._is_factor, points, thresholds)

    def _at(self, value: float) -> Model:
        parameters = self._model.parameters
        vary = parameters.scaled if self._is_factor else parameters.changed
        try:
            return self._model.with_parameters(vary(self._name, value))
        except InputError as error:
            raise InputError(
                f"{error} (In the bifurcation, at {self._name} = {value:g}.)"
            ) from None
