"""The fit that a study is given: whether it suits the scenario, and the scenario at its mode."""

from __future__ import annotations

import datetime
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from epifield._errors import InputError
from epifield._model.calendar import tidy
from epifield._model.varying import Varying
from epifield._scenario import to_table
from spatial._questions.question import Question
from spatial._scenario.loading import read_scenario
from spatial._scenario.model import ParsedModel
from spatial._scenario.studies import OnFit
from spatial._scenario.values import checked_value
from spatial._simulation.changes import overridden

_DEFAULT_DRAWS = 100
_TABLES_OF_FIT = ("data", "priors", "fit", "forecast")
# The tables in which a scenario may differ from the fitted one without a word.
_FREE = {*_TABLES_OF_FIT, "title", "time", "output", "front", "analyse", "compare", "control"}


class GivenFit:
    """Nothing here communicates.

    Attributes:
        original: The model as it was given to `fit`.
        names: The parameters that take the draws.
        at_mode: The user's scenario on the fit's calendar, with those at their mode.
    """

    def __init__(self, model: ParsedModel, folder: Path, count: int, where: str) -> None:
        from epifield._inference import netcdf

        self.folder, self.where, self.warnings = folder, where, list[str]()
        if not all((folder / name).is_file() for name in (netcdf.NAME, "summary.json")):
            raise InputError(f"{where}: {folder} does not hold the results of a finished fit.")
        self.stored = netcdf.read_draws(folder / netcdf.NAME, count)
        self.original = ParsedModel(read_scenario(folder / "scenario.toml"))
        self._scenario, self._fitted = model.scenario, self.original.scenario
        of_model = self._fitted.parameters.keys() - self.original.only_reported
        self._best = {name: self._written(name) for name in self.stored.mode if name in of_model}
        self._check_model()
        self.names = self._left_to_the_fit()
        self._tell_of_differences()
        self._tell_of_doubts()
        changes: dict[str, Any] = dict.fromkeys(_TABLES_OF_FIT) | {"time.start": self._start()}
        changes |= {f"parameters.{name}": self._best[name] for name in self.names}
        changes |= {f"parameters.{name}": None for name in model.only_reported}
        self.at_mode = overridden(model.scenario, changes)

    @classmethod
    def taken_by(cls, question: Question, keys: OnFit, table: str) -> GivenFit | None:
        """Put a question's scenario at the mode of the fit that it names, if any. Collective."""
        if keys.fit is None:
            if keys.draws is not None:
                question.warnings.append(f"{table}.draws has no effect without --fit FOLDER.")
            return None
        with question.ranks.together():
            fit = cls(question.model, keys.fit, keys.draws or _DEFAULT_DRAWS, f"{table}.fit")
        question.scenario, question.model = fit.at_mode, ParsedModel(fit.at_mode)
        question.reads = [keys.fit]
        question.warnings += fit.warnings
        if len(fit.stored.draws) < (keys.draws or 0):
            question.warnings.append(f"{table}.draws: the fit kept only {len(fit.stored.draws)}.")
        fit.check_variant(question.model, fit.names)
        return fit

    def over(self, kind: str, names: Iterable[str]) -> list[str]:
        """Return those of some fitted parameters that vary over "zones" or "nodes"."""
        values = {name: self.stored.mode[name] for name in names}
        return [name for name, own in values.items() if getattr(own, "over", None) == kind]

    def check_variant(self, model: ParsedModel, drawn: Iterable[str]) -> None:
        """A field was fitted for the scenario's mesh, and serves on no other."""
        same_mesh = model.scenario.mesh == self._fitted.mesh
        if not same_mesh or (model.zones_apart and not self.original.zones_apart):
            for name in self.over("nodes", drawn):
                raise InputError(
                    f"{self.where}: {name} was fitted at the nodes of another mesh. Keep the "
                    f"[mesh], travel and contacts of {self.folder / 'scenario.toml'}, or fit again."
                )

    def held(self, end: float, drawn: Iterable[str]) -> list[str]:
        """Tell of processes in time that a run outlasts."""
        values = {name: self.stored.mode[name] for name in drawn}
        return [
            f"{name} was fitted up to t = {self.stored.seen:g}, and is held at each draw's last "
            "value from there. So the intervals leave out how it may change later."
            for name, own in values.items()
            if isinstance(own, Varying) and len(own.starts) > 1 and tidy(end) > self.stored.seen
        ]

    def _written(self, name: str) -> Any:
        from spatial._questions.fit.best_scenario import as_written

        stored, value = self.stored, self.stored.mode[name]
        if not isinstance(value, Varying):
            return value
        return as_written(name, value, stored.centres[name], stored.zones, self.folder)

    def _check_model(self) -> None:
        """Compartments and flows may have been added, as for a vaccine, but none changed."""
        ours, theirs = self._scenario.model, self._fitted.model
        flows = [_without_spaces(flow.model_dump()) for flow in ours.flows]
        faults = [f"no compartment {c}" for c in theirs.compartments if c not in ours.compartments]
        faults += [
            f"no flow from {flow.source or 'outside'} to {flow.target or 'outside'} "
            f'at the rate "{flow.rate}"'
            for flow in theirs.flows
            if _without_spaces(flow.model_dump()) not in flows
        ]
        faults += [f"no parameter {n}" for n in self._best if n not in self._scenario.parameters]
        if self._scenario.time.unit != self.stored.time_unit:
            faults.append(f'another time.unit than "{self.stored.time_unit}"')
        if faults:
            raise InputError(
                f"{self.where}: {self.folder} is a fit of another model: this one has "
                f"{faults[0]}. Start from its fitted.toml, and make changes in variants."
            )

    def _left_to_the_fit(self) -> list[str]:
        """A parameter takes the draws if it still has its prior, or stands at its mode."""
        ours, theirs, names = self._scenario, self._fitted, []
        for name, best in self._best.items():
            value, prior = ours.parameters[name], (ours.priors or {}).get(name)
            as_fitted = (value, prior) == (theirs.parameters[name], (theirs.priors or {}).get(name))
            at_mode = _anywhere(value) == _anywhere(checked_value(best, f"parameters.{name}"))
            if as_fitted or at_mode or (prior is not None and prior.has_centre):
                names.append(name)
            else:
                self.warnings.append(
                    f"parameters.{name} is set to another value than was fitted, and so keeps "
                    "that value in every draw."
                )
        if not names:
            raise InputError(
                f"{self.where}: no parameter of the model is left to take its draws. Give the "
                f"scenario that was fitted, with its priors, or {self.folder / 'fitted.toml'}."
            )
        return names

    def _start(self) -> datetime.date | None:
        ours, start = self._scenario.time.start, self.stored.start
        if ours not in (None, start, self._fitted.time.start):
            raise InputError(
                f"time.start: is {ours}, but the fit in {self.folder} starts "
                f"{f'on {start}' if start else 'on no date'}. Leave this key out."
            )
        has_window = any(keys and keys.window for keys in (self._fitted.fit, self._fitted.forecast))
        if has_window and self._scenario.priors:
            self.warnings.append(
                f"The fit saw only a window of the data, so runs begin at its start"
                f"{f', {start}' if start else ''}. Times and cases are counted from there."
            )
        return start

    def _tell_of_differences(self) -> None:
        ours, theirs = to_table(self._scenario), to_table(self._fitted)
        known = theirs["parameters"].keys() & ours["parameters"].keys() - self._best.keys()
        known -= self.original.only_reported
        tables = (ours.keys() | theirs.keys()) - _FREE - {"parameters"}
        keys = [
            f"parameters.{n}" for n in known if ours["parameters"][n] != theirs["parameters"][n]
        ]
        if keys := keys + [table for table in tables if ours.get(table) != theirs.get(table)]:
            self.warnings.append(
                f"The scenario differs from the one that was fitted, in {', '.join(sorted(keys))}. "
                "So even its baseline may no longer follow the data."
            )

    def _tell_of_doubts(self) -> None:
        file = self.folder / "summary.json"
        try:
            summary = json.loads(file.read_text(encoding="utf-8"))
            is_sound = summary["converged"] and summary["approximation"]["reliable"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{file}: is damaged, or was not written by fit.") from None
        if not is_sound:
            self.warnings.append(
                f"The fit's draws are only roughly right, and so are the intervals. See {file}."
            )


def _without_spaces(table: Mapping[str, Any]) -> dict[str, str]:
    return {key: "".join(str(value).split()) for key, value in table.items()}


def _anywhere(value: Any) -> Any:
    """Return a value without the folder that its fields are read from, which may have moved."""
    value = value.model_dump() if hasattr(value, "model_dump") else value
    if isinstance(value, Mapping):
        return {key: _anywhere(item) for key, item in value.items() if not isinstance(item, Path)}
    return [_anywhere(item) for item in value] if isinstance(value, list) else value
