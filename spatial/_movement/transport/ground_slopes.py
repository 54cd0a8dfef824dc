"""From the derivatives by the arrays of some `Links` to those by parameters."""

import itertools

import numpy as np

from spatial._domain.domain import Domain
from spatial._domain.ledger import Ledger
from spatial._domain.placed_model import PlacedModel
from spatial._movement.area_diffusion import link_sides
from spatial._movement.interface import Array
from spatial._movement.transport.ground import Ground
from spatial._movement.transport.law import CROSSING, DIFFUSIVE, FACES
from spatial._movement.transport.links import Links, face_shapes
from spatial._movement.weight_slopes import WeightSlopes, before_joining, by_cell_tensor


class GroundSlopes(WeightSlopes):
    """Collective."""

    def __init__(self, placed: PlacedModel, ground: Ground, ledger: Ledger) -> None:
        super().__init__(placed, ground.mobility, ground.crossings, ledger, ground.lines is None)
        self._ground = ground

    def arrays_of(self, links: Links) -> list[str]:
        """Return those that depend on the parameters. A face depends on a tensor's shape alone."""
        names = [CROSSING] if self.in_barriers else []
        if self.in_tensor:
            names += [DIFFUSIVE] if self._mobility.kind == "scalar" else [DIFFUSIVE, *FACES]
        return [name for name in names if name in links.arrays]

    def credit(self, links: Links, by_array: dict[str, Array], time: float) -> None:
        ground, banks = self._ground, links
        diffusivities, permeabilities = ground.values(time)
        if links.crossed is not None:
            banks, found, is_open = links.crossed
            for name, by_link in list(by_array.items()):
                lookup = before_joining(links.network, by_link, found, is_open)
                if name == CROSSING:
                    self.credit_barriers(time, banks.network, permeabilities, lookup)
                else:
                    by_array[name] = lookup.on(banks.network)
        if not self.in_tensor:
            return
        domain = self._domain
        by_tensor = by_cell_tensor(domain, by_array[DIFFUSIVE] * (banks.network.weights >= 0))
        if by_faces := [by_array[name] for name in FACES if name in by_array]:
            sides = link_sides(domain, banks.network)
            by_tensor += _through_faces(domain, self.tensor(diffusivities), sides, by_faces)
        self.credit_tensor(time, diffusivities, by_tensor)


def _through_faces(domain: Domain, tensor: Array, sides: Array, by_faces: list[Array]) -> Array:
    """A face's component a is Σ_b W[D·(D⁻¹)_ab]·e_b."""
    shape, regular = face_shapes(tensor)
    inverse, size = np.linalg.inv(shape), domain.dimension
    by_shape, by_inverse = np.zeros((2, len(domain.cell_dofs), size, size))
    for axis, other in itertools.product(range(size), repeat=2):
        by_product = by_cell_tensor(domain, by_faces[axis] * sides[:, other])
        by_shape += by_product * inverse[..., axis, other, None, None]
        by_inverse[:, axis, other] = (by_product * shape).sum(axis=(1, 2))
    by_shape -= inverse @ by_inverse @ inverse
    trace = np.trace(tensor, axis1=-1, axis2=-2)[..., None, None]
    return by_shape * regular / np.where(regular, trace, 1)
