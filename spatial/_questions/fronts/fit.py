"""The speed of a front, from its positions alone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

LEAST_FRAMES = 8
# A front feels a wall from some way off, through its leading edge.
_NEAR_WALL = 0.9
_UNSETTLED = 0.02
# A front that gains less than this share of its distance stands still.
_LEAST_GAIN = 1e-4


@dataclass(frozen=True)
class Fit:
    """X(t) = speed·t − lag·ln t + offset, fitted from time `first` to time `last`.

    In that formula, t counts from the `onset` of infection.
    """

    speed: float
    lag: float
    offset: float
    first: float
    last: float
    onset: float = 0.0

    @classmethod
    def of(cls, times: Array, positions: Array, onset: float = 0.0) -> "Fit":
        since = times - onset
        basis = np.column_stack([since / since[-1], -np.log(since), np.ones(len(times))])
        travel, lag, offset = np.linalg.lstsq(basis, positions)[0].tolist()
        return cls(travel / since[-1], lag, offset, float(times[0]), float(times[-1]), onset)

    def at(self, times: Array) -> Array:
        return (
            self.speed * (times - self.onset) - self.lag * np.log(times - self.onset) + self.offset
        )


def fit_front(
    times: Array, positions: Array, nearest_wall: float, farthest_wall: float, onset: float = 0.0
) -> tuple[Fit | None, list[str]]:
    """Fit the last two thirds of the time before the front nears a wall, and warn of doubts.

    If it meets the nearest wall early on, the fit goes on until it nears the farthest.
    """
    warnings = []
    times, positions = times[times >= onset], positions[times >= onset]
    count, all_the_way = (_frames_before(positions, wall) for wall in (nearest_wall, farthest_wall))
    if count < len(times):
        warning = f"The front meets the boundary at about t = {times[count]:g}"
        if count >= all_the_way / 3:
            warning += ", so front_speed can use only the positions before that."
        else:
            warning += ", and goes on along it, which may bend front_speed. Set front.direction "
            warning += "for a front that runs along a strip."
            count = all_the_way
        warnings.append(warning)
    times, positions = times[:count], positions[:count]
    since = times - onset
    usable = (since >= since.max(initial=0) / 3) & (since > 0) & np.isfinite(positions)
    if usable.sum() < LEAST_FRAMES:
        warnings.append(
            f"No front_speed: a fit needs {LEAST_FRAMES} positions, and has {usable.sum()}. "
            "Lower time.every, or use a larger region."
        )
        return None, warnings
    times, positions = times[usable], positions[usable]
    fit, later = Fit.of(times, positions, onset), slice(len(times) // 3, None)
    check = Fit.of(times[later], positions[later], onset).speed
    if abs(check - fit.speed) > _UNSETTLED * abs(fit.speed):
        warnings.append(
            f"The front has not settled to one speed: front_speed is {fit.speed:.4g}, but the "
            f"later positions alone give {check:.4g}. In a uniform medium, run for longer."
        )
    return fit, warnings


def advances(fit: Fit, times: Array, positions: Array) -> bool:
    """Tell whether the front gains ground in the later half of a fit, and would go on so."""
    fitted = positions[(times >= fit.first) & (times <= fit.last) & np.isfinite(positions)]
    gain = fitted[-1] - fitted[len(fitted) // 2]
    return bool(fit.speed > 0 and gain > _LEAST_GAIN * abs(fitted[-1]))


def _frames_before(positions: Array, wall: float) -> int:
    near = np.flatnonzero(positions >= _NEAR_WALL * wall)
    return int(near[0]) if len(near) else len(positions)
