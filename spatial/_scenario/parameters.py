"""A scenario's parameters, as formulas over a few kinds of leaf."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from epifield._errors import InputError
from epifield._formula import Formula, check_identifier
from epifield._model.calendar import tidy, time_of
from epifield._model.leaves import UNNAMED, TimeLeaf
from epifield._model.time_table import read_time_table
from epifield._model.values import FromTable
from epifield._text import check_file
from spatial._scenario.schema import Scenario
from spatial._scenario.values import ByPlace, ByTime, FromRaster, Value

COORDINATES = ("x", "y", "z")
_MAX_TERMS = 5000
_MAX_DEPTH = 150
_MAX_CHAIN = 40
_MAX_RASTER_BYTES = 20_000_000_000


@dataclass(frozen=True)
class PlaceLeaf:
    elsewhere: Formula
    zones: dict[str, Formula]
    towns: dict[str, Formula]
    where: str

    @property
    def parts(self) -> list[Formula]:
        return [self.elsewhere, *self.zones.values(), *self.towns.values()]


@dataclass(frozen=True)
class RasterLeaf:
    source: FromRaster
    where: str


Leaf = PlaceLeaf | TimeLeaf | RasterLeaf


class Parameters:
    """Parameters that are formulas get written out wherever they are used.

    What remains in a formula are x, y, z, t, `population`, the caller's own variables, and the
    names in `numbers` and `leaves`.
    """

    def __init__(self, scenario: Scenario, model_variables: Collection[str]) -> None:
        self._values, self._time = scenario.parameters, scenario.time
        self._model_variables = set(model_variables)
        for name in self._values:
            check_identifier(name, f"parameters.{name}")
            if name in (*COORDINATES, "t") or name in self._model_variables:
                raise InputError(f"parameters.{name}: '{name}' already has a meaning in formulas.")
        self._known = dict.fromkeys(
            [*self._values, *model_variables, *COORDINATES, "t", "population"]
        )
        self.numbers: dict[str, float] = {}
        self.leaves: dict[str, Leaf] = {}
        self._resolved: dict[str, Formula] = {}
        self._resolving: list[str] = []
        self._used: set[str] = set()
        for name in self._values:
            self._resolve(name)

    @property
    def unused(self) -> list[str]:
        """The parameters that no formula so far has named."""
        return [name for name in self._values if name not in self._used]

    def formula(
        self, expression: float | str, where: str, variables: Collection[str] = ()
    ) -> Formula:
        """Parse an expression that may hold the given ones of the model's variables."""
        parsed = Formula.parse(expression, where)
        if any(name not in self._known for name in parsed.names):
            parsed.check_names(self._known, where)
        named = sorted(name for name in parsed.names if name in self._values)
        self._used.update(named)
        formula = parsed.substitute({name: self._resolve(name) for name in named})
        if formula.size > _MAX_TERMS or formula.depth > _MAX_DEPTH:
            raise InputError(
                f"{where}: with its parameters written out the formula is too large; the limits "
                f"are {_MAX_TERMS:,} terms and {_MAX_DEPTH} levels."
            )
        for name in sorted(formula.names & self._model_variables.difference(variables)):
            raise InputError(f"{where}: cannot depend on '{name}'.")
        return formula

    def leaves_in(self, formulas: Iterable[Formula]) -> dict[str, Leaf]:
        """Return the leaves that formulas hold, those within other leaves too."""
        found: dict[str, Leaf] = {}
        waiting = list(formulas)
        while waiting:
            for name in sorted(waiting.pop().names):
                if name in self.leaves and name not in found:
                    found[name] = leaf = self.leaves[name]
                    waiting += [] if isinstance(leaf, RasterLeaf) else leaf.parts
        return found

    def value(self, formula: Formula) -> float | None:
        """Return the value of a formula that is the same everywhere and always."""
        return (
            float(formula.evaluate(self.numbers)) if formula.names <= self.numbers.keys() else None
        )

    def constant(self, expression: float | str, where: str) -> float:
        value = self.value(self.formula(expression, where))
        if value is None:
            raise InputError(f"{where}: should be one number, and not vary in space or time.")
        if not math.isfinite(value):
            raise InputError(f"{where}: comes to {value}.")
        return value

    def refuse_negative(self, formula: Formula, where: str) -> None:
        """Catch, with no mesh, what makes a rate or a density negative or not finite."""
        if all(part.operation in ("+", "*", "/", "name", "number") for part in formula.walk()):
            for name in sorted(formula.names):
                if not formula.names & {*COORDINATES, "t"}:
                    self._refuse_negative_parameter(name, where)
        value = self.value(formula)
        if value is not None and not (math.isfinite(value) and value >= 0):
            cause = "negative" if value < 0 else "not finite"
            raise InputError(f"{where}: {self.describe(formula)} is {cause} ({value:g}).")

    def describe(self, formula: Formula) -> str:
        names = sorted(formula.names & self._values.keys())
        if formula.operation == "name" and names:
            return f"parameters.{names[0]}"
        return f"the term with {', '.join(names)}" if names else "the value"

    def _refuse_negative_parameter(self, name: str, user: str) -> None:
        leaf = self.leaves.get(name)
        if isinstance(leaf, PlaceLeaf | TimeLeaf):
            for part in leaf.parts:
                self.refuse_negative(part, leaf.where)
        elif self.numbers.get(name, 0) < 0:
            raise InputError(
                f"parameters.{name}: is negative ({self.numbers[name]:g}), "
                f"which {user} does not allow."
            )

    def _resolve(self, name: str) -> Formula:
        if name in self._resolving:
            circle = [*self._resolving[self._resolving.index(name) :], name]
            raise InputError(f"parameters.{name}: is defined by itself: {' → '.join(circle)}.")
        if len(self._resolving) > _MAX_CHAIN:
            raise InputError(f"parameters.{name}: ends a chain of over {_MAX_CHAIN} definitions.")
        if name not in self._resolved:
            self._resolving.append(name)
            value, where = self._values[name], f"parameters.{name}"
            if isinstance(value, float):
                self.numbers[name] = value
                self._resolved[name] = Formula.variable(name)
            elif isinstance(value, str):
                self._resolved[name] = self.formula(value, where, self._model_variables)
            else:
                self._resolved[name] = self._convert(value, where, name)
            self._resolving.pop()
        return self._resolved[name]

    def _convert(self, value: Value, where: str, name: str = "") -> Formula:
        leaf: Leaf
        match value:
            case ByPlace():
                zones, towns = (
                    {
                        place: self._convert(part, f"{where}.{kind}.{place}")
                        for place, part in getattr(value, kind).items()
                    }
                    for kind in ("zones", "towns")
                )
                leaf = PlaceLeaf(self._convert(value.value, f"{where}.value"), zones, towns, where)
            case ByTime():
                times = [time_of(time, self._time, f"{where}.times") for time in value.times]
                parts = [self._convert(part, f"{where}.values") for part in value.values]
                leaf = _time_leaf(times, parts, value.interpolation, where)
            case FromTable():
                times, numbers = read_time_table(value, self._time, where)
                parts = [Formula.number(number) for number in numbers]
                leaf = _time_leaf(times, parts, value.interpolation, f"{where} ({value.table})")
            case FromRaster():
                check_file(value.raster, _MAX_RASTER_BYTES)
                leaf = RasterLeaf(value, where)
            case _:
                return self.formula(value, where)
        name = name or f"{UNNAMED}{len(self.leaves)}"
        self.leaves[name] = leaf
        return Formula.variable(name)


def _time_leaf(times: list[float], parts: list[Formula], kind: str, where: str) -> TimeLeaf:
    times = [tidy(time) for time in times]
    if sorted(set(times)) != times:
        raise InputError(f"{where}: the times must increase.")
    return TimeLeaf(times, parts, kind == "linear", where)
