"""The order in which movements take their turns within a step.

Those that have no row in common commute, and each takes one whole step. One that shares a row with
a later one takes half a step before it and half a step after, which keeps the second order.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from spatial._movement.interface import Array, Interval, Movement
from spatial._solver.sowing import Sown
from spatial._solver.transfer import Jump


@dataclass
class StepRecord:
    """What the adjoint needs of a step.

    Attributes:
        states: The compartments as each half of the reactions found them, and then as each
            movement that `needs_state` did, and last what the reactions save for themselves:
            (`Problem.saved_states`, compartments' rows, nodes).
        moves: For each `advance` in turn, the movement and what to pass to its `transpose`.
        sown, jumps: The seeds at its end, and the events.
        unsplit: The step's interval, if it was an `Unsplit` one.
    """

    states: Array
    moves: list[tuple[Movement, Array, Interval, Any]] = field(default_factory=list)
    sown: list[Sown] = field(default_factory=list)
    jumps: list[Jump] = field(default_factory=list)
    unsplit: Interval | None = None


class Stage(NamedTuple):
    """A movement's turn. Its start and length are shares of the step."""

    movement: Movement
    start: float
    length: float

    def part_of(self, step: Interval) -> Interval:
        start = step.start + self.start * step.length
        return Interval(start, self.length * step.length, self.length * step.method_length)


def split_step(movements: Sequence[Movement]) -> list[Stage]:
    halved = [
        movement
        for index, movement in enumerate(movements)
        if any(
            _acts_on(movement, later) or _acts_on(later, movement)
            for later in movements[index + 1 :]
        )
    ]
    return [
        *(Stage(movement, 0.0, 0.5) for movement in halved),
        *(Stage(movement, 0.0, 1.0) for movement in movements if movement not in halved),
        *(Stage(movement, 0.5, 0.5) for movement in reversed(halved)),
    ]


def _acts_on(one: Movement, other: Movement) -> bool:
    return not set(one.rows).isdisjoint([*other.rows, *other.other_rows_read])
