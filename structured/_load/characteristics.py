"""The default scheme: cells of width ν·Δt in log load, and second order in time."""

import numpy as np

from epifield._model.calendar import whole_count
from structured._load.model import LoadModel
from structured._load.stepper import LoadStepper
from structured._transport.cohorts import Cohorts, cohort_rates
from structured._transport.exponentials import phi_of_number
from structured._transport.grid import Grid
from structured._types import Array


class LoadCharacteristics(LoadStepper):
    """Freezes λ and α at the mean of their old and predicted values, and is otherwise exact."""

    def __init__(self, model: LoadModel, step: float) -> None:
        step = min(step, model.transit_time / 2)
        cells = whole_count(model.transit_time / step)
        if model.open_end:
            cells += 1
        else:
            step = model.transit_time / cells
        grid = Grid(np.linspace(0, model.speed * step * cells, cells + 1), model.panels)

        def held(u: Array) -> Array:
            return np.minimum(u, model.length)

        super().__init__(model, grid, step, grid.means(lambda u: model.transmission(held(u))))
        self._mortality = cohort_rates(grid, lambda u: model.mortality(held(u)), model.open_end)
        self._presence = cohort_rates(grid, np.ones_like, model.open_end)
        self._spread = grid.hat_integrals(model.initial_load)
        self._spread /= self._spread.sum()
        # β in the cell that each cohort reaches.
        last = self._transmission[-1] if model.open_end else 0.0
        self._reached = np.append(self._transmission, last)
        self._prepare(self._host.birth(step / 2))

    def advance(self, time: float) -> None:
        host, step, middle = self._host, self.step, time + self.step / 2
        span = time, time + step
        influx, birth = host.influx(middle, span), host.birth(middle, span)
        mortality = host.mortality(middle, span)
        if birth != self._birth:
            self._prepare(birth)
        start, gain = self._susceptible, self._model.gain

        def susceptible(force: float, contamination: float) -> tuple[float, float]:
            """Return S at the end of the step, and ∫S dt."""
            zeroth, first, second = phi_of_number(
                step * (birth - mortality - contamination - force)
            )
            entered = influx * step
            return zeroth * start + first * entered, step * (first * start + second * entered)

        cohorts = self._cohorts.carry(self._infected[None])
        contamination = host.contamination(middle, start, span)
        end, exposure = susceptible(self._force, contamination)
        predicted = float(self._reached @ cohorts[0]) + exposure * (
            self._force * self._force_per_case + gain * contamination * self._force_per_entrant
        )
        force = (self._force + predicted) / 2
        contamination = host.contamination(middle, (start + end) / 2, span)
        end, exposure = susceptible(force, contamination)

        cases, entrants = force * exposure, gain * contamination * exposure
        cohorts += cases * self._per_case
        cohorts[0, 0] += entrants * self._per_entrant
        deaths, person_time = (
            self._events @ self._infected
            + cases * self._case_events
            + entrants * self._entrant_events
        ).tolist()
        infected, outflow = self._cohorts.settle(cohorts)
        self._accept(end, infected[0])
        unconserved = entrants - contamination * exposure
        arrivals = influx * step + birth * (exposure + person_time) + unconserved
        self.ledger.record(arrivals, deaths + mortality * exposure, outflow, cases + entrants)

    def _prepare(self, birth: float) -> None:
        self._birth = birth
        growth = birth * self._presence - self._mortality
        self._cohorts = Cohorts(growth[None, None], self.step, self._model.open_end)
        self._per_case = self._cohorts.deposit(self._spread)
        self._per_entrant = float(self._cohorts.deposit(np.ones_like(self._spread))[0, 0])
        self._force_per_case = float(self._reached @ self._per_case[0])
        self._force_per_entrant = float(self._reached[0]) * self._per_entrant
        events = [self._cohorts.events(rate[None]) for rate in (self._mortality, self._presence)]
        self._events = np.vstack([present for present, _ in events])
        self._case_events = np.array([entering @ self._spread for _, entering in events])
        self._entrant_events = np.array([entering[0] for _, entering in events])
