"""The age model on polynomial cells, and its linearisations."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from structured._age.model import AgeModel
from structured._transport.galerkin import Space, diagonal
from structured._transport.renewal import Renewal
from structured._types import Array


class Equations:
    """A state is the array (3, nodes) of S, I and L."""

    def __init__(self, model: AgeModel, space: Space) -> None:
        self.space, self.demography = space, model.demography(space)
        ages, mortality = space.nodes, self.demography.mortality
        loss, back = model.loss_from_care(ages), model.return_rate(ages)
        in_care = space.decay(mortality + model.disease_mortality(ages) + loss)
        lost = space.decay(mortality + model.lost_disease_mortality(ages) + back)
        self.progression = sparse.block_array(
            [[in_care, diagonal(back)], [diagonal(loss), lost]], format="csc"
        )
        self.infected_births = self.demography.births * model.vertical(ages)
        self.left, self.right = model.kernel.on_space(space)

    def force(self, infectious: Array) -> Array:
        return self.left @ (self.right @ infectious)

    def newborns(self, state: Array) -> Array:
        """Return the uninfected and the infected births."""
        infected = self.infected_births @ (state[1] + state[2])
        return np.array([self.demography.births @ state.sum(axis=0) - infected, infected])

    def under_force(self, force: Array) -> Array:
        """Return the steady states, along a last axis, that a fixed λ makes of three sources.

        The sources are one uninfected birth, one infected birth, and the recruitment.
        """
        inlet, none = self.space.inlet, np.zeros(self.space.size)
        exits = splu(-self.space.decay(self.demography.mortality + force))
        susceptible = exits.solve(np.column_stack([inlet, none, self.demography.recruitment]))
        cases = force[:, None] * susceptible
        cases[:, 1] = inlet
        infected = self._progress.solve(np.vstack([cases, np.zeros_like(cases)]))
        return np.vstack([susceptible, infected]).reshape(3, self.space.size, 3)

    def residual(self, state: Array) -> Array:
        """Return ∂state/∂t."""
        force = self.force(state[1] + state[2])
        change = np.empty_like(state)
        change[0] = self.space.transport @ state[0] + self.demography.recruitment
        change[0] -= (self.demography.mortality + force) * state[0]
        change[1:] = (self.progression @ state[1:].ravel()).reshape(2, -1)
        change[1] += force * state[0]
        change[:2] += np.outer(self.newborns(state), self.space.inlet)
        return change

    def invasion(self, susceptible: Array) -> Renewal:
        """Linearise I and L. The first kind of offspring is by birth, the others by contact."""
        spread = np.column_stack([self.space.inlet, susceptible[:, None] * self.left])
        gather = np.tile(np.vstack([self.infected_births, self.right]), 2)
        return Renewal(self.space, self.progression, np.vstack([spread, 0 * spread]), gather)

    def linearisation(self, state: Array) -> Renewal:
        size, births = self.space.size, self.demography.births
        force, invasion = self.force(state[1] + state[2]), self.invasion(state[0])
        transport = sparse.block_array(
            [
                [self.space.decay(self.demography.mortality + force), None],
                [sparse.diags_array(force, shape=(2 * size, size)), self.progression],
            ],
            format="csc",
        )
        taken = -invasion.spread[:size]
        taken[:, 0] = 0
        spread = np.column_stack(
            [np.pad(self.space.inlet, (0, 2 * size)), np.vstack([taken, invasion.spread])]
        )
        uninfected = np.concatenate([births, np.tile(births - self.infected_births, 2)])
        gather = np.vstack([uninfected, np.pad(invasion.gather, ((0, 0), (size, 0)))])
        return Renewal(self.space, transport, spread, gather)

    @cached_property
    def _progress(self) -> Any:
        return splu(-self.progression)
