"""A small cache for objects that all ranks build, and must destroy, together."""

from collections.abc import Callable, Hashable

from spatial._parallel.ranks import Ranks

# isort: split
from petsc4py import PETSc


class RecentlyUsed[Value]:
    """Holds the values of the last few keys. All ranks must ask for the same keys."""

    def __init__(self, ranks: Ranks, capacity: int = 4) -> None:
        self._ranks, self._capacity = ranks, capacity
        self._values: dict[Hashable, Value] = {}

    def get(self, key: Hashable, build: Callable[[], Value]) -> Value:
        if key in self._values:
            self._values[key] = self._values.pop(key)
            return self._values[key]
        if len(self._values) == self._capacity:
            del self._values[next(iter(self._values))]
            # On several ranks, PETSc frees a dropped object only when all of them say so.
            if self._ranks.size > 1:
                PETSc.garbage_cleanup(self._ranks.comm)
        self._values[key] = build()
        return self._values[key]
