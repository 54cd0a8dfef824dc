"""What a run with a `[front]` table reports."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spatial._questions.fronts.fit import Fit, fit_front
from spatial._questions.fronts.tracker import Tracker
from spatial._questions.fronts.wave import Wave
from spatial._questions.question import Output

Array = NDArray[np.float64]

# A measured speed below this share of the least speed gets a warning.
_TOO_SLOW = 0.98
# Walls within this multiple of the front's first positions are those that it starts from.
_START_MARGIN = 1.2
# A front that got this share of the way to the farthest wall has left the region.
_CROSSED = 0.9


class FrontOutcome:
    """Fits the speed, and writes the wave's profile. Collective.

    Attributes:
        summary, warnings: What the run's own gain.
        waves: Those of `front.wave_speed` and of the least speed, where theory has them.
    """

    def __init__(self, tracker: Tracker, output: Output) -> None:
        self.tracker, theory, ranks = tracker, tracker.theory, tracker.problem.ranks
        self.warnings: list[str] = []
        # The positions come from the folder, so that a resumed run has them all.
        self.fit = fit = self._fit(*ranks.on_root(lambda: _positions(output.path)))
        least, bounded = theory.least_speed, tracker.problem.model.conditions
        if fit and least and fit.speed < _TOO_SLOW * least and not bounded:
            self.warnings.append(
                f"front_speed is {1 - fit.speed / least:.1%} below the least speed. Run for "
                "longer, or lower time.tolerance or time.step."
            )
        self.summary = _theory_entries(tracker) | {"front_speed": fit and fit.speed}
        if fit is not None:
            times = [fit.first, fit.last]
            self.summary["front_fit"] = {"lag": fit.lag, "offset": fit.offset, "times": times}
        self.waves, self.summary["front_notes"] = ranks.on_root(
            lambda: (_waves(tracker), theory.notes)
        )
        wanted = 1 if tracker.front.wave_speed is None else 2
        if len(self.waves) == wanted:
            rows = np.vstack([self.waves[0].z, self.waves[0].densities]).T.tolist()
            output.write_table("wave.csv", ["z", *theory.kinetics.names], rows)

    def _fit(self, times: Array, positions: Array) -> Fit | None:
        tracker, notes = self.tracker, self.tracker.theory.notes
        early = positions[np.isfinite(positions)][:2]
        nearest, farthest = tracker.ruler.walls(_START_MARGIN * early.max(initial=0))
        if tracker.theory.healthy is not None and not _may_spread(tracker):
            notes.append("So there is no front_speed.")
            return None
        if np.isnan(positions[-1]) and not (positions >= _CROSSED * farthest).any():
            notes.append(
                "No front_speed: at the end the infected are everywhere below front.level."
            )
            return None
        fit, self.warnings = fit_front(times, positions, nearest, farthest)
        return fit


def front_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return the lines on the front for a run's closing summary."""
    facts = {}
    if summary.get("R0") is not None:
        facts["R0"] = f"{summary['R0']:.6g}"
    for title, key in (("Disease-free", "disease_free_state"), ("Endemic", "endemic_state")):
        if summary.get(key):
            facts[title] = ", ".join(f"{name} = {u:.6g}" for name, u in summary[key].items())
    if summary.get("least_speed") is not None:
        facts["Least speed"] = f"{summary['least_speed']:.6g}, by theory"
    if summary.get("front_speed") is not None:
        first, last = summary["front_fit"]["times"]
        facts["Front speed"] = (
            f"{summary['front_speed']:.5g}, fitted over t = {first:g} to {last:g}"
        )
    if summary.get("front_notes"):
        facts["Note"] = " ".join(summary["front_notes"])
    return facts


def _positions(folder: Path) -> tuple[Array, Array]:
    from epifield._results import Results

    series = Results(folder).series
    return series["time"], series["front"]


def _may_spread(tracker: Tracker) -> bool:
    return tracker.theory.invades or bool(tracker.problem.system.on_lines)


def _theory_entries(tracker: Tracker) -> dict[str, Any]:
    theory, problem = tracker.theory, tracker.problem
    if theory.healthy is None:
        return {}
    mass, healthy = problem.domain.mass, theory.named(theory.healthy)
    area, length = problem.ranks.sum(
        [mass.sum(), mass @ problem.lines.ratio if problem.lines else 0]
    )
    final = tracker.endemic if theory.invades else healthy
    totals = {u: final[u] * (length if u in problem.system.on_lines else area) for u in final}
    return {
        "R0": theory.reproduction_number,
        "growth_rate": theory.growth_rate,
        "disease_free_state": healthy,
        "endemic_state": tracker.endemic or None,
        "equilibrium": totals or None,
        "least_speed": theory.least_speed,
    }


def _waves(tracker: Tracker) -> list[Wave]:
    theory = tracker.theory
    speeds = (tracker.front.wave_speed, theory.least_speed) if theory.has_waves else ()
    waves = [theory.wave(speed) for speed in speeds if speed is not None]
    return [_centred(tracker, wave) for wave in waves if wave]


def _centred(tracker: Tracker, wave: Wave) -> Wave:
    """Put z = 0 where the simulated front would be marked."""
    tracked = wave.densities[np.isin(tracker.theory.kinetics.names, tracker.front.tracked)].sum(0)
    level = tracker.level
    if level is None:
        tracked = tracked / wave.densities.sum(axis=0)
        level = tracker.problem.model.scenario.output.arrival_prevalence
    level = min(level, tracked.max())
    last = np.flatnonzero(tracked >= level)[-1]
    pair = slice(last, last + 2)
    return replace(wave, z=wave.z - np.interp(-level, -tracked[pair], wave.z[pair]))
