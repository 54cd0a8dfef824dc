"""What leaves and enters at the border, as quantities at the nodes.

In a unit of time a node loses its loss times u people, and gains its source per km². Nothing here
communicates.
"""

import numpy as np

from epifield._errors import InputError
from epifield._formula import Formula
from spatial._domain.domain import Domain
from spatial._domain.placed_model import PlacedModel
from spatial._movement.interface import Array
from spatial._scenario.transport import SPEED, Exit, Quantity, Transport


class Border:
    """Attributes:
    losses, sources: The terms of those two sums.
    arrays: The geometry that their formulas name.
    """

    def __init__(self, placed: PlacedModel, compartment: str, to_outlet: Array | None) -> None:
        self._domain, self._to_outlet = placed.domain, to_outlet
        self._lines = placed.lines if compartment in placed.model.system.on_lines else None
        self._transport: Transport = placed.model.transports[compartment]
        self.arrays: dict[str, Array] = {}
        self.losses = [loss for way in self._transport.exits for loss in self._losses(way)]
        self.sources = [
            Quantity(self._times(self._ratio(item.tag), item.formula), item.where, True)
            for item in placed.model.conditions
            if item.compartment == compartment and not item.fixed
        ]

    def _losses(self, way: Exit) -> list[Quantity]:
        domain = self._domain
        if self._lines is not None:
            on_tag, normals, downstream = self._line_ends(way)
        else:
            on_tag, downstream = self._ratio(way.tag) * domain.mass, np.zeros(0)
            normals = domain.once((_normals, way.tag), lambda: _normals(domain, way.tag))
        losses = []
        if way.permeability is not None:
            formula = self._times(on_tag, way.permeability.formula)
            losses.append(way.permeability._replace(formula=formula))
        if way.outflow:
            velocity, speed = self._transport.velocity, self._transport.quantities.get(SPEED)
            for normal in normals:
                terms = [self._named(n) * v.formula for n, v in zip(normal, velocity, strict=False)]
                if speed is not None:
                    terms.append(self._named(downstream) * speed.formula)
                outwards = Formula.call("max", Formula.total(terms), 0)
                losses.append(Quantity(outwards, (speed or velocity[0]).where))
        return losses

    def _line_ends(self, way: Exit) -> tuple[Array, Array, Array]:
        """Return, for the ends that lie on a tag: 1, their heading, and 1 or −1 if a stream leaves
        or enters there. Each is in the units of the state."""
        domain, lines = self._domain, self._lines
        assert lines is not None
        points = domain.stored.array("points")
        both_ways = np.vstack([lines.edges, lines.edges[:, ::-1]])
        starts = domain.stored.originals(both_ways[:, 0])
        on_tag = np.isin(starts, domain.stored.originals(domain.facets(way.tag, "boundaries")))
        last = both_ways[(np.bincount(starts)[starts] == 1) & on_tag]
        if not len(last):
            raise InputError(f"{way.where}: no line ends on this part of the border.")
        nodes = domain.local_index(last[:, 0])
        last, nodes = last[nodes >= 0], nodes[nodes >= 0]
        ends, headings = np.zeros(domain.size), np.zeros((domain.dimension, domain.size))
        ends[nodes] = lines.inverse[nodes]
        headings[:, nodes] = (points[last[:, 0]] - points[last[:, 1]]).T / domain.facet_sizes(last)
        downstream = ends if self._to_outlet is None else np.where(self._to_outlet, -ends, ends)
        return ends, (ends * headings)[None], downstream

    def _ratio(self, tag: str) -> Array:
        return self._domain.lines(tag, "boundaries").ratio

    def _times(self, size: Array, formula: Formula) -> Formula:
        """A formula of the border need have no value away from it."""
        named = self._named(size)
        return Formula.call("where", named, named * formula, 0)

    def _named(self, array: Array) -> Formula:
        name = f"_border{len(self.arrays)}"
        self.arrays[name] = array
        return Formula.variable(name)


def _normals(domain: Domain, tag: str) -> Array:
    """Return ∮ φᵢ·n over each of a node's facets in a tag: (facets, dimension, nodes).

    They are kept apart, since at a corner the drift may leave by one and enter by another.
    """
    facets, points = domain.facets(tag, "boundaries"), domain.stored.array("points")
    cells, corners = domain.stored.array("cells"), domain.dimension
    beside = cells[np.isin(cells, facets).sum(axis=1) >= corners]
    turned = np.vstack([np.roll(beside, turn, axis=1) for turn in range(corners + 1)])
    _, label = np.unique(np.sort(np.vstack([facets, turned[:, 1:]])), return_inverse=True, axis=0)
    # Each row is now a cell's inner corner, and then its facet in the tag.
    turned = turned[np.isin(label[len(facets) :], label[: len(facets)]).ravel()]
    # The sum of the gradients of a facet's φᵢ is normal to it, and points out of the cell.
    outwards = np.linalg.inv(points[turned[:, 1:]] - points[turned[:, :1]]).sum(axis=2)
    sizes = domain.facet_sizes(turned[:, 1:]) / corners / np.linalg.norm(outwards, axis=1)
    normals = np.repeat(sizes[:, None] * outwards, corners, axis=0)
    order = np.argsort(turned[:, 1:].ravel(), stable=True)
    ids, normals = turned[:, 1:].ravel()[order], normals[order]
    place, nodes = np.arange(len(ids)) - np.searchsorted(ids, ids), domain.local_index(ids)
    by_place = np.zeros((place.max(initial=0) + 1, domain.dimension, domain.size))
    by_place[place[nodes >= 0], :, nodes[nodes >= 0]] = normals[nodes >= 0]
    return by_place
