"""Finding a posterior's mode, and time steps that are short enough there."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epifield._errors import RunError
from epifield._inference.climb import Point, climb
from epifield._inference.curvature import Curvature, signal_slopes
from epifield._inference.keys import FitKeys
from epifield._inference.posterior import FAILURES, Posterior
from epifield._inference.spreads import best_spreads
from epifield._inference.workers import Workers, generator

Array = NDArray[np.float64]

# Up to so many unknowns, the curvature is cheap enough to guide the search from its start.
FEW_UNKNOWNS = 40
_CANDIDATES = 12
_FIRST_CLIMB, _LATER_CLIMB, _MOST_SPREAD_UPDATES = 100, 30, 8
# The mode is found when the log-density could rise by less than this for each unknown.
_GAIN_EACH = 1e-5
_CONVERGED_GAIN = 0.05
# A curvature is kept while no number has moved further, in deviations of its prior.
_STALE_MOVE = 0.5
# The time steps may bias no estimate by more than about this many of its standard deviations.
STEP_BIAS = 0.5
_MOST_STEPS = 20_000


@dataclass(frozen=True)
class Mode:
    """Attributes:
    posterior: With the time step that was chosen.
    gain: How much higher the log-density might still be.
    step_bias: A bound on the bias from the time steps, in the posterior's standard deviations.
    """

    posterior: Posterior
    z: Array
    signal: Array
    log_density: float
    curvature: Curvature
    gain: float
    step_bias: float
    gradients: int

    @property
    def converged(self) -> bool:
        return self.gain < _CONVERGED_GAIN * math.sqrt(len(self.z))


class ModeSearch:
    """Climbs, finds the curvature and the spreads, and climbs again until none of them changes.

    Args:
        step_is_fixed: Whether the user chose the time step.
        keep: Is given the best z so far, again and again, on the root alone.
    """

    def __init__(
        self,
        posterior: Posterior,
        keys: FitKeys,
        workers: Workers,
        step_is_fixed: bool = False,
        keep: Callable[[Array], None] = lambda _: None,
    ) -> None:
        self._posterior, self._keys, self._workers = posterior, keys, workers
        self._step_is_fixed, self._keep, self._gradients = step_is_fixed, keep, 0
        self._size = posterior.unknowns.size
        self._few = self._size <= FEW_UNKNOWNS

    def find(self, resumed: Array | None = None) -> Mode:
        workers = self._workers
        z = self._start() if resumed is None else resumed
        for _ in range(30 if self._few else 6):
            self.with_short_steps(z)
            slopes = signal_slopes(self._posterior, z, workers)
            before = z
            point, curvature, self._gradients = workers.on_root(
                lambda z=z, slopes=slopes: self._refine(z, slopes)  # type: ignore[misc]
            )
            z = point.z
            if self._is_fresh(curvature, z - before):
                break
        bias = workers.on_root(lambda: self._step_bias(z))
        posterior, gain = self._posterior, point.gain(curvature)
        return Mode(
            posterior, z, posterior.signal(z), point.log_density, curvature, gain, bias,
            self._gradients,
        )  # fmt: skip

    def _is_fresh(self, curvature: Curvature, move: Array) -> bool:
        move = move.copy()
        move[self._posterior.spread_indices()] = 0
        if self._few:
            return bool(np.linalg.norm(curvature.factor @ move) < _STALE_MOVE)
        return bool(np.abs(move).max() < _STALE_MOVE)

    def _start(self) -> Array:
        """Climb from the likeliest of the prior's centre and some draws from it."""
        workers, keys, unknowns = self._workers, self._keys, self._posterior.unknowns
        centres = [u.index for u in unknowns.by_name.values() if u.index is not None]
        centres = sorted(set(centres).difference(self._posterior.spread_indices()))
        candidates = np.zeros((_CANDIDATES * keys.starts, self._size))
        for number in range(1, len(candidates)):
            draw = generator(keys.seed, "start", number).standard_normal(len(centres))
            candidates[number, centres] = draw
        workers.announce(f"Searching for the mode of {self._size:,} unknowns")
        densities = workers.map(
            "Trying starts", lambda k: self._posterior.log_density(candidates[k]), len(candidates)
        )
        if max(densities) == -math.inf:
            self._posterior.log_likelihoods(candidates[0], self._posterior.signal(candidates[0]))
            raise RunError("the data have no chance at any of the values tried from the priors.")
        likeliest = candidates[np.argsort(densities, kind="stable")[::-1][: keys.starts]]

        def from_start(number: int) -> Point:
            return self._climb(likeliest[number], None, _FIRST_CLIMB, keeps=number == 0)

        found = workers.map("Climbing", from_start, keys.starts)
        return max(found, key=lambda point: point.log_density).z

    def _refine(self, z: Array, slopes: Array) -> tuple[Point, Curvature, int]:
        posterior, diagonal = self._posterior, np.ones(self._size)
        for _ in range(_MOST_SPREAD_UPDATES):
            signal, before = posterior.signal(z), z
            if posterior.spread_indices():
                variances = Curvature(slopes, posterior.weights(z, signal), diagonal)
                z, diagonal = best_spreads(posterior, z, signal, variances.signal_variances())
            settled = np.sum(diagonal * (z - before) ** 2) < _CONVERGED_GAIN
            curvature = Curvature(slopes, posterior.weights(z, signal), diagonal)
            z = (point := self._climb(z, curvature, _LATER_CLIMB)).z
            if settled:
                break
        curvature = Curvature(slopes, posterior.weights(z, posterior.signal(z)), diagonal)
        return point, curvature, self._gradients

    def _climb(self, z: Array, curvature: Curvature | None, most: int, keeps: bool = True) -> Point:
        def watch(best: Point) -> None:
            if keeps:
                self._gradients += 1
                self._keep(best.z)
            self._workers.report(f"Gradient {self._gradients}: log-density {best.log_density:.2f}")

        enough = _GAIN_EACH * self._size * (1e-3 if self._few else 1)
        point = climb(self._posterior, z, curvature, most, enough, watch)
        if point.log_density == -math.inf:
            # Whatever made the gradient fail is told as it is.
            self._posterior.gradient_or_failure(z)
            raise RunError("the log-density has no finite gradient where the search starts.")
        return point

    def with_short_steps(self, z: Array) -> Posterior:
        """Shorten the time steps until they hardly bias a fit near z, and return the result."""
        while not self._step_is_fixed and len(self._posterior.ends) < _MOST_STEPS:
            bias = self._workers.on_root(lambda: self._step_bias(z))
            if bias <= STEP_BIAS:
                break
            longest = max(np.diff(self._posterior.ends))
            # The error falls as the square of the step, and the aim is a little below the limit.
            shorter = longest * np.clip(0.85 * math.sqrt(STEP_BIAS / bias), 0.25, 0.75)
            self._posterior = self._posterior.with_step(float(shorter))
        return self._posterior

    def _step_bias(self, z: Array) -> float:
        posterior = self._posterior
        signal = posterior.signal(z)
        try:
            halved = posterior.with_halved_steps().signal(z)
        except FAILURES:
            return math.inf
        # At second order, the error is 4/3 of the change.
        return 4 / 3 * math.sqrt(posterior.weights(z, signal) @ (signal - halved) ** 2)
