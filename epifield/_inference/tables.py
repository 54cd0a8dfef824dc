"""A fit's estimates, and its data beside the model, as the headers and rows of tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from epifield._inference.fitting import Fitted
from epifield._inference.priors import NINETY, Centre
from epifield._inference.unknowns import Unknown
from epifield._model.varying import Varying

Table = tuple[list[str], list[list[Any]]]

LEVELS = (0.05, 0.5, 0.95)
_ESTIMATE = ["mode", "low", "median", "high", "mean", "deviation"]
_OF_A_NUMBER = [*_ESTIMATE, "prior_low", "prior_high", "standard_error"]


def all_tables(fitted: Fitted) -> dict[str, Table]:
    found = {"estimates.csv": estimates_table(fitted), "fit.csv": fit_table(fitted)}
    varying = varying_table(fitted)
    return found | ({"varying.csv": varying} if varying[1] else {})


def fit_summary(fitted: Fitted) -> dict[str, Any]:
    data = [stream.data for stream in fitted.posterior.streams]
    return fitted.summary() | {
        "estimates": estimates(fitted),
        "from": min(data, key=lambda own: own.start.min()).label_of_first,
        "to": max(data, key=lambda own: own.start.max()).label_of_last,
    }


def estimates(fitted: Fitted) -> dict[str, dict[str, float]]:
    """Return each unknown number, or centre of what varies, with 90% intervals."""
    found = {}
    for name, unknown in fitted.posterior.unknowns.by_name.items():
        if unknown.index is not None:
            draws = np.array([unknown.central_value(z) for z in fitted.draws.z])
            row = _estimate(unknown.central_value(fitted.mode.z), draws)
            centre = unknown.centre
            prior = (float(centre.scale.value(centre.position(z))) for z in (-NINETY, NINETY))
            error = _standard_error(fitted, unknown.centre, unknown.index)
            found[name] = dict(zip(_OF_A_NUMBER, [*row, *prior, error], strict=True))
    return found


def estimates_table(fitted: Fitted) -> Table:
    rows = [[name, *row.values()] for name, row in estimates(fitted).items()]
    return ["parameter", *_OF_A_NUMBER], rows


def varying_table(fitted: Fitted) -> Table:
    """Parameters by zone and period. Those that are fields go to `fields.xdmf`."""
    unknowns = fitted.posterior.unknowns.by_name.values()
    listed = [unknown for unknown in unknowns if unknown.effects and unknown.over != "nodes"]
    rows = [row for unknown in listed for row in _varying_rows(fitted, unknown)]
    return ["parameter", "place", "start", *_ESTIMATE], rows


def fit_table(fitted: Fitted) -> Table:
    rows = []
    for item in fitted.agreements:
        data = item.stream.data
        seen = data.value
        if item.stream.kind == "arrival":
            seen = np.where(np.isfinite(data.end), data.middle, np.nan)
        expected = item.expected * (data.tested if item.stream.kind == "survey" else 1)
        columns = data.place, data.date, data.middle, seen, expected, item.low, item.high
        rows += [[item.stream.name, *row] for row in zip(*columns, item.residuals, strict=True)]
    header = ["stream", "place", "date", "time", "observed", "expected", "low", "high", "residual"]
    return header, rows


def varying_draws(fitted: Fitted, name: str, count: int | None = None) -> np.ndarray:
    """Return (draws, periods, places) for all the draws, or for `count` of them."""
    unknowns, draws = fitted.posterior.unknowns, fitted.draws.z
    values = [unknowns.value(name, z) for z in (fitted.spread_out(count) if count else draws)]
    return np.array([value.values for value in values if isinstance(value, Varying)])


def _varying_rows(fitted: Fitted, unknown: Unknown) -> Iterator[list[Any]]:
    unknowns, draws = fitted.posterior.unknowns, varying_draws(fitted, unknown.name)
    best = unknowns.value(unknown.name, fitted.mode.z)
    assert isinstance(best, Varying)
    places = unknowns.extent.zones if unknown.over == "zones" else ["all"]
    for column, place in enumerate(places):
        for period, start in enumerate(best.starts):
            row = _estimate(best.values[period, column], draws[:, period, column])
            yield [unknown.name, place, start, *row]


def _standard_error(fitted: Fitted, centre: Centre, index: int) -> float:
    """It comes from the curvature at the mode, and so has none of the draws' noise."""
    z, variance = float(fitted.mode.z[index]), fitted.mode.curvature.covariance([index])[0, 0]
    return float(np.sqrt(variance) * centre.scale.slope(centre.position(z)) * centre.slope(z))


def _estimate(mode: float, draws: np.ndarray) -> list[float]:
    numbers = mode, *np.quantile(draws, LEVELS), draws.mean(), draws.std(ddof=1)
    return [float(number) for number in numbers]
