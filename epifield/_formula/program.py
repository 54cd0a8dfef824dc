"""A formula as a list of operations, for one that is evaluated very often.

A part that occurs several times, as many do in a derivative, is computed only once.
"""

from typing import Any

import numpy as np

from epifield._formula.operations import FUNCTIONS, OPERATORS
from epifield._formula.tree import Formula, Values


class Program:
    """Gives what `Formula.evaluate` does. Each distinct part has a slot for its value."""

    def __init__(self, formula: Formula) -> None:
        self._slots: dict[tuple[Any, ...], int] = {}
        self._result = self._slot_of(formula)
        self._numbers: list[Any] = [None] * len(self._slots)
        self._names: dict[str, int] = {}
        self._operations: list[tuple[int, Any, list[int], set[int]]] = []
        needed_later: set[int] = set()
        for (operation, value, name, *arguments), slot in reversed(self._slots.items()):
            if operation == "number":
                self._numbers[slot] = np.float64(value)
            elif operation == "name":
                self._names[name] = slot
            else:
                apply = OPERATORS.get(operation) or FUNCTIONS[operation][1]
                self._operations.append((slot, apply, arguments, set(arguments) - needed_later))
                needed_later.update(arguments)
        self._operations.reverse()

    def evaluate(self, values: Values) -> Any:
        slots = self._numbers.copy()
        for name, slot in self._names.items():
            slots[slot] = np.asarray(values[name], dtype=np.float64)
        with np.errstate(all="ignore"):
            for slot, apply, arguments, used_up in self._operations:
                slots[slot] = apply(*[slots[argument] for argument in arguments])
                for argument in used_up:
                    slots[argument] = None  # On a large mesh, each takes much memory.
        return slots[self._result][()]

    def _slot_of(self, formula: Formula) -> int:
        key = formula.operation, formula.value, formula.name, *map(self._slot_of, formula.arguments)
        return self._slots.setdefault(key, len(self._slots))
