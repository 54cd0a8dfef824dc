"""Leaves: the parameters that are neither a number nor a formula, and so stay names in formulas."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from epifield._formula import Formula

UNNAMED = "_leaf"
"""Begins the name of a leaf that is no parameter by itself, such as a table within another."""


class Leaf(Protocol):
    @property
    def where(self) -> str:
        """Its key, to begin a message."""

    @property
    def parts(self) -> Sequence[Formula]:
        """The formulas within it. Its value is always a mean of theirs, if it has any."""


class WithoutParts:
    """The base of a leaf that holds no formula."""

    parts: Sequence[Formula] = ()


@dataclass(frozen=True)
class TimeLeaf:
    """`parts[k]` holds from `times[k]` on, or if `linear` at that time alone."""

    times: list[float]
    parts: list[Formula]
    linear: bool
    where: str

    def at(self, time: float) -> Formula:
        after = bisect.bisect_right(self.times, time)
        value = self.parts[max(after - 1, 0)]
        if not (self.linear and 0 < after < len(self.times)):
            return value
        start, end = self.times[after - 1 : after + 1]
        passed = (time - start) / (end - start)
        return value * (1 - passed) + self.parts[after] * passed
