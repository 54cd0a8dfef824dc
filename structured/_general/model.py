"""A general model with the values of its parameters."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._model.leaves import TimeLeaf
from epifield._model.scanning import Scan, TooIntricate, jumps
from epifield._model.terms import replace_fixed
from epifield._text import find_name
from structured._general.stated.parameters import AgeLeaf, Parameters
from structured._general.stated.processes import Integral
from structured._general.stated.program import Program
from structured._general.stated.statement import Statement
from structured._types import Array

_SAME_POINT = 1e-9  # as a share of the axis, or of the run


class GeneralModel:
    def __init__(self, statement: Statement, parameters: Parameters | None = None) -> None:
        self.statement, self.parameters = statement, parameters or statement.parameters
        self.axis, self.processes = statement.axis, statement.processes
        self.compartments, self.infected = statement.plain.compartments, statement.plain.infected
        self.start, self.end = map(self.number, statement.ends)
        if not self.start < self.end:
            raise InputError("structure: 'max' must be above 'min'.")
        if self.axis.symbol == "a" and self.start < 0:
            raise InputError("structure.min: is negative.")
        self.notes = list(statement.notes)
        for leaf in self.parameters.leaves.values():
            if isinstance(leaf, AgeLeaf):
                self.notes += leaf.check(self.start, self.end)
        self._check_positions()

    def with_numbers(self, numbers: Mapping[str, float]) -> GeneralModel:
        """Return the model with other values of parameters that are numbers. Nothing is parsed."""
        known = self.parameters.numbers
        changed = {
            find_name(name, known, "parameter that is a number", "parameters"): float(value)
            for name, value in numbers.items()
        }
        return GeneralModel(self.statement, self.parameters.with_numbers(changed))

    def number(self, formula: Formula) -> float:
        return float(formula.evaluate(self.parameters.numbers))

    def program(self, formulas: list[Formula], points: Array) -> Program:
        return Program(formulas, self.parameters, points, self.end)

    def profile(self, formula: Formula, points: Array, time: float = 0.0) -> Array:
        """Evaluate a formula that holds no compartment."""
        with np.errstate(all="ignore"):
            values = self.program([formula], points)({"t": np.float64(time)})[0]
        return np.broadcast_to(values, points.shape)

    def cases_of(self, compartments: Collection[str]) -> list[int]:
        """Return the routes along which people become cases in some compartments."""
        routes = enumerate(self.processes.routes)
        return [
            k for k, one in routes if one.infection and (one.target or one.source) in compartments
        ]

    def is_density(self, formula: Formula) -> bool:
        return self.parameters.follows(formula, self.axis.symbol)

    def is_given(self, formula: Formula) -> bool:
        """Tell whether a formula is free of the state."""
        parameters = self.parameters
        return formula.names <= {*parameters.numbers, *parameters.leaves, *parameters.coordinates}

    @cached_property
    def varies_in_time(self) -> bool:
        return any(self.parameters.follows(one, "t") for one in self.processes.formulas())

    @cached_property
    def inlets(self) -> Array:
        """The points at which people enter a compartment, or leave it at once."""
        return self._inside([self.start, *(position for position, _ in self._positions())])

    @cached_property
    def band_starts(self) -> Array:
        integrals = [one for one in self.processes.gatherings if isinstance(one, Integral)]
        return self._inside(
            [age for one in integrals if one.starts is not None for age in one.starts]
        )

    @cached_property
    def knots(self) -> Array:
        """The ends of the axis, and all points between where something is known to jump or bend."""
        found = [*self.parameters.knots()]
        for formula in self.coefficients:
            found += self._breaks(formula, self.axis.symbol, self.end)
        return self._inside([*self.inlets, *self.band_starts, self.end], found)

    @cached_property
    def coefficients(self) -> list[Formula]:
        """The largest parts of all formulas that vary along the axis, but not with the state."""
        statement, processes = self.statement, self.processes
        formulas = [*processes.formulas(), *statement.initial.values()]
        formulas += [lump.entry for lump in processes.lumps if lump.entry is not None]
        formulas += [part for pulse in statement.pulses for part in (pulse.amount, pulse.reach)]
        return [part for part in self._given_parts(formulas) if self.is_density(part)]

    def stops(self, end: float) -> Array:
        """Return the times at which steps must end: events, jumps, and the flanks of pulses."""
        formulas = self.processes.formulas()
        found = [time for pulse in self.statement.pulses for time in pulse.times]
        for leaf in self.parameters.leaves_in(formulas).values():
            found += leaf.times if isinstance(leaf, TimeLeaf) else []
        for part in self._given_parts(formulas):
            found += self._breaks(part, "t", end) if "t" in part.names else []
        times = np.unique([0.0, end, *found])
        return times[(times >= 0) & (times <= end)]

    def flanks(self, end: float) -> Array:
        """Return times that keep a step from passing over a short, smooth pulse in a rate."""
        numbers, found = self.parameters.numbers, []
        parts = {
            part for one in self._given_parts(self.processes.formulas()) for part in one.walk()
        }
        of_time = {part for part in parts if part.names - numbers.keys() == {"t"}}
        for part in of_time - {inner for outer in of_time for inner in outer.arguments}:
            with contextlib.suppress(TooIntricate):
                found += [start for start, _ in Scan("t", end, numbers, 1).features(part)]
        return np.unique([time for time in found if 0 < time < end])

    def _given_parts(self, formulas: list[Formula]) -> list[Formula]:
        found: dict[Formula, None] = {}

        def collect(part: Formula, _: bool) -> Formula:
            found[part] = None
            return part

        inner = [
            part for leaf in self.parameters.leaves_in(formulas).values() for part in leaf.parts
        ]
        for formula in formulas + inner:
            state = {name for name in formula.names if not self.is_given(Formula.variable(name))}
            replace_fixed(formula, state, collect)
        return list(found)

    def _breaks(self, formula: Formula, variable: str, end: float) -> list[float]:
        """Return where a formula jumps, or has the kink of a `min`, `max` or `abs`."""
        tests = [
            Formula.call("<", *[*part.arguments, Formula.number(0)][:2])
            for part in formula.walk()
            if part.operation in ("min", "max", "abs")
        ]
        numbers, found = self.parameters.numbers, []
        if end > 0:
            found = jumps(formula, variable, numbers, end, "a formula")
            with contextlib.suppress(InputError):
                found += [
                    point for test in tests for point in jumps(test, variable, numbers, end, "")
                ]
        return found

    def _inside(self, *ranked: list[float]) -> Array:
        """Return the points on the axis, less those that all but repeat an earlier one."""
        kept: list[float] = []
        gap = _SAME_POINT * (self.end - self.start)
        for point in itertools.chain(*ranked):
            if self.start <= point <= self.end and all(abs(point - one) > gap for one in kept):
                kept.append(point)
        return np.sort(kept)

    def _positions(self) -> list[tuple[float, str]]:
        processes = self.processes
        found = [(one.position, processes.routes[one.route].key) for one in processes.crossings]
        found += [
            (lump.entry, f"{lump.where}.entry")
            for lump in processes.lumps
            if lump.entry is not None and not self.is_density(lump.entry)
        ]
        return [(self.number(position), where) for position, where in found]

    def _check_positions(self) -> None:
        for position, where in self._positions():
            if not self.start <= position <= self.end:
                raise InputError(
                    f"{where}: {position:g} is outside the {self.axis.kind}s, which run from "
                    f"{self.start:g} to {self.end:g}."
                )
        for one in self.processes.crossings:
            route = self.processes.routes[one.route]
            if self.number(one.position) == self.start and route.target != one.target:
                raise InputError(
                    f"{route.key}: nobody can go to {route.target} at the very start of the "
                    "axis. Divide the flow that brings them."
                )
