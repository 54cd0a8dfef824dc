"""Survival and incubation times, after section 5 of the 2014 paper."""

import math
from dataclasses import dataclass

import numpy as np

from structured._load.model import LoadModel
from structured._roots import find_root
from structured._transport.grid import Grid, integral
from structured._types import Array

_POINTS = 400
_CELLS_BETWEEN_POINTS = 10


@dataclass(frozen=True)
class Incubation:
    """`summary` is None if the survival never falls to the threshold."""

    summary: dict[str, float] | None
    by_load: dict[str, Array]
    by_time: dict[str, Array]


def incubation(model: LoadModel) -> Incubation:
    """Incubation ends at the load i_d where Π(i) = exp(−∫μ di) falls to the threshold.

    From the initial load i₀, drawn from Φ, it takes τ = ln(i_d/i₀)/ν. The paper's Π integrates
    over load; the share that the equations keep alive, exp(−∫μ dt), is given beside it.
    """
    grid = Grid(np.linspace(0, model.length, _CELLS_BETWEEN_POINTS * _POINTS + 1), model.panels)
    over_load = np.append(0, np.cumsum(grid.integrals(lambda u: _hazard_per_u(model, u))))
    over_time = np.append(0, np.cumsum(grid.integrals(model.mortality))) / model.speed
    by_load = {
        "load": model.load(grid.edges[::_CELLS_BETWEEN_POINTS]),
        "paper_survival": np.exp(-over_load[::_CELLS_BETWEEN_POINTS]),
        "survival_from_min_load": np.exp(-over_time[::_CELLS_BETWEEN_POINTS]),
    }
    last = _last_log_load(model)
    times = np.linspace(0, max(last or 0, _typical_life(model, grid, over_time)), _POINTS + 1)
    times /= model.speed
    cases = grid.integrals(model.initial_load)
    by_time = {"time": times, "alive": _alive(model, grid, over_time, cases, times)}
    if last is None:
        return Incubation(None, by_load, by_time)
    starts = last - model.speed * times
    below = np.append(0, np.cumsum(cases))
    by_time["density"] = model.speed * model.initial_load(starts)
    by_time["cumulative"] = 1 - np.interp(starts, grid.edges, below / below[-1])

    def moment(power: int) -> float:
        return integral(
            lambda u: model.initial_load(u) * (np.maximum(last - u, 0) / model.speed) ** power,
            np.union1d(model.panels, min(last, model.length)),
        )

    summary = {
        "final_load": float(model.load(last)),
        "mean": moment(1),
        "standard_deviation": math.sqrt(max(moment(2) - moment(1) ** 2, 0)),
        "share_starting_beyond": float(by_time["cumulative"][0]),
    }
    return Incubation(summary, by_load, by_time)


def _hazard_per_u(model: LoadModel, u: Array) -> Array:
    return model.mortality(u) * model.load(u)


def _last_log_load(model: LoadModel) -> float | None:
    """Return ln(i_d/i⁻). Whoever reaches `max_load` is removed there."""
    target = -math.log(model.settings.survival_threshold)

    def shortfall(end: float) -> float:
        return target - integral(lambda u: _hazard_per_u(model, u), model.panels, end)

    if (missing := shortfall(model.length)) <= 0:
        return find_root(shortfall, 0, model.length, 1e-13)
    if not model.open_end:
        return model.length
    final = float(_hazard_per_u(model, np.array(model.length)))
    return model.length + math.log1p(missing / final) if final > 0 else None


def _typical_life(model: LoadModel, grid: Grid, over_time: Array) -> float:
    """Return the u by which 99% of those who start at the least load are gone."""
    return float(min(np.interp(math.log(100), over_time, grid.edges), model.length))


def _alive(model: LoadModel, grid: Grid, over_time: Array, cases: Array, times: Array) -> Array:
    starts = grid.centres[cases > 0]
    reached = starts + model.speed * times[:, None]
    beyond = np.maximum(reached - model.length, 0) / model.speed
    hazard = np.interp(reached, grid.edges, over_time) - np.interp(starts, grid.edges, over_time)
    alive = np.exp(-hazard - beyond * model.mortality(np.array(model.length)))
    return np.asarray((alive * (model.open_end | (beyond == 0))) @ cases[cases > 0] / cases.sum())
