"""The likelihood of one stream of data, and its slopes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._inference import readouts
from epifield._inference.data import Data
from epifield._inference.families import family_of
from epifield._inference.reporting import EXPECTED, Reporting
from epifield._inference.unknowns import Unknowns, Values
from epifield._model.leaves import TimeLeaf
from epifield._model.parameters import Parameters
from epifield._model.varying import Varying

Array = NDArray[np.float64]

# Steps of the differences that give slopes of formulas that need no solve, relative to their unit.
_FOR_SLOPE, _FOR_BEND = 1e-4, 1e-2
_BY_DATUM = ("reported", "spread")
_TINY = 1e-300


@dataclass(frozen=True)
class Tally:
    """The people that a run counted.

    Attributes:
        counts: (times, rows, places).
        rows: The weights of the rows in each compartment, total, and in the cases.
        constants: Further names, with a value for each place.
    """

    times: Array
    counts: Array
    rows: Mapping[str, Array]
    constants: Mapping[str, Array]


class Stream:
    """Attributes:
    names: The parameters that its formulas hold.
    correction: What is added to the signal, to make up for a coarse mesh.
    """

    def __init__(
        self, reporting: Reporting, data: Data, parameters: Parameters, correction: Any = 0.0
    ) -> None:
        self.reporting, self.data, self._parameters = reporting, data, parameters
        self.correction = correction
        self.name, self.kind = reporting.name, reporting.keys.kind
        self.family = family_of(self.kind, reporting.keys.distribution)
        self._formulas = reporting.formulas
        self.names = parameters.names_in(self._formulas.values())
        others = (formula for key, formula in self._formulas.items() if key != "spread")
        self.names_beside_spread = parameters.names_in(others)
        self._partials = {n: self._formulas["of"].derivative(n) for n in self._formulas["of"].names}

    def about(self, data: Data) -> Stream:
        return Stream(self.reporting, data, self._parameters)

    def with_correction(self, correction: Array) -> Stream:
        return Stream(self.reporting, self.data, self._parameters, correction)

    @property
    def needs_every_step(self) -> bool:
        return self.kind == "arrival" or not self._formulas["delay"].equals(0)

    @property
    def moments(self) -> Array:
        """The times at which the model must be counted."""
        if self.kind == "counts":
            return np.union1d(self.data.start, self.data.end)
        return np.empty(0) if self.kind == "arrival" else np.unique(self.data.middle)

    def check(self, unknowns: Unknowns) -> None:
        """Refuse a formula that varies more finely than its data can."""
        for key, formula in self._formulas.items():
            for name in sorted(self._parameters.names_in([formula])):
                leaf, unknown = self._parameters.leaves.get(name), unknowns.by_name.get(name)
                varies = name == "t" or leaf is not None or bool(unknown and unknown.effects)
                over = unknown.over if unknown else "region"
                allowed = over == "region" or (over == "zones" and (self.data.zone >= 0).all())
                in_space = name in (*self._parameters.coordinates, *self._parameters.default_names)
                in_space &= name != "t" and name not in self._parameters.numbers
                if in_space or not allowed or not isinstance(leaf, TimeLeaf | None):
                    raise InputError(
                        f"{self.reporting.key_of(key)}: '{name}' varies from place to place. "
                        "Here it may do so only by a prior by zone, and for data by zone."
                    )
                if varies and key not in _BY_DATUM:
                    raise InputError(f"{self.reporting.key_of(key)}: '{name}' must be one number.")

    def signal(self, tally: Tally, values: Values) -> Array:
        return self._signal(tally, self._known(values))[0]

    def reported(self, values: Values) -> Any:
        return self._value("reported", self._known(values))

    def raw_expected(self, tally: Tally, values: Values) -> Array:
        """Return what the formulas give, before a family brings it into its range."""
        return self._expected(tally, self._known(values))[0]

    def log_density(self, signal: Array, values: Values) -> Array:
        """Return that of each datum. `signal` may have further axes in front."""
        return self._log_density(signal, self._known(values))

    def weights(self, signal: Array, values: Values) -> Array:
        """Return −∂² log-density / ∂ signal² at a fixed spread, which is never negative."""
        spread = self._spread(signal, self._known(values))
        step = _FOR_BEND * self.family.unit(spread)
        low, here, high = (
            self.family.log_density(self.data, signal + k * step, spread) for k in (-1, 0, 1)
        )
        return np.maximum(2 * here - low - high, 0) / step**2

    def draw(self, signal: Array, values: Values, random: np.random.Generator) -> Array:
        spread = self._spread(signal, self._known(values))
        return self.family.draw(self.data, signal, spread, random)

    def slopes(self, tally: Tally, values: Values) -> tuple[float, Array, dict[str, Any]]:
        """Return the log-density, and its gradients by the counts and by this stream's unknowns."""
        known = self._known(values)
        signal, back = self._signal(tally, known)
        step = _FOR_SLOPE * self.family.unit(self._spread(signal, known))
        low, high = (self._log_density(signal + k * step, known) for k in (-1, 1))
        by_value = {
            name: self._slope_by(name, values[name], tally, known)
            for name in sorted(self.names & values.keys())
        }
        total = float(self._log_density(signal, known).sum())
        return total, back((high - low) / (2 * step)), by_value

    def _slope_by(self, name: str, value: Any, tally: Tally, known: dict[str, Any]) -> Any:
        step = _FOR_SLOPE * np.where(known[name] == 0, 1, np.abs(known[name]))
        nudged = (known | {name: known[name] + k * step} for k in (-1, 1))
        low, high = (self._log_density(self._signal(tally, near)[0], near) for near in nudged)
        by_datum = (high - low) / (2 * step)
        if not isinstance(value, Varying):
            return float(by_datum.sum())
        gradient = np.zeros(value.values.shape)
        np.add.at(gradient, self._entries_of(value), by_datum)
        return gradient

    def _entries_of(self, value: Varying) -> tuple[Any, Any]:
        period = np.maximum(np.searchsorted(value.starts, self.data.middle, side="right") - 1, 0)
        return period, self.data.zone if value.over == "zones" else np.zeros_like(period)

    def _known(self, values: Values) -> dict[str, Any]:
        """Return each parameter as one number, or as one for each datum."""
        known: dict[str, Any] = self._parameters.numbers | {"t": self.data.middle}
        for name in self.names & values.keys():
            value = values[name]
            if isinstance(value, Varying):
                known[name] = value.values[self._entries_of(value)]
            else:
                known[name] = value
        return known

    def _value(self, key: str, known: Mapping[str, Any]) -> Any:
        value = self._evaluate(self._formulas[key], known)
        may_be_zero = key in ("reported", "delay") or (key == "spread" and self.kind == "counts")
        if self.kind != "survey" and np.any(value < 0 if may_be_zero else value <= 0):
            raise InputError(f"{self.reporting.key_of(key)}: comes to {np.min(value):g}.")
        return value

    def _evaluate(self, formula: Formula, known: Mapping[str, Any]) -> Any:
        tables = {}
        for name in formula.names & self._parameters.leaves.keys():
            leaf, shape = self._parameters.leaves[name], (len(self.data),)
            assert isinstance(leaf, TimeLeaf)
            tables[name] = column = np.empty(shape)
            for time in np.unique(self.data.middle):
                value = np.broadcast_to(self._evaluate(leaf.at(time), known), shape)
                np.copyto(column, value, where=self.data.middle == time)
        return formula.evaluate({**known, **tables})

    def _spread(self, signal: Array, known: Mapping[str, Any]) -> Any:
        return self._value("spread", {EXPECTED: self.family.expected(signal), **known})

    def _log_density(self, signal: Array, known: Mapping[str, Any]) -> Array:
        return self.family.log_density(self.data, signal, self._spread(signal, known))

    def _signal(self, tally: Tally, known: Mapping[str, Any]) -> tuple[Array, readouts.Back]:
        expected, back = self._expected(tally, known)
        signal = self.family.signal(expected) + self.correction
        return signal, lambda slopes: back(slopes * self.family.signal_slope(expected))

    def _expected(
        self, tally: Tally, known: Mapping[str, Any]
    ) -> tuple[Array, Callable[[Array], Array]]:
        quantity, (times, _, places) = self._formulas["of"], tally.counts.shape
        held = sorted(quantity.names & tally.rows.keys() - known.keys())
        # A place with nobody in it has a prevalence of 0.
        totals = {name: tally.rows[name] @ tally.counts + _TINY for name in held}
        names = {**tally.constants, **known, **totals}
        course = np.broadcast_to(quantity.evaluate(names), (times, places))
        if self.kind == "counts":
            delay = float(self._value("delay", known)), float(self._value("delay_shape", known))
            value, back = readouts.increase(course, tally.times, self.data, *delay)
        elif self.kind == "arrival":
            threshold = float(self._value("level", known))
            value, back = readouts.arrival(course, tally.times, self.data, threshold)
        else:
            value, back = readouts.level(course, tally.times, self.data)
        share = self._value("reported", known)

        def by_counts(slopes: Array) -> Array:
            by_course, gradient = back(slopes * share), np.zeros(tally.counts.shape)
            for name in held:
                partial = np.where(by_course == 0, 0, self._partials[name].evaluate(names))
                gradient += tally.rows[name][:, None] * (by_course * partial)[:, None, :]
            return gradient

        return share * value, by_counts
