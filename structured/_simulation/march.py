"""The one time loop."""

import math
from collections.abc import Iterator

import numpy as np

from epifield._errors import RunError
from structured._model import Frame, Stepper
from structured._types import Array

_ROUNDING = 1e-13
_END_OF_STEP = 1 - 1e-9
_MOST_PEOPLE = 1e150  # so that a product of two stays finite


class March:
    """Yields a frame at each output time. One that falls inside a step is interpolated."""

    def __init__(self, stepper: Stepper, times: Array) -> None:
        self.stepper, self.times = stepper, times
        self.steps = 0
        self.balance_error = 0.0
        self._largest = stepper.population()

    def __iter__(self) -> Iterator[Frame]:
        step = self.stepper.step
        before = after = self.stepper.observe(0.0)
        for time in self.times.tolist():
            target = math.ceil(time / step * (1 - _ROUNDING))
            if target > self.steps:
                self._advance_to(target - 1)
                before = self.stepper.observe(self.steps * step)
                self._advance_to(target)
                after = self.stepper.observe(self.steps * step)
            share = time / step - (target - 1)
            yield after if share > _END_OF_STEP else before.towards(after, share)

    def _advance_to(self, target: int) -> None:
        stepper, population = self.stepper, math.inf
        with np.errstate(over="ignore", invalid="ignore"):
            try:
                for index in range(self.steps, target):
                    stepper.advance(index * stepper.step)
                population = stepper.population()
            except OverflowError:
                pass
        self.steps = target
        if not population < _MOST_PEOPLE:
            raise RunError(
                f"the population outgrows floating point before time {target * stepper.step:g}. "
                "End the run sooner, or lower the births."
            )
        self._largest = max(self._largest, population)
        error = abs(population - stepper.ledger.population) / (self._largest or 1.0)
        self.balance_error = max(self.balance_error, error)
