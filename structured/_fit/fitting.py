"""The search for the mode on cells and steps that are fine enough, the draws, and their files."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from epifield._errors import InputError, RunError
from epifield._files import write_atomically
from epifield._inference import best_point, netcdf, tables
from epifield._inference.fitting import Fitted, draw_round
from epifield._inference.mode import STEP_BIAS, Mode, ModeSearch
from epifield._inference.workers import Stopped, Workers
from epifield._results import ResultsFolder, write_summary, write_table
from epifield._scenario import read_toml, to_table
from epifield._signals import stop_requests
from structured._fit import by_age
from structured._fit.counted_model import GridPosterior
from structured._fit.evidence import Evidence
from structured._fit.strata import age_bands
from structured._general.model import GeneralModel
from structured._scenario import as_toml
from structured._types import Array

_MOST_HALVINGS = 4
_FREE_TO_CHANGE = {"fit", "title", "output"}


class Fit:
    """Building it reads the data and tries the model, so bad input costs no earlier results."""

    def __init__(self, model: GeneralModel, announce: Callable[[str], None]) -> None:
        self._started, self._announce = time.perf_counter(), announce
        self._model, self._scenario = model, model.statement.scenario
        self._evidence = Evidence(model)
        self._first = self._evidence.posterior(None, 0)

    def check_resumed(self, folder: ResultsFolder) -> None:
        """A fit may go on with other keys of `[fit]`. Its best point checks the data."""
        path = folder.path
        if (path / "summary.json").exists() and not (path / best_point.NAME).exists():
            raise InputError(f"{path}: holds finished results, but no fit to resume.")
        if (path / "scenario.toml").exists():
            before, now = read_toml(path / "scenario.toml"), to_table(self._scenario)
            for key in sorted((before.keys() | now.keys()) - _FREE_TO_CHANGE):
                if before.get(key) != now.get(key):
                    raise InputError(f"{key}: differs from that in {path}, so it cannot resume.")

    def write(self, folder: ResultsFolder) -> None:
        best = best_point.BestPoint(self._first, lambda: folder.file(best_point.NAME))
        resumed = best.load(folder.path / best_point.NAME)
        folder.remove("summary.json")
        write_atomically(folder.file("scenario.toml"), as_toml(self._scenario))
        with stop_requests() as stop:
            workers = Workers(self._announce, stop)
            try:
                mode = self._mode(workers, best.keep, resumed)
                # The shared warning would speak of time steps alone.
                fitted = draw_round(replace(mode, step_bias=0), self._evidence.keys, workers)
            except Stopped:
                where = f"Its best point is in {folder.path}. Go on with --resume."
                raise RunError(f"stopped on request. {where}") from None
            finally:
                best.save()
                if best.z is not None:
                    self._write_scenario(folder, best.z)
        self._write_results(folder, replace(fitted, mode=mode))

    def _mode(self, workers: Workers, keep: Callable[[Array], None], z: Array | None) -> Mode:
        """Choose the cells and steps again at the mode, and halve them while they bias it."""
        evidence, halvings, gradients = self._evidence, 0, 0
        if z is None:
            first = ModeSearch(self._first, evidence.keys, workers, True, keep).find()
            z, gradients = first.z, first.gradients
        while True:
            posterior = evidence.posterior(z, halvings)
            mode = ModeSearch(posterior, evidence.keys, workers, True, keep).find(z)
            z, gradients = mode.z, gradients + mode.gradients
            if mode.step_bias <= STEP_BIAS or halvings == _MOST_HALVINGS:
                keep(z)
                return replace(mode, gradients=gradients)
            halvings += 1
            workers.announce("Halving the cells and the steps")

    def _write_scenario(self, folder: ResultsFolder, z: Array) -> None:
        write_atomically(folder.file("fitted.toml"), as_toml(self._evidence.fitted_scenario(z)))

    def _write_results(self, folder: ResultsFolder, fitted: Fitted) -> None:
        evidence, scenario = self._evidence, self._scenario
        self._announce("Writing the results")
        written = tables.all_tables(fitted) | {"fit.csv": by_age.fit_table(fitted, evidence.strata)}
        for name, table in written.items():
            write_table(folder.file(name), *table)
        about = {"start": str(evidence.timeline.start or ""), "time_unit": scenario.time.unit}
        netcdf.write_draws(folder.file(netcdf.NAME), fitted, about)
        summary = self._summary(fitted)
        if scenario.output.figures:
            axis = "age (year)" if age_bands(self._model) else self._model.axis.title
            title = ": ".join(filter(None, [scenario.title, ", ".join(summary["files"])]))
            by_age.draw(folder, fitted, evidence.strata, evidence.timeline, title, axis)
        write_summary(folder, summary)

    def _summary(self, fitted: Fitted) -> dict[str, Any]:
        evidence, mode = self._evidence, fitted.mode
        warnings = [*fitted.warnings, *by_age.misses(fitted, evidence.strata)]
        if mode.step_bias > STEP_BIAS:
            warnings.append(
                f"The cells and steps may bias an estimate by up to {mode.step_bias:.2g} of its "
                "standard deviations. Set a short structure.step, or time.step."
            )
        assert isinstance(mode.posterior, GridPosterior)
        files = (stream.reporting.keys.table for stream in evidence.streams)
        return {
            "title": self._scenario.title,
            "files": list(dict.fromkeys(file.name for file in files if file)),
            **tables.fit_summary(fitted),
            **mode.posterior.resolution(mode.z),
            "seconds": {"all": round(time.perf_counter() - self._started, 4)},
            "notes": evidence.notes,
            "warnings": warnings,
        }
