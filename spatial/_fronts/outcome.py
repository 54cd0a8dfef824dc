"""What a run with a `[front]` table reports."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._results import Results, ResultsFolder, write_table
from spatial._fronts.fit import Fit, fit_front
from spatial._fronts.tracker import Tracker
from spatial._fronts.wave import Wave
from spatial._run.destination import Destination

Array = NDArray[np.float64]
Outcome = tuple[dict[str, Any], list[str]]

_TOO_SLOW = 0.98


def conclude(tracker: Tracker, destination: Destination) -> Outcome:
    """The positions come from `series.csv`, so a resumed run has them all. Collective."""
    results = Results(destination.path)
    times, positions = tracker.problem.ranks.on_root(
        lambda: (results.series["time"], results.series["front"])
    )
    # The walls that the front touches while it forms are those it starts from.
    early = positions[np.isfinite(positions)][:2]
    walls = tracker.ruler.walls(1.2 * early.max(initial=0))
    entries, notes, fit = _theory_entries(tracker), tracker.theory.notes, None
    warnings: list[str] = []
    if tracker.theory.healthy is not None and not _may_spread(tracker):
        notes.append("So there is no front_speed.")
    elif np.isnan(positions[-1]) and not (positions >= 0.9 * walls[1]).any():
        notes.append("No front_speed: at the end the infected are everywhere below front.level.")
    else:
        fit, warnings = fit_front(times, positions, *walls)
    least = tracker.theory.least_speed
    if fit and least and fit.speed < _TOO_SLOW * least and not tracker.problem.model.conditions:
        warnings.append(
            f"front_speed is {1 - fit.speed / least:.1%} below the least speed. Run for longer, "
            "or lower time.tolerance or time.step."
        )
    entries["front_speed"] = fit and fit.speed
    if fit is not None:
        entries["front_fit"] = {
            "lag": fit.lag,
            "offset": fit.offset,
            "times": [fit.first, fit.last],
        }
    entries["front_notes"] = destination.write(lambda folder: _write(tracker, folder, results, fit))
    return entries, warnings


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


def _write(tracker: Tracker, folder: ResultsFolder, results: Results, fit: Fit | None) -> list[str]:
    """Write the wave profile and the figures on rank 0, and return all notes."""
    theory, waves = tracker.theory, []
    if theory.has_waves:
        for speed in (tracker.front.wave_speed, theory.least_speed):
            if speed is not None and (wave := theory.wave(speed)):
                waves.append(_centred(tracker, wave))
    if waves and (len(waves) == 2 or tracker.front.wave_speed is None):
        rows = np.vstack([waves[0].z, waves[0].densities]).T.tolist()
        write_table(folder.file("wave.csv"), ["z", *theory.kinetics.names], rows)
    if tracker.problem.model.scenario.output.figures:
        from spatial._fronts.figures import draw_front

        draw_front(tracker, folder, results, fit, waves)
    return theory.notes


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
