"""Towns or zones as wholes: their people, their centres, and where in them visitors go."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from epifield._errors import InputError
from spatial._domain.placed_model import PlacedModel
from spatial._domain.weights import rows_of_entries, with_entries

Array = NDArray[np.float64]


class Places:
    """The towns or the zones, with the people that one population has there at the start.

    Building it does not communicate, and each property is collective at first.

    Args:
        travelling: Whether a town is all who travel with it, and not only its disc.
    """

    def __init__(
        self, placed: PlacedModel, kind: str, population: str, where: str, travelling: bool = False
    ) -> None:
        self._domain = domain = placed.domain
        self.kind, self.finder = kind, placed.nodes.finder(kind)
        self.names = self.finder.names
        if not self.names:
            remedy = "mesh.towns" if kind == "town" else "mesh.zones or mesh.districts"
            raise InputError(f"{where}: the mesh has no {kind}s. Set {remedy}.")
        self._travelling = travelling
        self._people_shares = placed.start.shares[population]
        owner = placed.model.system.population_of
        self._density = np.zeros(domain.size)
        for name, density in placed.start.densities.items():
            if owner(name).name == population:
                self._density += density

    @cached_property
    def shares(self) -> sparse.csr_array:
        """Each place's share of the people at each of this rank's nodes, (places, nodes).

        All the matrices here have its pattern.
        """
        if self.kind == "zone":
            return self._domain.parts.by_zone(self._people_shares)
        return self._ground

    @cached_property
    def _ground(self) -> sparse.csr_array:
        if self.kind == "town" and self._travelling:
            return self._domain.townspeople
        return self._domain.nodes.shares(self.kind, by_area=True)

    @cached_property
    def people(self) -> Array:
        return self._domain.ranks.sum(self.shares @ (self._domain.mass * self._density))

    @cached_property
    def areas(self) -> Array:
        return self._domain.ranks.sum(self._ground @ self._domain.mass)

    @cached_property
    def spread(self) -> sparse.csr_array:
        """The density of one arrival in each place: as its people's, or even if it has none."""
        per_person = _inverse(self.people)
        per_area = np.where(self.people > 0, 0, _inverse(self.areas))
        place, node = rows_of_entries(self.shares), self.shares.indices
        among_people = per_person[place] * (self.shares.data * self._density[node])
        return with_entries(self.shares, among_people + per_area[place] * self._ground.data)

    def by_node(self, matrix: sparse.csr_array) -> sparse.csc_array:
        """Return the transpose of `shares` or of `spread`."""
        pattern = self._domain.once((Places, self.kind, self._travelling), matrix.transpose)
        return with_entries(pattern, matrix.data)

    @cached_property
    def centres(self) -> Array:
        """A town's own point, or the mean position of a zone's people."""
        domain = self._domain
        if self.kind == "town":
            return np.array([[town.x, town.y] for town in domain.stored.towns])
        return domain.ranks.sum(self.spread @ (domain.mass[:, None] * domain.points))


def _inverse(values: Array) -> Array:
    return np.divide(1, values, np.zeros_like(values), where=values > 0)
