"""Every run of a study again on each of a fit's draws, paired with the first run on that draw."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epifield._errors import InputError, RunError
from epifield._model.varying import Varying
from epifield._results import Results
from spatial._domain.domain import Domain
from spatial._domain.earlier_frame import interpolation
from spatial._domain.names import distinct
from spatial._domain.store import StoredMesh
from spatial._parallel.ranks import MPI, Ranks
from spatial._questions.compare.comparison import LEVELS, Comparison
from spatial._questions.compare.given_fit import GivenFit
from spatial._questions.fit.on_ranks import RankWorkers
from spatial._questions.question import Output, Question, Summary
from spatial._scenario.frames import end_time
from spatial._simulation.trajectory import Trajectory
from spatial._solver.problem import Array, Problem

_BY_DRAW = ("cases", "cases_averted", "peak")


class Intervals:
    """Each rank holds the whole mesh, and runs its share of the draws. Collective.

    Args:
        stored: The mesh of the first run.
    """

    def __init__(self, fit: GivenFit, stored: StoredMesh, question: Question) -> None:
        self._fit, self._ranks, self._warnings = fit, question.ranks, question.warnings
        self._workers = RankWorkers(question.ranks, question.progress, None)
        self._baseline: dict[str, Array] = {}
        self._by_draw: dict[str, Array] = {}
        self._domain: Domain | None = None
        self._check_zones(stored)

    def of(self, name: str, run: Trajectory, drawn: Mapping[str, str]) -> dict[str, Any]:
        """Return the 90% intervals and the medians of a run that was made at the mode.

        Args:
            drawn: The parameter of its model that takes the draws of each fitted one.
        """
        found = self._outcomes(name, run, drawn)
        self._baseline = baseline = self._baseline or dict(found)
        for key in [key for key in baseline if key in found and key.endswith("cases")]:
            found[f"{key}_averted"] = baseline[key] - found[key]
        with np.errstate(all="ignore"):
            found["share_averted"] = found["cases_averted"] / baseline["cases"]
        self._by_draw[name] = np.column_stack([found[key] for key in _BY_DRAW])
        return {
            f"{key}_{level}": _quantile(values, share)
            for key, values in found.items()
            for level, share in LEVELS.items()
        }

    def finish(self, output: Output, comparison: Comparison) -> Summary:
        """Write `draws.csv`, and return the entries of the summary."""
        rows = (
            [name, draw, *(None if math.isnan(value) else value for value in values)]
            for name, table in self._by_draw.items()
            for draw, values in enumerate(table.tolist())
        )
        output.write_table("draws.csv", ["variant", "draw", *_BY_DRAW], rows)
        return {
            "fit": str(self._fit.folder),
            "draws": len(self._fit.stored.draws),
            "cases_averted_intervals": comparison.averted_intervals(),
        }

    def describe(self) -> list[str]:
        fit = self._fit
        return [
            f"  At the fit's mode, with intervals from {len(fit.stored.draws)} draws. Cases are "
            f"counted from {fit.stored.start or 't = 0'} to t = {end_time(fit.at_mode.time):g}."
        ]

    def _outcomes(self, name: str, run: Trajectory, drawn: Mapping[str, str]) -> dict[str, Array]:
        """Return the cases, the peak and each place's cases by draw; NaN where the run fails."""
        fit, model, stored = self._fit, run.problem.model, run.problem.domain.stored
        drawn = {own: held for own, held in drawn.items() if held not in model.parameters.unused}
        if fit.over("zones", drawn):
            self._check_zones(stored)
        domain = self._whole(stored)
        self._warnings += [t for t in fit.held(model.end, drawn) if t not in self._warnings]

        def values(draw: Mapping[str, Any]) -> dict[str, Any]:
            return {held: carried(draw[own]) for own, held in drawn.items()}

        with self._ranks.together():
            carried = self._on_mesh(stored, drawn)
            # Values in the forms of a draw, so that no other needs the model parsed again.
            model = model.with_values(values(fit.stored.mode))

        def outcome(number: int) -> dict[str, float] | str:
            try:
                at_draw = model.with_values(values(fit.stored.draws[number]))
                again = Trajectory(Problem(at_draw, domain))
                again.advance()
            except (InputError, RunError) as failure:
                return str(failure)
            found = again.outcome()
            places = {f"{place.kind}:{place.name}:cases": place.cases for place in again.places()}
            return {"cases": found["cases"], "peak": found["peak"], **places}

        count = len(fit.stored.draws)
        results = self._workers.map(f"Draws of {name}", outcome, count if drawn else 1)
        return self._columns(name, results if drawn else results * count)

    def _columns(self, name: str, results: list[dict[str, float] | str]) -> dict[str, Array]:
        good = [result for result in results if isinstance(result, dict)]
        if failures := [result for result in results if isinstance(result, str)]:
            text = f"the model failed at {len(failures)} of {len(results)} draws: {failures[0]}"
            if len(failures) >= len(good):
                raise RunError(text)
            self._warnings.append(f"{name}: {text} The intervals leave those out.")
        return {
            key: np.array([math.nan if isinstance(own, str) else own[key] for own in results])
            for key in good[0]
        }

    def _whole(self, stored: StoredMesh) -> Domain:
        if self._domain is None or self._domain.stored is not stored:
            with self._ranks.together():
                self._domain = Domain(stored, Ranks(MPI.COMM_SELF))
        return self._domain

    def _check_zones(self, stored: StoredMesh) -> None:
        fit, ours = self._fit, distinct(stored.zones)
        if list(ours) != fit.stored.zones:
            odd = sorted(set(ours).symmetric_difference(fit.stored.zones))
            cause = f"only one of them has '{odd[0]}'" if odd else "their order differs"
            raise InputError(
                f"{fit.where}: {fit.folder} is a fit of other zones than this mesh's: {cause}."
            )

    def _on_mesh(self, stored: StoredMesh, names: Iterable[str]) -> Callable[[Any], Any]:
        """Return what carries a value there. `fit.refine`, or the mode, may give another mesh."""
        fit, points = self._fit, stored.array("points")
        fitted = fit.stored.points
        if fitted is None or not fit.over("nodes", names) or np.array_equal(points, fitted):
            return lambda value: value
        weights, _ = interpolation(fitted, Results(fit.folder).cells, points)

        def carried(value: Any) -> Any:
            is_field = isinstance(value, Varying) and value.over == "nodes"
            return replace(value, values=value.values @ weights.T) if is_field else value

        return carried


def _quantile(values: Array, share: float) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.quantile(known, share)) if len(known) else None
