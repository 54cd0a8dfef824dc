"""Diffusion along lines of the mesh, such as roads.

The state holds such a compartment per km², like any other, but it is its density per km that
diffuses. So each method converts to that and back.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from spatial._domain.domain import Domain, Lines
from spatial._domain.placed_model import PlacedModel
from spatial._movement.diffusion import Diffusion
from spatial._movement.interface import Array, Block, Interval
from spatial._movement.networks.network import Network
from spatial._movement.zone_borders import across_zone_borders

# isort: split
from petsc4py import PETSc


class LineDiffusion(Diffusion):
    def __init__(self, placed: PlacedModel, compartment: str) -> None:
        assert placed.lines
        self._lines, mobility = placed.lines, placed.model.mobilities[compartment]
        diffusivity = placed.at_nodes.checked(mobility.entries[0], mobility.where, True)
        super().__init__(placed, compartment, [diffusivity], placed.lines)

    def advance(self, state: Array, interval: Interval, rates: Array | None = None) -> list[bool]:
        state[self.rows] *= self._lines.inverse
        per_km = None if rates is None else rates * self._lines.inverse
        fell_back = super().advance(state, interval, per_km)
        state[self.rows] *= self._lines.ratio
        return fell_back

    def transpose(
        self, gradient: Array, before: Array, interval: Interval, choice: Any, fed: bool = False
    ) -> None:
        # A gradient is per person, so its unit needs no converting.
        super().transpose(gradient, before, interval, choice, fed)
        gradient[self.rows] *= self._lines.ratio > 0

    def transpose_rates(self, gradient: Array, interval: Interval, choice: Any) -> Array:
        return super().transpose_rates(gradient, interval, choice) * (self._lines.ratio > 0)

    def add_rate(self, change: Array, state: Array, time: float) -> None:
        per_km = np.zeros_like(change)
        super().add_rate(per_km, state * self._lines.inverse, time)
        change += per_km * self._lines.ratio

    def linear_part(self, state: Array, time: float) -> Iterator[Block]:
        ratio, inverse = self._lines.ratio, self._lines.inverse
        for block in super().linear_part(state, time):
            scale = ratio[block.links.rows] * block.links.at_columns(inverse)
            yield block._replace(entries=block.entries * scale)

    def _assemble(self, diffusivities: list[Any]) -> tuple[Network, None]:
        return line_network(self._domain, self._lines, diffusivities[0]), None


def line_network(domain: Domain, lines: Lines, diffusivity: Any) -> Network:
    """Link the ends of each edge with the weight D / length, as P1 elements do."""
    edges = lines.edges
    ids, ends = np.unique(edges, return_inverse=True)
    local = domain.local_index(ids)
    owned = local >= 0
    known = np.zeros((2, len(ids)))
    known[0, owned] = domain.first_row + local[owned]
    known[1, owned] = np.broadcast_to(diffusivity, domain.size)[local[owned]]
    number, at_ends = domain.ranks.max(known)
    ends = ends.reshape(edges.shape)
    weights = np.tile(at_ends[ends].mean(axis=1) / domain.facet_sizes(edges), 2)
    rows, columns = local[ends.T.ravel()], number[ends[:, ::-1].T.ravel()].astype(PETSc.IntType)
    links = np.flatnonzero(rows >= 0)
    links = links[np.lexsort((columns[links], rows[links]))]
    length = domain.facet_mass(edges)
    mass = np.where(length > 0, length, 1.0)
    network = Network(mass, rows[links], columns[links], weights[links], domain.ranks)
    return across_zone_borders(domain, network, lines)
