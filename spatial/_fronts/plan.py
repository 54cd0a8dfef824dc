"""The `[front]` table, checked before any meshing."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError

if TYPE_CHECKING:
    from spatial._model.description import Description

Array = NDArray[np.float64]


@dataclass(frozen=True)
class FrontPlan:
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


def describe_front(description: Description) -> FrontPlan | None:
    front, system = description.scenario.front, description.system
    if front is None:
        return None
    tracked = [name for name in system.infected if name not in system.on_lines] or system.infected
    if front.compartment is not None:
        tracked = [system.find(front.compartment, "front.compartment")]
    if not tracked or tracked[0] not in system.infected:
        raise InputError("front.compartment: a front is that of a compartment in model.infected.")

    def positive(given: float | str | None, where: str) -> float | None:
        value = None if given is None else description.parameters.constant(given, where)
        if value is not None and value <= 0:
            raise InputError(f"{where}: should be above 0, not {value:g}.")
        return value

    plan = FrontPlan(
        tracked,
        positive(front.level, "front.level"),
        None if front.origin is None else np.array(front.origin),
        None if front.direction is None else _unit(np.array(front.direction)),
        positive(front.wave_speed, "front.wave_speed"),
    )
    if description.scenario.mesh.file is None:
        plan.check_dimension(description.scenario.mesh.dimension)
    if plan.wave_speed is not None:
        _check_wave_speed(description, plan)
    return plan


def _unit(vector: Array) -> Array:
    if not vector.any():
        raise InputError("front.direction: has no length. The x axis of a plane is [1, 0].")
    vector = vector / np.abs(vector).max()
    return vector / np.linalg.norm(vector)


def _check_wave_speed(description: Description, plan: FrontPlan) -> None:
    """Refuse a speed that no wave has, if the state ahead of the front is known already."""
    from spatial._fronts.theory import Theory

    system, initial = description.system, description.initial
    ahead = [
        description.parameters.value(initial[name])
        if name in initial.keys() - system.infected
        else 0
        for name in system.compartments
    ]
    if None not in ahead:
        Theory(description, np.array([ahead], dtype=float), plan.direction).check_wave_speed(plan)
