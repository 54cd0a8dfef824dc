"""Contact at a distance at a front's leading edge.

A kernel with the reach ℓ along the front's direction multiplies exp(−λ·x) by 1/(1 − λ²·ℓ²).
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from epifield._formula import Formula
from spatial._scenario.contacts import written_out
from spatial._scenario.gathered import Kernel
from spatial._scenario.mobility import Mobility

if TYPE_CHECKING:
    from spatial._scenario.system import System


class Reaches:
    """Attributes:
    kernels: The squared reach of each kernel that the flows use, by the name of its factor.
    links_places: Whether travel or a total joins places however far apart they are.
    """

    def __init__(self, system: System) -> None:
        self._contacts = system.contacts
        self._totals = {
            total: Formula.total([Formula.variable(name) for name in system.summed_in(total)])
            for total in system.totals
        }
        routes = dict.fromkeys(system.gathered.known[name].route for name in system.fields)
        kernels = [route for route in routes if isinstance(route, Kernel)]
        self._factors = {kernel: f"_factor{number}" for number, kernel in enumerate(kernels)}
        self.kernels: dict[str, Mobility] = {
            name: kernel.squared_reach for kernel, name in self._factors.items()
        }
        migrates = not all(travel.commutes for travel in system.travels.values())
        self.links_places = migrates or len(kernels) < len(routes)

    def where_even(self, rate: Formula) -> Formula:
        """Return a rate in the compartments alone, for a state that is the same everywhere."""
        return written_out(rate, self._contacts).substitute(self._totals)

    def slope(self, rate: Formula, compartment: str) -> Formula:
        """Return a rate's slope by a compartment, with the kernels' factors in it by name."""
        slope = self.where_even(rate.substitute(self._totals).derivative(compartment))
        for name in sorted(rate.names & self._contacts.keys()):
            contact = self._contacts[name]
            factors = [
                weight * Formula.variable(self._factors[route])
                for weight, route in contact.routes
                if isinstance(route, Kernel) and route in self._factors
            ]
            through = Formula.total(factors) * self.slope(contact.of, compartment)
            slope += self.where_even(rate.derivative(name)) * through
        return slope
