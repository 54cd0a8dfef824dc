"""Telling, with no mesh, whether formulas are the same function of place.

Whatever varies and is not + − × ÷ (x, a zone's share, a raster, `x > 50`) is given random values,
the same ones wherever it occurs. Formulas that then agree are the same sum of such parts, and so
agree everywhere. Values at sample points could not show that: they may all miss a small zone.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from epifield._formula import Formula
from epifield._model.leaves import TimeLeaf
from epifield._text import fold
from spatial._scenario.parameters import NoiseLeaf, Parameters, PlaceLeaf, RasterLeaf

_TRIALS = 8
_ARITHMETIC = ("+", "-", "*", "/")
_LOWEST, _SPAN = 0.1, 0.8  # of the random values, which keep clear of 0 and 1


@dataclass(frozen=True)
class Probe:
    """Evaluates at one `time`, or with time as one more thing that varies if that is None."""

    parameters: Parameters
    time: float | None
    label_file: Callable[[Path], object] = str

    def value(self, formula: Formula) -> Any:
        """Return a number if the formula does not vary, and else a value for each trial."""
        if self.time is not None:
            formula = at_time(formula, self.parameters, self.time)
        with np.errstate(all="ignore"):
            return self._value(formula)

    def _value(self, formula: Formula) -> Any:
        if formula.operation == "number":
            return np.float64(formula.value)
        if formula.operation == "name":
            return self._named(formula.name)
        values = {str(k): self._value(part) for k, part in enumerate(formula.arguments)}
        if formula.operation in _ARITHMETIC or not any(map(np.ndim, values.values())):
            return Formula.call(formula.operation, *map(Formula.variable, values)).evaluate(values)
        return _random(formula.operation, [value.tolist() for value in values.values()])

    def _named(self, name: str) -> Any:
        if name in self.parameters.numbers:
            return np.float64(self.parameters.numbers[name])
        match self.parameters.leaves.get(name):
            case PlaceLeaf() as leaf:
                value = self.value(leaf.elsewhere)
                for kind, places in (("zone", leaf.zones), ("town", leaf.towns)):
                    value = value + sum(
                        _random(kind, fold(place)) * (self.value(places[place]) - value)
                        for place in sorted(places)
                    )
                return value
            case RasterLeaf() as leaf:
                reading = leaf.source.model_dump(exclude={"raster"})
                return _random("raster", self.label_file(leaf.source.raster), reading)
            case NoiseLeaf() as leaf:
                return _random("noise", leaf.seed, leaf.length)
        return _random(name)


def at_time(formula: Formula, parameters: Parameters, time: float) -> Formula:
    """Write out `t` and the tables by time, except inside tables by place."""
    fixed = {"t": Formula.number(time)}
    for name in formula.names:
        if isinstance(leaf := parameters.leaves.get(name), TimeLeaf):
            fixed[name] = at_time(leaf.at(time), parameters, time)
    return formula.substitute(fixed)


def _random(*label: object) -> Any:
    """Return the same values for the same label, in any process."""
    bits = hashlib.shake_256(repr(label).encode()).digest(4 * _TRIALS)
    return _LOWEST + _SPAN * np.frombuffer(bits, "<u4") / 2**32
