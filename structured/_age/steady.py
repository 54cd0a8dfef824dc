"""R₀, growth rates and equilibria of the age model."""

from dataclasses import replace

import numpy as np

from epifield._errors import RunError
from structured._age.endemic import find_endemic
from structured._age.equations import Equations
from structured._age.model import AgeModel
from structured._model import Equilibrium, Findings
from structured._transport.galerkin import Space
from structured._transport.renewal import perron
from structured._types import Array

# The unknowns beyond which cells are not halved again: with a kernel of products, and a dense one.
_MOST_UNKNOWNS, _MOST_UNKNOWNS_DENSE = 2_000, 350


class AgeSteady:
    def __init__(self, model: AgeModel, level: int, order: int) -> None:
        self._space = Space(model.panels, level, order)
        most = _MOST_UNKNOWNS if model.kernel.products else _MOST_UNKNOWNS_DENSE
        self.can_refine = self._space.size < most
        self._equations = Equations(model, self._space)
        self._demography = self._equations.demography

    def reproduction_number(self) -> float | None:
        stationary = self._demography.stationary
        return None if stationary is None else self._next_generation(stationary)[0]

    def findings(self) -> Findings:
        found, demography = Findings(), self._demography
        none = np.zeros(self._space.size)
        vertical = float(self._equations.invasion(none).offspring()[0, 0])
        if (stationary := demography.stationary) is None:
            reason = (
                f"each newborn has ∫f·l = {demography.net_reproduction:.4g} ≥ 1 children, so "
                "without the disease the population has no steady size"
            )
            found.absent(reason, "R0", "growth_rate", "disease_free")
            if not demography.recruitment.any():
                found.equilibria.append(self._equilibrium("extinct", np.array([none] * 3)))
            self._add_endemic(found, vertical, self._equations.force(demography.survival))
        else:
            number, force = self._next_generation(stationary)
            invasion = self._equations.invasion(stationary)
            rate = invasion.growth_rate(1 / self._space.edges[-1])
            found.values |= {"R0": number, "growth_rate": rate}
            if rate is None:
                found.absent(invasion.why_no_growth_rate(), "growth_rate")
            state = np.array([stationary, none, none])
            found.equilibria.append(
                replace(self._equilibrium("disease-free", state), growth_rate=rate)
            )
            if number > 1:
                self._add_endemic(found, vertical, force)
            else:
                found.absent("R0 ≤ 1", "endemic")
        found.values |= {
            "vertical_reproduction": vertical,
            "net_reproduction": demography.net_reproduction,
            "population_growth_rate": demography.growth_rate(),
            "life_expectancy": float(self._space.weights @ demography.survival),
        }
        if found.values["population_growth_rate"] is None:
            found.absent("there are no births, or all but none", "population_growth_rate")
        return found

    def _next_generation(self, susceptible: Array) -> tuple[float, Array]:
        """Return R₀ and its λ: infections by contact, each with its line of infected children."""
        offspring = self._equations.invasion(susceptible).offspring()
        descendants = np.outer(offspring[1:, 0], offspring[0, 1:]) / (1 - offspring[0, 0])
        number, vector = perron(offspring[1:, 1:] + descendants)
        return number, self._equations.left @ vector

    def _add_endemic(self, found: Findings, vertical: float, force: Array) -> None:
        if vertical >= 1:
            reason = (
                f"vertical transmission sustains itself: each infected newborn has {vertical:.4g} "
                "≥ 1 infected children, so their number grows without any contact"
            )
            found.absent(reason, "endemic")
            found.why_not["R0"] += f"; and {reason}"
            return
        try:
            state = find_endemic(self._equations, force) if force.any() else None
        except RunError as error:
            found.absent(str(error), "endemic")
            return
        if state is not None:
            found.equilibria.append(self._equilibrium("endemic", state))
        elif self._demography.stationary is None:
            found.absent("no force of infection stops the population from growing", "endemic")
        else:
            found.absent("R0 is too near 1 to tell it from the disease-free state", "endemic")

    def _equilibrium(self, kind: str, state: Array) -> Equilibrium:
        space, equations = self._space, self._equations
        uninfected, infected = equations.newborns(state).tolist()
        by_contact = float((equations.force(state[1] + state[2]) * state[0]) @ space.weights)
        return Equilibrium(
            kind,
            dict(zip("SIL", (state @ space.weights).tolist(), strict=True)),
            lambda ages: {name: space.density(state[k], ages) for k, name in enumerate("SIL")},
            equations.linearisation(state),
            details={
                "incidence": by_contact + infected,
                "uninfected_newborns": uninfected,
                "infected_newborns": infected,
            },
        )
