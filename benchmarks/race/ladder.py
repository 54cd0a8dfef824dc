"""The cheapest mesh and time step with which a contender is within the target.

Errors of the mesh and of the step may cancel, which nobody could rely on. So each error is split,
as e = e_mesh + e_step with e_step ∝ 1/steps², from the two runs with the most steps on that mesh,
and a run passes only if |e_mesh| + |e_step| is within the target, for total I and for cases.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from benchmarks.race.contenders import OutOfTimeError, Trial

TARGET = 0.01
# Beyond this a step's error is too large to fall as its square.
_ASYMPTOTIC = 0.03
_RUNGS_A_DOUBLING = 4
_FINEST = 16.0

Errors = NDArray[np.float64]


@dataclass
class Rung:
    """The runs on one mesh, by their number of steps."""

    truth: tuple[float, float]
    trials: dict[int, Trial] = field(default_factory=dict)

    def errors(self, steps: int) -> Errors:
        trial = self.trials[steps]
        relative = np.array([trial.infected, trial.cases]) / self.truth - 1
        return np.clip(np.nan_to_num(relative, nan=1e3), -1e3, 1e3)

    @property
    def mesh_errors(self) -> Errors:
        few, many = sorted(self.trials)[-2:]
        return (many**2 * self.errors(many) - few**2 * self.errors(few)) / (many**2 - few**2)

    @property
    def mesh_error(self) -> float:
        return float(abs(self.mesh_errors).max())

    def step_errors(self, steps: int) -> Errors:
        return abs(self.errors(steps) - self.mesh_errors)

    def error(self, steps: int) -> float:
        return float((abs(self.mesh_errors) + self.step_errors(steps)).max())

    def steps_for(self, allowed: Errors | float) -> float:
        """Predict the steps that bring their error within what is allowed."""
        most = max(self.trials)
        return most * math.sqrt((self.step_errors(most) / allowed).max())

    @property
    def is_settled(self) -> bool:
        """Whether the split can be trusted, or at least shows that the mesh is far too coarse."""
        if len(self.trials) < 2:
            return False
        few = sorted(self.trials)[-2]
        step_error = self.step_errors(few).max()
        blown_up = abs(self.errors(few)).max() > 10
        return not blown_up and bool(step_error < max(_ASYMPTOTIC, self.mesh_error / 2))

    def best(self) -> Trial | None:
        passing = [n for n in self.trials if self.is_settled and self.error(n) <= TARGET]
        return self.trials[min(passing)] if passing else None


@dataclass
class Climb:
    """All that a contender ran on one case."""

    rungs: list[Rung] = field(default_factory=list)
    out_of_time: bool = False

    def best(self) -> tuple[Trial, float] | None:
        """Return the passing run with the least nodes times steps, and its error."""
        found = [(trial, rung.error(trial.steps)) for rung in self.rungs if (trial := rung.best())]
        return min(found, key=lambda pair: pair[0].nodes * pair[0].steps, default=None)

    def shortfall(self) -> tuple[float, float] | None:
        """Without a passing run, return a lower bound and an estimate of the solve time.

        The bound is for the last mesh, with the steps that a perfect mesh would need. The estimate
        assumes second order and a cost linear in nodes, with 2/3 of the error from the mesh.
        """
        rung = next((rung for rung in reversed(self.rungs) if rung.is_settled), None)
        if rung is None:
            return None
        one_step = min(trial.solve / steps for steps, trial in rung.trials.items())
        more_nodes = max(rung.mesh_error / (2 / 3 * TARGET), 1)
        bound = one_step * rung.steps_for(TARGET)
        return bound, one_step * more_nodes * rung.steps_for(TARGET / 3)


def climb(
    run: Callable[[float, int], Trial], truth: tuple[float, float], refine: float, steps: int
) -> Climb:
    """Go up meshes with twice the nodes each, until a finer one cannot win or `run` gives up."""
    result, level = Climb(out_of_time=True), 0
    with contextlib.suppress(OutOfTimeError):
        while (current := round(refine * 2 ** (level / 2), 4)) <= _FINEST:
            rung = Rung(truth)
            result.rungs.append(rung)
            _explore(rung, functools.partial(run, current), steps)
            best = rung.best()
            # Half the mesh's error then saves less than half the steps.
            if best and rung.mesh_error < 0.85 * TARGET:
                break
            if rung.is_settled:
                steps = max(steps, _snap(min(rung.steps_for(TARGET), 4 * steps)))
            level += 2 if rung.is_settled and rung.mesh_error > 4 * TARGET else 1
        result.out_of_time = False
    return result


def _explore(rung: Rung, run: Callable[[int], Trial], steps: int) -> None:
    def measure(steps: int) -> None:
        if steps not in rung.trials:
            rung.trials[steps] = run(steps)

    for rungs in (0, 2, 6, 8, 12):
        if not rung.is_settled:
            measure(_snap(steps, rungs))
    if not rung.is_settled or rung.mesh_error > 0.95 * TARGET:
        return
    steps = _snap(rung.steps_for(TARGET - abs(rung.mesh_errors)))
    for rungs in range(4):
        measure(_snap(steps, rungs))
        if rung.error(_snap(steps, rungs)) <= TARGET:
            break
    while (best := rung.best()) and (fewer := _snap(best.steps, -1)) not in rung.trials:
        measure(fewer)


def _snap(steps: float, rungs: int = 0) -> int:
    """Return the first number on the ladder that is at least `steps`, or one so many rungs off."""

    def at(level: int) -> int:
        return round(4 * 2 ** (max(level, 0) / _RUNGS_A_DOUBLING))

    return at(rungs + next(level for level in itertools.count() if at(level) >= steps))
