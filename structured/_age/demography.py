"""The population without the disease."""

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import splu

from structured._transport.galerkin import Space
from structured._transport.renewal import Renewal
from structured._types import Array, Profile


class Demography:
    """∂S/∂t + ∂S/∂a = Λ − μS, with S(t, 0) = ∫f·S da."""

    def __init__(
        self, space: Space, mortality: Profile, fertility: Profile, recruitment: Profile
    ) -> None:
        self.space = space
        self.mortality, self.recruitment = mortality(space.nodes), recruitment(space.nodes)
        self.births = fertility(space.nodes) * space.weights
        self._transport = space.decay(self.mortality)
        solve = splu(-self._transport).solve
        self.survival, self.recruits = solve(space.inlet), solve(self.recruitment)
        self.net_reproduction = float(self.births @ self.survival)

    @cached_property
    def stationary(self) -> Array | None:
        """The steady S, which exists if ∫f·l < 1."""
        if self.net_reproduction >= 1 - 1e-12:
            return None
        newborns = self.births @ self.recruits / (1 - self.net_reproduction)
        return np.asarray(newborns * self.survival + self.recruits)

    def growth_rate(self) -> float | None:
        """Solve Lotka's equation, ∫f·l·exp(−ra) da = 1."""
        renewal = Renewal(self.space, self._transport, self.space.inlet[:, None], self.births[None])
        return renewal.growth_rate(1 / self.space.edges[-1])
