"""The `[front]` table, checked before any meshing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from spatial._scenario.schema import Scenario
from spatial._scenario.system import System

Array = NDArray[np.float64]


@dataclass(frozen=True)
class FrontSettings:
    """The front is that of the sum of the `tracked` compartments; `direction` has length 1."""

    tracked: list[str]
    level: float | None
    origin: Array | None
    direction: Array | None
    wave_speed: float | None

    def check_dimension(self, dimension: int) -> None:
        for key, vector in (("origin", self.origin), ("direction", self.direction)):
            if vector is not None and len(vector) != dimension:
                raise InputError(
                    f"front.{key}: on this mesh it is [{', '.join('xyz'[:dimension])}]."
                )


def parse_front(scenario: Scenario, system: System) -> FrontSettings | None:
    front = scenario.front
    if front is None:
        return None
    infected = system.main.infected or system.infected
    tracked = [name for name in infected if name not in system.on_lines] or infected
    if front.compartment is not None:
        tracked = system.members[system.find_members(front.compartment, "front.compartment")]
    if not tracked or tracked[0] not in system.infected:
        raise InputError("front.compartment: a front is that of a compartment in model.infected.")

    def positive(given: float | str | None, where: str) -> float | None:
        value = None if given is None else system.parameters.constant(given, where)
        if value is not None and value <= 0:
            raise InputError(f"{where}: should be above 0, not {value:g}.")
        return value

    settings = FrontSettings(
        tracked,
        positive(front.level, "front.level"),
        None if front.origin is None else np.array(front.origin),
        None if front.direction is None else _unit(np.array(front.direction)),
        positive(front.wave_speed, "front.wave_speed"),
    )
    if scenario.mesh.file is None:
        settings.check_dimension(scenario.mesh.dimension)
    return settings


def _unit(vector: Array) -> Array:
    if not vector.any():
        raise InputError("front.direction: has no length. The x axis of a plane is [1, 0].")
    vector = vector / np.abs(vector).max()
    return vector / np.linalg.norm(vector)
