"""The scheme (4.1)–(4.3) of the 2014 paper: equal cells in load, implicit, first order."""

import numpy as np

from epifield._errors import InputError
from epifield._model.calendar import whole_count
from structured._load.model import LoadModel
from structured._load.stepper import LoadStepper
from structured._transport.grid import Grid
from structured._transport.upwind import Upwind
from structured._types import Array, Profile

MAX_CELLS = 2_000_000
_USUAL_CELLS = 2_000
_SETTLED = 1e-4


def upwind_edges(model: LoadModel) -> Array:
    """Return the loads between cells. An open end starts where the rates have settled."""
    length = min(model.length, model.reach_of_rates(_SETTLED)) if model.open_end else model.length
    span = float(model.load(length)) - model.min_load
    step = model.settings.step or span / _USUAL_CELLS
    if span / step > MAX_CELLS:
        raise InputError(
            f"{model.parameters.label}: load.step = {step:g} needs {span / step:.3g} cells; the "
            f"limit is {MAX_CELLS:,}. Raise it, or lower parameters.max_load."
        )
    cells = max(2, whole_count(span / step))
    return model.min_load + span / cells * np.arange(cells + 1 + model.open_end)


class LoadUpwind(LoadStepper):
    """Births, which the paper does not have, are explicit so that every step stays positive."""

    def __init__(self, model: LoadModel, step: float) -> None:
        loads = upwind_edges(model)
        grid = Grid(np.log(loads / model.min_load), model.panels)

        def mean_over_load(rate: Profile) -> Array:
            weighted = grid.integrals(lambda u: rate(np.minimum(u, model.length)) * np.exp(u))
            return weighted / grid.integrals(np.exp)

        super().__init__(model, grid, step, mean_over_load(model.transmission))
        self._loss = step * mean_over_load(model.mortality)
        spread = grid.integrals(model.initial_load)
        self._spread = np.trim_zeros(spread / spread.sum(), "b")
        courant = step * model.speed * loads[1:] / np.diff(loads)
        if model.open_end:
            courant[-1] = 0
        self._upwind = Upwind(courant, self._loss)

    def advance(self, time: float) -> None:
        host, step, end = self._host, self.step, time + self.step
        span = time, end
        arrivals, mortality = host.influx(end, span) * step, host.mortality(end, span)
        contamination = host.contamination(end, self._susceptible, span)
        infected, births = self._infected, 0.0
        if birth := host.birth(time, span) * step:
            arrivals += birth * self._susceptible
            births = birth * float(infected.sum())
            infected *= 1 + birth
        susceptible = (self._susceptible + arrivals) / (
            1 + step * (mortality + contamination + self._force)
        )
        cases, contaminated = step * self._force * susceptible, step * contamination * susceptible
        entrants = self._model.gain * contaminated
        infected[: len(self._spread)] += cases * self._spread
        infected[0] += entrants
        infected, outflow = self._upwind.solve(infected)
        self._accept(susceptible, infected)
        deaths = step * mortality * susceptible + float(self._loss @ infected)
        arrivals += births + (entrants - contaminated)
        self.ledger.record(arrivals, deaths, outflow, cases + entrants)
