"""The scheme of the age model: age in step with time, and second order."""

import numpy as np

from epifield._model.calendar import whole_count
from structured._age.model import AgeModel
from structured._model import Frame, Ledger
from structured._transport.cohorts import Cohorts, cells_to_cohorts, cohort_rates
from structured._transport.grid import Grid
from structured._types import Array


class AgeCharacteristics:
    """Freezes λ and the births at the mean of their old and predicted values.

    Within a cohort S then has an exact solution, and those it loses to infection enter I.
    """

    def __init__(self, model: AgeModel, step: float) -> None:
        cells = max(2, whole_count(model.max_age / step))
        self.step = step = model.max_age / cells
        self.edges = np.linspace(0, model.max_age, cells + 1)
        grid = Grid(self.edges, model.panels)
        mortality, in_care, when_lost, loss, back = (
            cohort_rates(grid, rate, open_end=False)
            for rate in (
                model.mortality,
                model.disease_mortality,
                model.lost_disease_mortality,
                model.loss_from_care,
                model.return_rate,
            )
        )
        deaths = np.array([mortality + in_care, mortality + when_lost])
        generator = np.array([[-deaths[0] - loss, back], [loss, -deaths[1] - back]])
        self._cohorts = Cohorts(generator, step, open_end=False)
        self._deaths, self._deaths_of_new = self._cohorts.events(deaths)
        # Never quite zero, so that shares of the total hazard are defined.
        self._hazard = step * mortality + 1e-200
        self._recruits = step * grid.hat_integrals(model.recruitment)
        self._recruited = float(self._recruits.sum())
        self._fertility = grid.means(model.fertility)
        self._to_infected = grid.means(lambda a: model.fertility(a) * model.vertical(a))
        self._to_uninfected = grid.means(lambda a: model.fertility(a) * (1 - model.vertical(a)))
        self._kernel = model.kernel.on_grid(grid)
        initial = np.array([grid.integrals(model.initial[name]) for name in model.compartments])
        self._susceptible, self._infected = initial[0], initial[1:]
        self._pressures = self._exerted(self._susceptible, self._infected)
        self.ledger = Ledger(self.population(), initial.min())

    def advance(self, time: float) -> None:
        carried = self._cohorts.carry(self._infected)
        susceptible, cases, _ = self._susceptible_step(*self._pressures)
        infected = carried + self._cohorts.deposit(cases)
        old, new = self._pressures, self._exerted(susceptible[:-1], infected[:, :-1])
        force, uninfected, born_infected = (old[0] + new[0]) / 2, old[1] + new[1], old[2] + new[2]
        susceptible, cases, deaths = self._susceptible_step(
            force, uninfected / 2, born_infected / 2
        )
        deaths += float(
            self._deaths_of_new @ cases + np.einsum("ij,ij", self._deaths, self._infected)
        )
        carried += self._cohorts.deposit(cases)
        self._infected, outflow = self._cohorts.settle(carried)
        self._susceptible = susceptible[:-1]
        self._pressures = self._exerted(self._susceptible, self._infected)
        arrivals = self._recruited + self.step * (uninfected + born_infected) / 2
        self.ledger.record(arrivals, deaths, outflow + float(susceptible[-1]), float(cases.sum()))
        self.ledger.minimum = min(self.ledger.minimum, susceptible.min(), carried.min())

    def population(self) -> float:
        return float(self._susceptible.sum() + self._infected.sum())

    def observe(self, time: float) -> Frame:
        force, uninfected, infected = self._pressures
        people = dict(zip("SIL", np.vstack([self._susceptible, self._infected]), strict=True))
        columns = {name: float(cells.sum()) for name, cells in people.items()}
        columns["incidence"] = float(force @ self._susceptible) + infected
        newborns = {"uninfected_newborns": uninfected, "infected_newborns": infected}
        return Frame(columns | self.ledger.columns() | newborns, people)

    def _exerted(self, susceptible: Array, infected: Array) -> tuple[Array, float, float]:
        """Return λ on each cell, and the uninfected and infected births per unit of time."""
        infectious = infected[0] + infected[1]
        uninfected = self._fertility @ susceptible + self._to_uninfected @ infectious
        return self._kernel(infectious), float(uninfected), float(self._to_infected @ infectious)

    def _susceptible_step(
        self, force: Array, uninfected: float, born_infected: float
    ) -> tuple[Array, Array, float]:
        """Return by cohort the susceptible who remain and the new cases, and the deaths."""
        infection = self.step * cells_to_cohorts(force)
        hazard = infection + self._hazard
        leaving = -np.expm1(-hazard)
        people = self._recruits.copy()
        people[0] += self.step * uninfected
        removed = people * (1 - leaving / hazard)
        removed[1:] += leaving[1:] * self._susceptible
        people[1:] += self._susceptible
        people -= removed
        removed /= hazard
        cases = removed * infection
        cases[0] += self.step * born_infected
        return people, cases, float(removed @ self._hazard)
