"""One parameter as a function of the model's variables, which refuses values it cannot have."""

import bisect
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._model.leaves import Leaf, TimeLeaf
from structured._rates.functions import PythonRate
from structured._rates.roles import Role
from structured._rates.tables import Tabulated
from structured._types import Array, Span


@dataclass(frozen=True)
class FormulaLeaf:
    """A formula that keeps its name in other formulas, so that it can be scaled by itself."""

    formula: Formula
    where: str

    @property
    def parts(self) -> list[Formula]:
        return [self.formula]


def own_variables(leaf: Leaf) -> tuple[str, ...]:
    """Return what a leaf depends on by itself, apart from its parts."""
    match leaf:
        case PythonRate():
            return leaf.variables
        case Tabulated():
            return (leaf.variable,)
        case TimeLeaf():
            return ("t",)
    return ()


@dataclass(frozen=True)
class Rate:
    """`_terms` are what the parameter is made of, each after its own parts, and last itself."""

    where: str
    role: Role
    variables: frozenset[str]
    _terms: Mapping[str, float | Leaf]
    _factors: Mapping[str, float]
    _max_age: float

    def __call__(self, values: Array) -> Array:
        """Evaluate a rate of one variable."""
        return self.at({self.role.variables[0]: values})

    def at(self, variables: Mapping[str, Any]) -> Array:
        """Evaluate, and refuse values that the parameter cannot have."""
        values, role = self.unchecked(variables), self.role
        valid = (values >= role.minimum) & (values <= role.maximum)
        if not role.unbounded:
            valid &= np.isfinite(values)
        if role.positive:
            valid &= values > 0
        if not valid.all():
            self._refuse(variables, values, int(np.argmin(valid)))
        return values

    def unchecked(self, variables: Mapping[str, Any]) -> Array:
        known = dict(variables)
        for name, term in self._terms.items():
            known[name] = values = self._factors.get(name, 1.0) * self._evaluate(term, known)
        return np.broadcast_to(values, np.broadcast_shapes(*map(np.shape, variables.values())))

    @functools.cached_property
    def jumps(self) -> list[float]:
        """The times at which its stepwise values in time change."""
        tables = [term for term in self._terms.values() if isinstance(term, TimeLeaf)]
        return sorted({time for table in tables if not table.linear for time in table.times[1:]})

    def in_step(self, variables: Mapping[str, float], step: Span | None) -> float:
        """Return the value, or for a rate that jumps its mean over the step, which misses none."""
        if step is None or not self.jumps:
            return float(self.at(variables))
        start, end = step
        within = self.jumps[
            bisect.bisect_right(self.jumps, start) : bisect.bisect_left(self.jumps, end)
        ]
        edges = np.array([start, *within, end])
        values = [self.at({**variables, "t": middle}) for middle in (edges[:-1] + edges[1:]) / 2]
        return float(np.average(values, weights=np.diff(edges)))

    def knots(self, variable: str) -> Array:
        """Return where the tables in this rate jump or bend."""
        tables = [term for term in self._terms.values() if isinstance(term, Tabulated)]
        return np.concatenate([[], *(one.knots for one in tables if one.variable == variable)])

    def _evaluate(self, term: float | Leaf, known: Mapping[str, Any]) -> Any:
        if isinstance(term, float):
            return np.float64(term)
        if isinstance(term, FormulaLeaf):
            return term.formula.evaluate(known)
        if isinstance(term, TimeLeaf):
            return term.at(float(known["t"])).evaluate(known)
        if isinstance(term, PythonRate):
            return term(known)
        assert isinstance(term, Tabulated)
        if term.variable == "a":
            return term.by_age(known["a"], self._max_age)
        return term.between_points(known[term.variable])

    def _refuse(self, variables: Mapping[str, Any], values: Array, index: int) -> None:
        value, role = values.flat[index], self.role
        place = ", ".join(
            f"{name} = {np.broadcast_to(variables[name], values.shape).flat[index]:.6g}"
            for name in sorted(self.variables)
        )
        if not np.isfinite(value):
            rule = "must be a finite number"
        elif value > role.maximum:
            rule = f"cannot exceed {role.maximum:g}"
        else:
            rule = "must be positive" if role.positive else "cannot be negative"
        raise InputError(f"{self.where}: {rule}, but is {value:g}{place and ' at ' + place}.")
