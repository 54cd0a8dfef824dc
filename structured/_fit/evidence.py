"""A scenario's data, and the posterior that they give."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from epifield._errors import InputError
from epifield._inference.assembly import check_ingredients, unknowns_of
from epifield._inference.data import Data
from epifield._inference.keys import FitKeys
from epifield._inference.reporting import (
    AREA,
    Reporting,
    check_priors,
    parse_reporting,
    streams_of,
    with_known_deviations,
)
from epifield._inference.stream import Stream
from epifield._inference.timeline import Timeline, last_time, timeline_of, usual_spacing
from epifield._inference.variations import Extent
from epifield._model.flows import CompartmentModel
from epifield._model.varying import Varying
from epifield._scenario import load_scenario
from structured._fit.counted_model import CountedModel, GridPosterior
from structured._fit.reading import Source
from structured._fit.strata import Stratum
from structured._general.model import GeneralModel
from structured._general.stated.keys import DataKeys, GeneralScenario
from structured._general.stated.statement import Statement
from structured._scenario import EXAMPLES
from structured._types import Array

# Delays and arrivals are read from this many moments in each of the data's periods, at first.
_MOMENTS_A_PERIOD = 4


class Evidence:
    """Attributes:
    strata: What each column of the data stands for.
    notes: What the user should know of the model, the data and the priors.
    """

    def __init__(self, model: GeneralModel) -> None:
        self._label, self.scenario = model.statement.label, model.statement.scenario
        self.keys, priors = self.scenario.fit or FitKeys(), self.scenario.priors or {}
        unused = set(model.parameters.unused)
        self._reportings = _reportings(model)
        with_known_deviations(priors, model.parameters)
        self._only_reported = unused.difference(model.parameters.unused)
        _check_priors(model, self._reportings)
        sources = {name: Source(item, model) for name, item in self._reportings.items()}
        timed = {name: source.reports for name, source in sources.items() if source.has_times}
        time = self.scenario.time
        self.timeline = Timeline(time.start, 0, 1)
        if timed:
            self.timeline = timeline_of(timed, time, self.keys.window)
        elif self.keys.window is not None:
            raise InputError("fit.window: the data have no times.")
        self.strata: list[Stratum] = []
        self.notes: list[str] = []
        left_out = [] if self.keys.window else self.notes
        data = {
            name: one.data(self.timeline, self.strata, left_out) for name, one in sources.items()
        }
        self.notes += [note for source in sources.values() for note in source.notes]
        extent, self._last = self._extent(data)
        self.streams = [Stream(self._reportings[n], data[n], model.parameters) for n in data]
        calendar = time.model_copy(update={"start": self.timeline.start})
        self.unknowns = unknowns_of(
            priors, self.streams, model.parameters, calendar, extent, self.notes
        )
        if timed and self.timeline != timeline_of(timed, time, None):
            self._check_window()
        self._counted = self._counted_model()
        self.notes += self._counted.general.notes

    def posterior(self, near: Array | None, halvings: int) -> GridPosterior:
        """Choose the cells and steps at a point, or else at the parameters' written values."""
        counted = replace(self._counted, halvings=halvings)
        if near is not None:
            values = {k: v for k, v in self.unknowns.values(near).items() if k in counted.names}
            counted = replace(
                counted, general=counted.general.with_numbers(counted.numbers(values))
            )
        step = self.unknowns.extent.spacing / _MOMENTS_A_PERIOD / 2**halvings
        return GridPosterior(self.unknowns, self.streams, counted, step)

    def fitted_scenario(self, z: Array) -> GeneralScenario:
        """Its end stays, unless the data move the start or go on longer."""
        changes: dict[str, Any] = dict.fromkeys(("data", "priors", "fit"))
        changes["time.start"] = self.timeline.start
        for name, value in self.unknowns.values(z).items():
            if isinstance(value, Varying):
                rows = {"times": list(value.starts), "values": value.values[:, 0].tolist()}
                changes[f"parameters.{name}"] = rows
            elif name in self.scenario.parameters:
                changes[f"parameters.{name}"] = value
        changes |= {f"parameters.{name}": None for name in self._only_reported}
        time = self.scenario.time
        if self._last and (time.start not in (None, self.timeline.start) or time.end < self._last):
            changes |= {"time.end": self._last, "time.every": None}
        return self._changed(changes)

    def _extent(self, data: Mapping[str, Data]) -> tuple[Extent, float | None]:
        """Return also how far the model must be run, if at all."""
        ends = {
            name: last_time(own, self._reportings[name].keys.kind) for name, own in data.items()
        }
        of_runs = [name for name in data if not self.strata[data[name].column[0]].at_equilibrium]
        last = max((ends[name] for name in of_runs), default=None)
        if last is not None and last <= 0:
            raise InputError("data: all are of the model's start. Set an earlier time.start.")
        for name, prior in (self.scenario.priors or {}).items():
            if prior.varies and last is None:
                raise InputError(f"priors.{name}.varies: the data are of the equilibrium alone.")
        seen = last or 1.0
        spacing = usual_spacing(data[of_runs[0]], seen) if of_runs else seen
        self._end = max(seen, *ends.values())
        return Extent(seen, seen, spacing), last

    def _check_window(self) -> None:
        with self.timeline.naming_window():
            moved = self._changed({"time.start": self.timeline.start, "time.end": self._end})
            restarted = moved.model_copy(update={"time": moved.time.restarted()})
            _reportings(GeneralModel(Statement(restarted, self._label)))

    def _counted_model(self) -> CountedModel:
        """A parameter that varies in time becomes a timetable, with a number for each period."""
        changes: dict[str, Any] = {"time.start": self.timeline.start}
        if self._last is not None:
            changes |= {"time.end": self._last, "time.every": None}
        names, periods = self.scenario.parameters.keys() - self._only_reported, {}
        for name, unknown in self.unknowns.by_name.items():
            if unknown.effects and name in names:
                stem = f"{name}_period"
                while any(other.startswith(stem) for other in self.scenario.parameters):
                    stem += "s"
                periods[name] = own = [f"{stem}{k}" for k in range(len(unknown.starts))]
                changes |= {f"parameters.{one}": self.scenario.parameters[name] for one in own}
                changes[f"parameters.{name}"] = {"times": list(unknown.starts), "values": own}
        general = GeneralModel(Statement(self._changed(changes), self._label))
        return CountedModel(general, self.strata, frozenset(names), self._end, self._last, periods)

    def _changed(self, changes: Mapping[str, Any]) -> GeneralScenario:
        table = self.scenario.model_dump(by_alias=True, exclude_none=True)
        return load_scenario(GeneralScenario, table, changes, EXAMPLES)


def _reportings(model: GeneralModel) -> dict[str, Reporting]:
    scenario, parameters = model.statement.scenario, model.parameters
    written = CompartmentModel(scenario.model, scenario.parameters)
    written.variables = list(dict.fromkeys([*written.variables, *model.compartments]))
    common = [name for name in scenario.parameters if name in model.statement.expansion.parameters]
    found = {}
    for name, keys in streams_of(scenario.data, scenario.fit, DataKeys).items():
        if keys.between is not None or keys.kind == "arrival":
            raise InputError(f"data.{name}: 'between' and arrivals are for places on a map.")
        found[name] = item = parse_reporting(name, keys, written, parameters, common)
        for key, formula in item.formulas.items():
            if model.axis.symbol and model.is_density(formula):
                raise InputError(f"{item.key_of(key)}: cannot depend on the {model.axis.kind}.")
            if AREA in formula.names - {*common, *written.variables}:
                raise InputError(f"{item.key_of(key)}: there is no area without a map.")
    return found


def _check_priors(model: GeneralModel, reportings: Mapping[str, Reporting]) -> None:
    scenario = model.statement.scenario
    check_priors(scenario.priors or {}, scenario.parameters)
    check_ingredients(reportings, scenario.priors or {}, model.parameters.unused)
    for name, prior in (scenario.priors or {}).items():
        if any(variation.by != ["time"] for variation in prior.varies):
            raise InputError(
                f'priors.{name}.varies: without a map it is by "time" alone. For a value by age '
                "or group, write a formula or table of several parameters, each with a prior."
            )
