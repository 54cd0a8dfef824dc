"""When an entry of `[[events]]` happens."""

import itertools
import math
from typing import Any, Protocol

from epifield._errors import InputError
from epifield._model.calendar import Calendar, tidy, time_of

_MOST_REPEATS = 100_000
_ROUNDING = 1e-9


class Schedule(Protocol):
    @property
    def time(self) -> Any: ...
    @property
    def every(self) -> float | None: ...
    @property
    def until(self) -> Any: ...


def event_times(
    keys: Schedule, calendar: Calendar, end: float, where: str
) -> tuple[list[float], list[float]]:
    """Return the times within the run, in order and tidy, and those written after its end."""
    written = keys.time if isinstance(keys.time, list) else [keys.time]
    firsts = [time_of(moment, calendar, f"{where}.time") for moment in written]
    for moment, first in zip(written, firsts, strict=True):
        if first < 0:
            raise InputError(f"{where}.time: {moment} is before the start of the run.")
    times = firsts
    if keys.every is not None:
        until = math.inf if keys.until is None else time_of(keys.until, calendar, f"{where}.until")
        if until < max(firsts):
            raise InputError(f"{where}.until: {keys.until} is before the event's time.")
        repeats = [max(min(until, end) - first, 0) / keys.every for first in firsts]
        if sum(repeats) > _MOST_REPEATS:
            raise InputError(
                f"{where}.every: {keys.every:g} repeats it {sum(repeats):.3g} times; the limit is "
                f"{_MOST_REPEATS:,}. What goes on all the time is a flow."
            )
        times = [
            first + repeat * keys.every
            for first, count in zip(firsts, repeats, strict=True)
            for repeat in range(math.floor(count + _ROUNDING) + 1)
        ]
    times, end = sorted(map(tidy, times)), tidy(end)
    for earlier, later in itertools.pairwise(times):
        if earlier == later:
            raise InputError(f"{where}.time: it would happen twice at t = {later:g}.")
    return [time for time in times if time <= end], [time for time in times if time > end]
