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
    """X(t) = speed·t − lag·ln t + offset, fitted from time `first` to time `last`."""

    speed: float
    lag: float
    offset: float
    first: float
    last: float

    @classmethod
    def of(cls, times: Array, positions: Array) -> "Fit":
        basis = np.column_stack([times / times[-1], -np.log(times), np.ones(len(times))])
        travel, lag, offset = np.linalg.lstsq(basis, positions)[0].tolist()
        return cls(travel / times[-1], lag, offset, float(times[0]), float(times[-1]))

    def at(self, times: Array) -> Array:
        return self.speed * times - self.lag * np.log(times) + self.offset


def fit_front(
    times: Array, positions: Array, nearest_wall: float, farthest_wall: float
) -> tuple[Fit | None, list[str]]:
    """Fit the last two thirds of the time before the front nears a wall, and warn of doubts.

    If it meets the nearest wall early on, the fit goes on until it nears the farthest.
    """
    warnings = []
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
    usable = (times >= times.max(initial=0) / 3) & (times > 0) & np.isfinite(positions)
    if usable.sum() < LEAST_FRAMES:
        warnings.append(
            f"No front_speed: a fit needs {LEAST_FRAMES} positions, and has {usable.sum()}. "
            "Lower time.every, or use a larger region."
        )
        return None, warnings
    times, positions = times[usable], positions[usable]
    fit, later = Fit.of(times, positions), slice(len(times) // 3, None)
    check = Fit.of(times[later], positions[later]).speed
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
