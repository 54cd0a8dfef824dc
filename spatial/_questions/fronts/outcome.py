"""What a run with a `[front]` table reports."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spatial._questions.fronts.dispersion import FEW_DIE_OUT
from spatial._questions.fronts.fit import Fit, advances, fit_front
from spatial._questions.fronts.tracker import Tracker
from spatial._questions.fronts.wave import Wave
from spatial._questions.question import Output

Array = NDArray[np.float64]

# A measured speed this much below the least speed gets a warning, and this much above it a note.
_SPEED_MARGIN = 0.02
# An infection persists if its highest density keeps this share over the last third of the run.
_PERSISTING = 0.9
# Walls within this multiple of the front's first positions are those that it starts from.
_START_MARGIN = 1.2
# A front that got this share of the way to the farthest wall has left the region.
_CROSSED = 0.9


class FrontOutcome:
    """Fits the speed, and writes the wave's profile. Collective.

    Attributes:
        summary, warnings: What the run's own gain.
        positions: The front's in each frame.
        waves: Those of `front.wave_speed` and of the least speed, where theory has them.
    """

    def __init__(self, tracker: Tracker, output: Output) -> None:
        self.tracker, theory, ranks = tracker, tracker.theory, tracker.problem.ranks
        self.warnings: list[str] = []
        # The positions come from the folder, so that a resumed run has them all.
        times, self.positions, highest = ranks.on_root(lambda: _series(output.path))
        self._highest = highest[times >= tracker.onset]
        self._disturbed = any(time > tracker.onset for time in tracker.problem.events.times)
        earlier = self._highest[2 * (len(self._highest) - 1) // 3]
        self._persists = bool(self._highest[-1] > _PERSISTING * earlier)
        self.fit = fit = self._fit(times, output.path)
        excess, bounded = theory.excess(fit.speed) if fit else 0, tracker.problem.model.is_open
        if excess < -_SPEED_MARGIN and not (bounded or self._disturbed):
            self.warnings.append(
                f"front_speed is {-excess:.1%} below the least speed. Run for "
                "longer, or lower time.tolerance or time.step."
            )
        self.summary = _theory_entries(tracker) | {"front_speed": fit and fit.speed}
        if fit is not None:
            span = [fit.first, fit.last]
            late = {"onset": fit.onset} if fit.onset else {}
            self.summary["front_fit"] = {"lag": fit.lag, "offset": fit.offset, "times": span} | late
        self._reconcile()
        self.waves, self.summary["front_notes"] = ranks.on_root(
            lambda: (_waves(tracker), theory.notes)
        )
        wanted = 1 if tracker.front.wave_speed is None else 2
        if len(self.waves) == wanted:
            rows = np.vstack([self.waves[0].z, self.waves[0].densities]).T.tolist()
            output.write_table("wave.csv", ["z", *theory.kinetics.names], rows)

    def _fit(self, times: Array, folder: Path) -> Fit | None:
        """Fit whatever front advances. Theory decides only how much proof that takes."""
        tracker, theory = self.tracker, self.tracker.theory
        may_be_low = tracker.front.level is None and (self._persists or theory.invades)
        if self._is_lost() and may_be_low:
            self._track_lower(folder)
        if self._is_lost():
            advice = " Lower it to follow them." if self._persists else ""
            theory.notes.append(
                f"No front_speed: at the end the infected are everywhere below front.level.{advice}"
            )
            return None
        fit, warnings = fit_front(times, self.positions, *self._walls(), tracker.onset)
        expected = theory.healthy is None or theory.invades or tracker.problem.system.on_lines
        if not expected:
            if fit is not None and not advances(fit, times, self.positions):
                theory.notes.append("No front_speed: the front stands still or retreats.")
                return None
            if fit is None and not self._persists:
                theory.notes.append("No front_speed: the infected are dwindling.")
                return None
        self.warnings = warnings
        return fit

    def _walls(self) -> tuple[float, float]:
        early = self.positions[np.isfinite(self.positions)][:2]
        return self.tracker.ruler.walls(_START_MARGIN * early.max(initial=0))

    def _is_lost(self) -> bool:
        """Whether the level is not reached at the end, though the front never left the region."""
        crossed = (self.positions >= _CROSSED * self._walls()[1]).any()
        return bool(np.isnan(self.positions[-1]) and not crossed)

    def _track_lower(self, folder: Path) -> None:
        """Seek in the frames a front that is too low for the default level."""
        tracker, before = self.tracker, self.positions
        level = float(np.median(self._highest)) / 2
        if not level > 0:
            return
        ranks, nodes = tracker.problem.ranks, tracker.problem.domain.node_ids
        positions = []
        for index in range(len(before)):
            tracked = ranks.on_root(partial(_tracked, folder, index, tracker.front.tracked))
            positions.append(tracker.ruler.farthest(np.nan_to_num(tracked[nodes]), level))
        self.positions = np.array(positions)
        if self._is_lost():
            self.positions = before
            return
        tracker.level = level
        tracker.theory.notes.append(
            f"The infected end below the default front.level, so front_speed is for a density of "
            f"{level:.3g}. Set front.level to that to have those positions in series.csv."
        )

    def _reconcile(self) -> None:
        """Withdraw what the theory of a few infected in an unbounded medium got wrong."""
        theory, fit = self.tracker.theory, self.fit
        if theory.healthy is None:
            return
        if self._disturbed:
            self.summary["equilibrium"] = None
            theory.notes[:] = [note for note in theory.notes if FEW_DIE_OUT not in note]
            theory.notes.append(
                f"R0, the states and the least speed leave out the events after t = "
                f"{self.tracker.onset:g}, so this run may differ from them."
            )
            return
        if not theory.invades and (fit or self._persists):
            self.summary["equilibrium"] = None
            theory.notes[:] = [note for note in theory.notes if FEW_DIE_OUT not in note]
            theory.notes.append(
                "No endemic state or equilibrium by theory: a few infected would not multiply in "
                "the open field, but those of this run last. A front can then be pushed on by the "
                "many behind it (it is bistable), or be fed by a line or a boundary."
            )
        bounded = self.tracker.problem.model.is_open
        if theory.endemic is not None and bounded and not self._persists and self._is_lost():
            self.summary["equilibrium"] = None
            theory.notes.append(
                "R0 and the endemic state are those of an unbounded medium. Within these "
                "boundaries the infected are dwindling; `analyse` gives their R0."
            )
        if fit and theory.excess(fit.speed) > _SPEED_MARGIN:
            theory.notes.append(
                "The least speed is that of a front which its leading edge pulls, and this one is "
                "faster: it is pushed from behind, its initial data falls off slowly, or the mesh "
                "is coarse. A pushed front has no slower wave."
            )


def front_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return the lines on the front for a run's closing summary."""
    facts = {}
    if summary.get("R0") is not None:
        facts["R0"] = f"{summary['R0']:.6g}"
    for title, key in (("Disease-free", "disease_free_state"), ("Endemic", "endemic_state")):
        if summary.get(key):
            facts[title] = ", ".join(f"{name} = {u:.6g}" for name, u in summary[key].items())
    if summary.get("least_speed") is not None:
        facts["Least speed"] = f"{summary['least_speed']:.6g}, by theory, for a pulled front"
    if summary.get("front_speed") is not None:
        first, last = summary["front_fit"]["times"]
        facts["Front speed"] = (
            f"{summary['front_speed']:.5g}, fitted over t = {first:g} to {last:g}"
        )
    if summary.get("front_notes"):
        facts["Note"] = " ".join(summary["front_notes"])
    return facts


def _series(folder: Path) -> tuple[Array, Array, Array]:
    from epifield._results import Results

    series = Results(folder).series
    return series["time"], series["front"], series["highest:infected"]


def _tracked(folder: Path, index: int, names: list[str]) -> Array:
    from epifield._results import Results

    frame = Results(folder).frame(index)
    return np.sum([frame[name] for name in names], axis=0)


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
