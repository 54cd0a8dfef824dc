"""Dates as times, and the times at which frames are written."""

import datetime
import math

from epifield._errors import InputError
from epifield._limits import MAX_FRAMES
from spatial._scenario.schema import Time

MAX_STEPS = 100_000_000
_DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}


def time_of(moment: float | datetime.date, time: Time, where: str) -> float:
    if not isinstance(moment, datetime.date):
        return moment
    days = _DAYS_IN.get(time.unit.strip().lower().removesuffix("s"))
    if time.start is None or days is None:
        raise InputError(
            f"{where}: a date needs time.start, and a time.unit of days, weeks, months or years."
        )
    return (moment - time.start).days / days


def end_time(time: Time) -> float:
    end = time_of(time.end, time, "time.end")
    if not end > 1e-100:
        raise InputError(f"time.end: should come after the start, and {time.end} does not.")
    if time.step is not None and end / time.step > MAX_STEPS:
        raise InputError(
            f"time.step: {time.step:g} makes {end / time.step:.3g} steps; "
            f"the limit is {MAX_STEPS:,}."
        )
    return end


def frame_interval(time: Time) -> float:
    """Return `time.every`, or a round interval that gives 20 to 50 frames."""
    if time.every is not None:
        return time.every
    least = end_time(time) / 50
    decade = 10.0 ** math.floor(math.log10(least))
    every = next(decade * size for size in (1, 2, 5, 10) if decade * size >= least * (1 - 1e-9))
    # Frames must not cut short a step that the user chose.
    return every if time.step is None else time.step * math.ceil(every / time.step - 1e-9)


def frame_times(time: Time) -> list[float]:
    end, every = end_time(time), frame_interval(time)
    if end / every + 1 > MAX_FRAMES:
        raise InputError(
            f"time.every: {every:g} makes {end / every + 1:.6g} frames; the limit is "
            f"{MAX_FRAMES:,}. Use at least {1.01 * end / MAX_FRAMES:.3g}."
        )
    count = max(math.ceil(end / every - 1e-9), 1)
    return [tidy(frame * every) for frame in range(count)] + [end]


def tidy(time: float) -> float:
    """Drop the rounding error, so that 3 × 0.1 is the 0.3 of a user's table."""
    return float(f"{time:.13g}")
