"""The end of a run, and the times at which frames are written."""

import math

from epifield._errors import InputError
from epifield._limits import MAX_FRAMES
from epifield._model.calendar import tidy, time_of, whole_count
from spatial._scenario.schema import Time

MAX_STEPS = 100_000_000
_SHORTEST_RUN = 1e-100
_MOST_DEFAULT_FRAMES = 50
_ROUND_SIZES = (1, 2, 5, 10)
_ROUNDING = 1e-9


def end_time(time: Time) -> float:
    end = time_of(time.end, time, "time.end")
    if not end > _SHORTEST_RUN:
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
    least = end_time(time) / _MOST_DEFAULT_FRAMES
    decade = 10.0 ** math.floor(math.log10(least))
    every = next(decade * size for size in _ROUND_SIZES if decade * size >= least * (1 - _ROUNDING))
    # Frames must not cut short a step that the user chose.
    return every if time.step is None else time.step * whole_count(every / time.step)


def frame_times(time: Time) -> list[float]:
    end, every = end_time(time), frame_interval(time)
    if end / every + 1 > MAX_FRAMES:
        raise InputError(
            f"time.every: {every:g} makes {end / every + 1:.6g} frames; the limit is "
            f"{MAX_FRAMES:,}. Use at least {1.01 * end / MAX_FRAMES:.3g}."
        )
    count = max(whole_count(end / every), 1)
    return [tidy(frame * every) for frame in range(count)] + [end]
