"""A scenario's seeds, whose size, place and time may be formulas of parameters."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._model.calendar import Calendar, tidy, time_of
from epifield._model.parameters import Parameters
from spatial._scenario.event_keys import Seed, Spot
from spatial._scenario.passages import Passage, seed_passages, source_name
from spatial._scenario.system import System

AXES, DEGREES = ("x", "y", "z"), ("longitude", "latitude")
_RANGES = {"longitude": (-180, 360), "latitude": (-90, 90)}


@dataclass(frozen=True)
class Seeding:
    """People of `compartment`, taken from `source` if infection has one.

    Attributes:
        formulas, values: Those of the seed's keys that hold a number and are given.
        passages: The plain compartments that `source` and `compartment` stand for, by group.
    """

    town: str | None
    compartment: str
    source: str | None
    formulas: Mapping[str, Formula]
    values: Mapping[str, float]
    where: str
    passages: list[Passage]

    @property
    def people(self) -> float:
        return self.values["people"]

    @property
    def time(self) -> float:
        return self.values.get("time", 0.0)

    @property
    def spot(self) -> Spot:
        own = {key: value for key, value in self.values.items() if key in Spot.model_fields}
        return Spot(town=self.town, **own)

    @property
    def roams(self) -> bool:
        """Whether its centre depends on a parameter."""
        return self.depends(*AXES, *DEGREES)

    def depends(self, *keys: str) -> bool:
        """Tell whether any of some keys holds a parameter."""
        return any(self.formulas[key].names for key in keys if key in self.formulas)

    def evaluated(self, parameters: Parameters) -> Self:
        """Return it with the values that these parameters give."""
        values = {
            key: _checked(parameters.value(formula), key, f"{self.where}.{key}")
            for key, formula in self.formulas.items()
        }
        return replace(self, values=values)


def parse_seed(seed: Seed, system: System, calendar: Calendar, where: str) -> Seeding:
    name = system.seeded(seed.compartment, f"{where}.compartment")
    formulas = {}
    for key in ("people", *AXES, *DEGREES, "radius", "time"):
        if isinstance(given := getattr(seed, key), datetime.date):
            given = time_of(given, calendar, f"{where}.{key}")
        if given is not None:
            formulas[key] = system.parameters.formula(given, f"{where}.{key}")
    passages = seed_passages(name, system, where)
    seeding = Seeding(seed.town, name, source_name(passages, system), formulas, {}, where, passages)
    return seeding.evaluated(system.parameters)


def late_seed_warnings(seedings: Sequence[Seeding], end: float) -> list[str]:
    return [
        f"{item.where} does not happen at t = {item.time:g}, which is after time.end = {end:g}."
        for item in seedings
        if tidy(item.time) > tidy(end)
    ]


def _checked(value: float | None, key: str, where: str) -> float:
    if value is None:
        raise InputError(f"{where}: should be one number, and not vary in space or time.")
    if not math.isfinite(value):
        raise InputError(f"{where}: comes to {value}.")
    if key == "people" and value < 0:
        raise InputError(f"{where}: is negative ({value:g}).")
    if key == "time" and value < 0:
        raise InputError(
            f"{where}: comes to t = {value:g}, before the start of the run. "
            "Set an earlier time.start."
        )
    if key == "radius" and value <= 0:
        raise InputError(f"{where}: should be greater than 0, not {value:g}.")
    low, high = _RANGES.get(key, (-math.inf, math.inf))
    if not low <= value <= high:
        raise InputError(f"{where}: should be from {low} to {high}, not {value:g}.")
    return value
