"""Paths beyond the data, their quantiles, and their scores once the truth is known."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._inference import scores
from epifield._inference.data import Data
from epifield._inference.fitting import Fitted, run_draws
from epifield._inference.posterior import Posterior
from epifield._inference.workers import Workers, generator

Array = NDArray[np.float64]

KINDS = ("counts", "measurement")
"""The kinds of data that are forecast."""
HUB_LEVELS = [0.01, 0.025, *(round(0.05 * k, 2) for k in range(1, 20)), 0.975, 0.99]
PATHS_HEADER = ["draw", "place", "date", "count"]
HUB_HEADER = [
    "reference_date", "target", "horizon", "location", "target_end_date",
    "output_type", "output_type_id", "value",
]  # fmt: skip
SCORES_HEADER = [
    "target", "origin", "horizon", "place", "date", "observed", "median",
    "crps", "crps_last_count", "inside_50", "inside_90",
]  # fmt: skip


@dataclass(frozen=True)
class Forecast:
    """One stream, from one origin.

    Attributes:
        seen: The data that it was fitted to.
        future: The places and periods, with `paths` as (draws, those).
    """

    target: str
    origin: str
    seen: Data
    future: Data
    paths: Array
    is_counts: bool

    @property
    def horizons(self) -> NDArray[np.int64]:
        return np.unique(self.future.start, return_inverse=True)[1] + 1

    def path_rows(self) -> Iterator[list[Any]]:
        order = np.lexsort((self.future.start, self.future.column))
        labels = list(
            zip(self.future.place[order].tolist(), self.future.date[order].tolist(), strict=True)
        )
        for draw, path in enumerate(self.paths[:, order].tolist(), start=1):
            for (place, date), value in zip(labels, path, strict=True):
                yield [draw, place, date, _plain(value)]

    def hub_rows(self) -> Iterator[list[Any]]:
        columns = self.horizons, self.future.place, self.future.date
        by_datum = scores.quantiles(self.paths, HUB_LEVELS).T.tolist()
        for *labels, values in zip(*columns, by_datum, strict=True):
            for level, value in zip(HUB_LEVELS, values, strict=True):
                yield [self.origin, self.target, *labels, "quantile", level, _plain(value)]

    def score_rows(self, truth: Data) -> list[list[Any]]:
        """Score the periods that the whole table has, beside each place's last count."""
        future = self.future
        known = dict(zip(_periods(truth), truth.value, strict=True))
        observed = np.array([known.get(period, np.nan) for period in _periods(future)])
        columns = (
            self.horizons, future.place, future.date, observed,
            scores.quantiles(self.paths, [0.5])[0],
            scores.crps(self.paths, observed),
            np.abs(observed - self._last_values()),
            *(scores.covered(self.paths, observed, share).astype(int) for share in (0.5, 0.9)),
        )  # fmt: skip
        rows = zip(*(column[~np.isnan(observed)].tolist() for column in columns), strict=True)
        return [[self.target, self.origin, *row] for row in rows]

    def _last_values(self) -> Array:
        """A count of several periods, as after a gap in running totals, is shared among them."""
        latest = self.seen.take(np.argsort(self.seen.end, kind="stable"))
        values = latest.value
        if self.is_counts:
            period = self.future.end[0] - self.future.start[0]
            values = values / np.maximum(np.round((latest.end - latest.start) / period), 1)
        last = dict(zip(latest.column, values, strict=True))
        return np.array([last.get(column, 0.0) for column in self.future.column])


def simulate_ahead(
    fitted: Fitted, ahead: Posterior, seed: int, workers: Workers, warnings: list[str]
) -> Array:
    """Return (draws, future data). Each path has its own parameters, future changes and noise."""
    draws = fitted.draws.z

    def path(number: int) -> Array:
        random = generator(seed, "path", number)
        z = np.concatenate([draws[number], random.standard_normal(ahead.unknowns.later)])
        return ahead.replicate(z, ahead.signal(z), random)

    workers.announce(f"Simulating {len(draws):,} paths")
    return np.array(run_draws(workers, "Paths", path, len(draws), warnings))


def mean_scores(rows: Sequence[Sequence[Any]]) -> dict[str, float]:
    names = SCORES_HEADER[SCORES_HEADER.index("crps") :]
    means = np.mean([row[-len(names) :] for row in rows], axis=0)
    return dict(zip(names, means.tolist(), strict=True)) | {"scored": len(rows)}


def _periods(data: Data) -> list[tuple[int, float, float]]:
    return list(zip(data.column.tolist(), data.start.tolist(), data.end.tolist(), strict=True))


def _plain(value: float) -> float:
    return int(value) if value.is_integer() else value
