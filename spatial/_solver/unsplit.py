"""A step for models with a fixed boundary value, beside which splitting loses its second order.

There the reactions and diffusion nearly cancel, so each alone strays far from the solution. This
step gives diffusion the reactions' rate as a source, and then corrects for that rate's change:

    v = u diffused for h, with the source R(u)        next u = v + h/2·(R(v) − R(u))

It is of second order up to the boundary, and leaves a steady state exactly as it is. It is explicit
in the reactions, so it declines a step that is long against them or would turn a density negative.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Self

from spatial._movement.interface import Array, Interval, Movement
from spatial._movement.linear import LinearMovement
from spatial._parallel.ranks import Ranks
from spatial._solver.reactions import Reactions
from spatial._solver.splitting import StepRecord

# Heun's method is stable while a rate times the step is below 2.
_STABLE = 1.9137
# Room for the rates to rise before the step is chosen again.
_MARGIN = 0.8


class Unsplit:
    """Args:
    rows_shown: For each diffusion, how many of the state's rows it is given.
    """

    def __init__(
        self, rows_shown: Mapping[LinearMovement, int], reactions: Reactions, ranks: Ranks
    ) -> None:
        self._rows_shown, self._reactions, self._ranks = rows_shown, reactions, ranks

    @classmethod
    def where_needed(
        cls, rows_shown: Mapping[Movement, int], reactions: Reactions, ranks: Ranks
    ) -> Self | None:
        """Return None without a fixed value, or if any movement cannot take a source."""
        diffusions = {
            movement: rows
            for movement, rows in rows_shown.items()
            if isinstance(movement, LinearMovement) and movement.takes_rates
        }
        needed = any(movement.held for movement in diffusions)
        if needed and len(diffusions) == len(rows_shown):
            return cls(diffusions, reactions, ranks)
        return None

    def longest_step(self, state: Array, time: float) -> float:
        """Return the longest step that it should be asked for at a state. Collective."""
        fastest = float(self._ranks.max(self._reactions.net_rates(state, time)[1]))
        return _MARGIN * _STABLE / fastest if fastest else math.inf

    def step(self, state: Array, whole: Interval, record: StepRecord | None) -> bool:
        """Advance in place, or else leave the state as it is and return False. Collective."""
        first_rate, fastest = self._reactions.net_rates(state, whole.middle)
        if self._ranks.max(fastest) * whole.length > _STABLE:
            return False
        moved = state + whole.length * first_rate
        moves = []
        for diffusion, shown in self._rows_shown.items():
            moved[diffusion.rows] = state[diffusion.rows]
            choice = diffusion.advance(moved[:shown], whole, first_rate)
            moves.append((diffusion, state[:0], whole, choice))
        last_rate, fastest = self._reactions.net_rates(moved, whole.middle)
        result = moved + whole.length / 2 * (last_rate - first_rate)
        for diffusion, shown in self._rows_shown.items():
            diffusion.hold(result[:shown], whole.start + whole.length)
        compartments = self._reactions.compartments
        is_sound = fastest * whole.length <= _STABLE and (result[:compartments] >= 0).all()
        if self._ranks.max(not is_sound):
            return False
        if record is not None:
            record.states[:2] = state[:compartments], moved[:compartments]
            record.moves, record.unsplit = list(moves), whole
        state[:] = result
        return True

    def transpose(
        self, reactions: Reactions, record: StepRecord, gradient: Array, by_term: Array
    ) -> None:
        """Carry a gradient, which is 0 at the held nodes, back over a step that was taken."""
        whole, (before, moved) = record.unsplit, record.states[:2]
        assert whole is not None
        by_last_rate = whole.length / 2 * gradient
        reactions.transpose_net_rates(moved, whole.middle, by_last_rate, gradient, by_term)
        by_first_rate = whole.length * gradient
        choices: Sequence[list[bool]] = [choice for *_, choice in record.moves]
        for diffusion, choice in zip(self._rows_shown, choices, strict=True):
            by_first_rate[diffusion.rows] = diffusion.transpose_rates(gradient, whole, choice)
            diffusion.transpose(gradient, before, whole, choice, fed=True)
        by_first_rate -= by_last_rate
        reactions.transpose_net_rates(before, whole.middle, by_first_rate, gradient, by_term)
