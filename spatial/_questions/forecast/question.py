"""A fit and its paths for each origin, with their scores where later data exist."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._inference import forecasting, scores
from epifield._inference.data import Data
from epifield._inference.keys import ForecastKeys
from epifield._inference.workers import Workers
from spatial._questions.fit.evidence import Evidence
from spatial._questions.fit.maps import Maps
from spatial._questions.fit.question import Fit
from spatial._questions.question import Output, Summary
from spatial._questions.text import columns, count


class Forecast(Fit):
    """The files of a fit are those of the last origin.

    Attributes:
        forecasts: By stream, those from each origin.
        truths: By stream, all its data. These and the forecasts are on the `first` timeline.
    """

    def check(self) -> None:
        super().check()
        self._settings = self.scenario.forecast or ForecastKeys()
        if not any(item.keys.kind in forecasting.KINDS for item in self.model.reportings.values()):
            raise InputError("data: only counts and measurements are forecast, and there are none.")
        if len({type(origin) for origin in self._settings.origins}) > 1:
            raise InputError("forecast.origins: give all as dates, or all as numbers.")

    def _gather_evidence(self) -> None:
        settings = self._settings
        window, origins = settings.window or self.keys.window, sorted(set(settings.origins))
        by_last_period = {}
        for origin in origins or [None]:
            own = Evidence(self.model, self.domain, self.sources, window, origin, settings.horizon)
            by_last_period[_origin_of(own)] = own
        self._evidences = by_last_period
        self.first = next(iter(by_last_period.values()))

    def answer(self, output: Output) -> Summary:
        self.forecasts: dict[str, list[forecasting.Forecast]] = {}
        unconverged = []
        with self._working(lambda: "A forecast starts again from its first origin.") as workers:
            for number, (origin, evidence) in enumerate(self._evidences.items(), start=1):
                workers.announce(f"Origin {origin} ({number} of {len(self._evidences)})")
                self.evidence = evidence
                self._forecast(origin, workers, is_last=number == len(self._evidences))
                unconverged += [] if self.fitted.mode.converged else [origin]
        self._write_forecasts(output)
        found = {"origins": list(self._evidences), "horizon": self._settings.horizon}
        found |= {"totals": self._totals(), "scores": self._score(output)}
        return self._write_fit(output) | found | {"converged": not unconverged}

    def describe(self, summary: Summary, folder: Path) -> list[str]:
        lines = [*super().describe(summary, folder), ""]
        for name, totals in summary["totals"].items():
            rows = [[date, *map(count, row.values())] for date, row in totals.items()]
            lines += [*columns([f"{name}, all places", "5%", "median", "95%"], rows, len(rows)), ""]
        for name, score in summary["scores"].items():
            lines += [
                f"  {name}, against {score['scored']:,} later values: CRPS {score['crps']:.4g} "
                f"(the last count: {score['crps_last_count']:.4g}); {score['inside_50']:.0%} "
                f"inside the 50% intervals and {score['inside_90']:.0%} inside the 90%"
            ]
        return lines if lines[-1] else lines[:-1]

    def _forecast(self, origin: str, workers: Workers, is_last: bool) -> None:
        evidence, seed = self.evidence, self.keys.seed
        self.fitted = fitted = self._fit(evidence, workers)
        model, ahead = evidence.ahead(fitted.posterior)
        ahead = self.meshes.corrected_ahead(ahead, fitted.mode, workers)
        warnings = [*evidence.notes, *fitted.warnings]
        paths = forecasting.simulate_ahead(fitted, ahead, seed, workers, warnings)
        seen = {stream.name: stream.data for stream in fitted.posterior.streams}
        for stream, own in ahead.by_stream(paths):
            past, future = (self._on_first(data) for data in (seen[stream.name], stream.data))
            is_counts = stream.kind == "counts"
            forecast = forecasting.Forecast(stream.name, origin, past, future, own, is_counts)
            self.forecasts.setdefault(stream.name, []).append(forecast)
        if is_last:
            self.maps = Maps(fitted, model, ahead, seed, workers, warnings)
        prefix = f"Origin {origin}: " if len(self._evidences) > 1 else ""
        self.warnings += [
            text for text in dict.fromkeys(evidence.notes) if text not in self.warnings
        ]
        self.warnings += [prefix + text for text in warnings if text not in evidence.notes]

    def _on_first(self, data: Data) -> Data:
        later = self.evidence.timeline.since(self.first.timeline)
        start, end = (np.round(times + later, 9) for times in (data.start, data.end))
        return dataclasses.replace(data, start=start, end=end)

    def _write_forecasts(self, output: Output) -> None:
        everything = [forecast for own in self.forecasts.values() for forecast in own]
        rows = (row for forecast in everything for row in forecast.hub_rows())
        output.write_table("forecast.csv", forecasting.HUB_HEADER, rows)
        for number, (name, own) in enumerate(self.forecasts.items()):
            stem = f"paths-{name}" if number else "paths"
            for forecast in own:
                file = stem if forecast is own[-1] else f"{stem}-{forecast.origin}"
                output.write_table(f"{file}.csv", forecasting.PATHS_HEADER, forecast.path_rows())

    def _score(self, output: Output) -> dict[str, Any]:
        """Only now are the later data read, so that a fault in them costs no forecast."""
        self.truths, rows, means = {}, [], {}
        for name, own in self.forecasts.items():
            try:
                truth = self.first.data(name, self.sources.read(name), [])
            except InputError as error:
                self.warnings.append(f"The forecast is not scored: {error}")
                truth = own[-1].seen
            start, end = np.round(truth.start, 9), np.round(truth.end, 9)
            self.truths[name] = truth = dataclasses.replace(truth, start=start, end=end)
            if scored := [row for forecast in own for row in forecast.score_rows(truth)]:
                rows += scored
                means[name] = forecasting.mean_scores(scored)
            elif truth.end.max() > own[0].seen.end.max():
                self.warnings.append(
                    f"data.{name}: the forecast is not scored, as no later value is of exactly "
                    "one of its periods."
                )
        if rows:
            output.write_table("scores.csv", forecasting.SCORES_HEADER, rows)
        return means

    def _totals(self) -> dict[str, Any]:
        """Return the last origin's counts in all places together, by stream and period."""
        found: dict[str, Any] = {}
        for name, (*_, last) in self.forecasts.items():
            if self.model.reportings[name].keys.kind == "counts":
                for date in dict.fromkeys(last.future.date.tolist()):
                    total = last.paths[:, last.future.date == date].sum(axis=1)
                    levels = scores.quantiles(total, [0.05, 0.5, 0.95]).tolist()
                    row = dict(zip(("low", "median", "high"), levels, strict=True))
                    found.setdefault(name, {})[date] = row
        return found


def _origin_of(evidence: Evidence) -> str:
    return evidence.posterior.streams[0].data.label_of_last
