"""`series.csv`: a row for each frame."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epifield._csv import csv_lines
from epifield._formula import Formula
from spatial._output.monitor import Monitor
from spatial._scenario.densities import density_tables
from spatial._solver.coefficients import Evaluator
from spatial._solver.controller import Clock, Observer
from spatial._solver.problem import Problem

Array = NDArray[np.float64]
Measure = Callable[[Array, float], float]
"""A further column, from the state and the time. It is called on all ranks."""


class SeriesWriter(Observer):
    """Appends whole rows, so that a kill leaves a table that can be read.

    Args:
        path: The file, on rank 0; None elsewhere.
        length: How many bytes of an earlier run's file to continue from.
    """

    def __init__(
        self,
        problem: Problem,
        monitor: Monitor,
        measures: Mapping[str, Measure],
        path: Path | None,
        length: int = 0,
    ) -> None:
        self._problem, self._monitor, self._path = problem, monitor, path
        self._measures = {**_integrals(problem), **measures}
        self._incidence = Formula.total(
            [flow.rate * flow.infection for flow in problem.system.flows]
        )
        self.length = length
        if path is not None and length:
            os.truncate(path, length)

    def frame(self, state: Array, clock: Clock) -> None:
        problem, monitor = self._problem, self._monitor
        densities = {name: problem.per_area(state, name) for name in problem.system.compartments}
        densities["incidence"] = problem.evaluate(self._incidence, state, clock.time)
        densities["cases"] = state[problem.cases_row]
        sums = self._problem.ranks.sum(
            [[u @ problem.domain.mass, *(monitor.weights @ u)] for u in densities.values()]
        )
        others = [measure(state, clock.time) for measure in self._measures.values()]
        rows = [[clock.time, *sums[:, 0], *others, *sums[:, 1:].T.ravel()]]
        if not self.length:
            places = [f"{kind}:{name}:{key}" for kind, name in monitor.places for key in densities]
            rows.insert(0, ["time", *densities, *self._measures, *places])
        if self._path is not None:
            self._append(self._path, csv_lines(rows).encode())

    def _append(self, path: Path, content: bytes) -> None:
        try:
            with path.open("ab" if self.length else "wb") as file:
                file.write(content)
        except OSError as error:
            if path.exists():
                os.truncate(path, self.length)
            raise OSError(error.errno, error.strerror, str(path)) from None
        self.length += len(content)


def _integrals(problem: Problem) -> dict[str, Measure]:
    system, model = problem.system, problem.model

    def integral(name: str, formula: Formula) -> Measure:
        where = f"output.integrals.{name}"
        given = formula.names.difference(system.variables)
        by_area = density_tables([formula], system, model.initial)
        at_nodes = Evaluator(model.parameters, lambda: problem.nodes, model.end, by_area=by_area)
        coefficients = {key: at_nodes.named(key, where) for key in given}

        def measure(state: Array, time: float) -> float:
            values = {"N": state[system.field_rows].sum(axis=0), **problem.densities(state)}
            values |= {key: coefficient.at(time) for key, coefficient in coefficients.items()}
            return float(problem.ranks.sum((formula.evaluate(values) * problem.domain.mass).sum()))

        return measure

    return {name: integral(name, item) for name, item in model.integrals.items()}
