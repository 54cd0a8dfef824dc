"""A value over a rank's sites as a function of time, computed again only when it changes."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from spatial._domain.course import Course, Window


def just_after(time: float) -> float:
    """Step past a break, so that `t <= 5` and `t < 5` mean the same from 5 on."""
    return time * (1 + 1e-12) + 1e-300


class Coefficient:
    """A number or an array over the sites, as a function of time.

    Attributes:
        nodal: Whether it varies in space, and so is an array.
        breaks: The times at which it jumps or bends. Steps end on them.
        stepwise: Whether it is constant between the breaks.
        courses: Those of the formulas in t that it is made of.
    """

    def __init__(
        self,
        compute: Callable[[float], Any],
        parts: Iterable[Coefficient] = (),
        nodal: bool = False,
        breaks: Iterable[float] = (),
        stepwise: bool = True,
        courses: Iterable[Course] = (),
    ) -> None:
        parts = list(parts)
        self.nodal: bool = nodal or any(part.nodal for part in parts)
        self.breaks: list[float] = sorted(set(breaks).union(*(part.breaks for part in parts)))
        self.stepwise: bool = stepwise and all(part.stepwise for part in parts)
        inherited = (course for part in parts for course in part.courses)
        self.courses: list[Course] = list(dict.fromkeys([*courses, *inherited]))
        self.jumps_by_site = any(course.jumps_by_site for course in self.courses)
        self._compute = compute
        self._epoch: object = None
        self._value: Any = None

    @classmethod
    def fixed(cls, value: Any) -> Coefficient:
        return cls(lambda _: value, nodal=np.ndim(value) > 0)

    @property
    def steady(self) -> bool:
        return self.stepwise and not self.breaks

    def epoch(self, time: float) -> Any:
        """Return a label that changes, on all ranks alike, whenever the value may."""
        if self.stepwise:
            return bisect.bisect_right(self.breaks, time)
        if self.jumps_by_site and isinstance(time, Window):
            return time.start, time.end
        return float(time)

    def at(self, time: float) -> Any:
        epoch = self.epoch(time)
        if epoch != self._epoch:
            moment = just_after(time) if self.stepwise else time
            self._value, self._epoch = self._compute(moment), epoch
        return self._value

    def only(self, sites: Any) -> Coefficient:
        """Return the same at some of its sites."""
        return Coefficient(lambda time: self.at(time)[sites], [self]) if self.nodal else self

    def sample_times(self, end: float, most: int) -> list[float]:
        """Return a few times before `end` that show how it changes."""
        if not self.stepwise:
            return np.linspace(0, end, most, endpoint=False).tolist()
        times = [0.0, *(time for time in self.breaks if 0 < time < end)]
        return times[:: math.ceil(len(times) / most)]
