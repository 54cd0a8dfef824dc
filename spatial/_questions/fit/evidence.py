"""A scenario's data up to one origin, and the posterior that they give on its mesh."""

from __future__ import annotations

import numpy as np

from epifield._errors import InputError
from epifield._inference import forecasting
from epifield._inference.assembly import check_ingredients, unknowns_of
from epifield._inference.data import Data
from epifield._inference.posterior import Posterior
from epifield._inference.reporting import Reporting
from epifield._inference.stream import Stream
from epifield._inference.timeline import (
    Origin,
    Places,
    last_time,
    read_up_to,
    timeline_of,
    usual_spacing,
)
from epifield._inference.variations import Extent
from epifield._reports.reading import Reports, read_reports
from spatial._domain.domain import Domain
from spatial._domain.place_codes import other_names
from spatial._questions.fit.counted_model import CountedModel
from spatial._questions.question import one_run
from spatial._scenario.model import ParsedModel
from spatial._scenario.schema import Scenario

# Before its check, the step is the data's spacing over this, and the whole run's over the next.
_STEPS_A_PERIOD, _FEWEST_STEPS = 2, 12
# Up to so many times as many steps cost less than the reactions' stiff method.
_WORTH_SHORTENING = 4


def check_fit(model: ParsedModel) -> None:
    """Refuse what needs neither the mesh nor the data."""
    priors = model.scenario.priors or {}
    check_ingredients(model.reportings, priors, model.parameters.unused)
    for name in priors.keys() & model.system.shaping_names:
        raise InputError(f"priors.{name}: it sets the cohorts, and so cannot be unknown.")


class Sources:
    """The tables of a scenario, read for the places of its mesh."""

    def __init__(self, model: ParsedModel, domain: Domain) -> None:
        self._model = model
        self.kinds = {name: _kind_of(item, domain) for name, item in model.reportings.items()}
        self.names = {
            kind: other_names(model.scenario.mesh, domain.stored, kind)
            for kind in set(self.kinds.values())
        }

    def read(self, name: str, until: Origin = None, must_reach: bool = True) -> Reports:
        item, unit = self._model.reportings[name], self._model.scenario.time.unit
        places = self.names[self.kinds[name]]
        reports = read_reports(item.keys, item.where, places, unit, until, must_reach)
        if reports.ages is not None:
            raise InputError(f"{item.where}: the table is by age. Add up its ages, or use 'where'.")
        return reports


class Evidence:
    """Nothing here communicates, and nothing after the origin is read.

    Args:
        horizon: How many periods a forecast will go on for.

    Attributes:
        model: Runs from the start of `timeline` to the last datum.
        notes: What the user should know of the data and the priors.
    """

    def __init__(
        self,
        model: ParsedModel,
        domain: Domain,
        sources: Sources,
        window: float | None = None,
        origin: Origin = None,
        horizon: int = 0,
    ) -> None:
        self._original, self._domain, self._sources = model, domain, sources
        self.reports = read_up_to(sources.read, list(model.reportings), origin)
        self.notes = [note for reports in self.reports.values() for note in reports.notes]
        self.timeline = timeline_of(self.reports, model.scenario.time, window)
        left_out = [] if window else self.notes
        data = {name: self.data(name, reports, left_out) for name, reports in self.reports.items()}
        kinds = {name: item.keys.kind for name, item in model.reportings.items()}
        seen = max(last_time(data[name], kind) for name, kind in kinds.items())
        if seen <= 0:
            raise InputError("data: all are of the model's start. Set an earlier time.start.")
        self.futures = {
            name: self.timeline.future(reports, self._places(name), horizon)
            for name, reports in self.reports.items()
            if horizon and kinds[name] in forecasting.KINDS
        }
        end = max([seen, *(future.end.max() for future in self.futures.values())])
        self._check_window(end)
        self.model = self._counted(seen)
        parsed, spacing = self.model.parsed, usual_spacing(next(iter(data.values())), seen)
        streams = [Stream(parsed.reportings[name], data[name], parsed.parameters) for name in data]
        priors, time = parsed.scenario.priors or {}, parsed.scenario.time
        extent = self._extent(seen, end, spacing)
        unknowns = unknowns_of(priors, streams, parsed.parameters, time, extent, self.notes)
        step = min(spacing / _STEPS_A_PERIOD, seen / _FEWEST_STEPS)
        if step / _WORTH_SHORTENING < (explicit := self.model.explicit_step()) < step:
            step = explicit
        self.posterior = Posterior(unknowns, streams, self.model, time.step or step)
        if all((stream.data.column == 0).all() for stream in streams):
            self.notes.append(
                "The data are of the whole region, so the map is not constrained by data: where "
                "the cases are follows from the model and its priors alone."
            )

    def ahead(self, fitted: Posterior) -> tuple[CountedModel, Posterior]:
        """Return the model up to the horizon, and the future as its data, with the same step."""
        model = self._counted(fitted.unknowns.extent.end)
        streams = [s.about(self.futures[s.name]) for s in fitted.streams if s.name in self.futures]
        return model, Posterior(fitted.unknowns, streams, model, fitted.step)

    def data(self, name: str, reports: Reports, notes: list[str]) -> Data:
        return self.timeline.data(reports, self._places(name), f"data.{name}", notes)

    def _places(self, name: str) -> Places:
        kind, names = self._sources.kinds[name], self._sources.names
        earlier = sum(len(names[other]) for other in names if other < kind)
        return Places(list(names[kind]), 1 + earlier, kind == "zone")

    def _check_window(self, end: float) -> None:
        own = timeline_of(self.reports, self._original.scenario.time, None)
        if self.timeline != own:
            with self.timeline.naming_window():
                scenario = self._scenario_until(end)
                ParsedModel(scenario.model_copy(update={"time": scenario.time.restarted()}))

    def _scenario_until(self, end: float) -> Scenario:
        changes = {"time.start": self.timeline.start, "time.end": end, "time.every": None}
        return one_run(self._original.scenario, changes)

    def _counted(self, end: float) -> CountedModel:
        model = self._original.parsed_again(self._scenario_until(end), {})
        return CountedModel(model, self._domain, self._sources.names)

    def _extent(self, seen: float, end: float, spacing: float) -> Extent:
        domain, nodes = self._domain, self.model.problem.nodes
        # A parameter's values at nodes are in the order of the stored mesh.
        stored_order = np.argsort(domain.node_ids)
        zones = nodes.shares("zone")[:, stored_order] if nodes.zone_names else None
        return Extent(seen, end, spacing, nodes.zone_names, domain.points[stored_order], zones)


def _kind_of(reporting: Reporting, domain: Domain) -> str:
    stored = domain.stored
    between = reporting.keys.between or ("towns" if stored.towns and not stored.zones else "zones")
    return between.removesuffix("s")
