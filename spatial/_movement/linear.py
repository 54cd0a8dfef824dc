"""A step of one compartment by a linear operator, with its fixed values and inflows."""

from abc import abstractmethod
from typing import Any

import numpy as np

from spatial._movement.boundaries import Boundaries
from spatial._movement.interface import NET_INFLOW, Array, Interval, Movement
from spatial._movement.networks.propagator import AllLinks, Operator


class LinearMovement(Movement):
    """Attributes:
    takes_rates: Whether an `Unsplit` step may give it `rates`.
    """

    takes_rates = True
    _boundaries: Boundaries
    # Whether the operator itself takes people over the border.
    _has_exits = False
    # Whether steps and rates seldom change, so that methods can be chosen for their very values.
    _is_gradual = False

    @abstractmethod
    def operator(self, time: float, transposed: bool = False) -> tuple[Operator, float]:
        """Return the operator at a time, and a factor to multiply it by. Collective."""

    def advance(self, state: Array, interval: Interval, rates: Array | None = None) -> list[bool]:
        """Return, for each row, whether the propagator fell back on its positive method.

        Args:
            rates: A further du/dt for each of the state's rows, of either sign. With it, fixed
                values move on through the step, and the result may be negative.
        """
        operator, factor = self.operator(interval.middle)
        inflow, first = self._boundaries.source(interval.middle), state[self.rows[0]]
        sources = [inflow for _ in self.rows]
        if rates is not None:
            sources = [rates[row] + (0 if inflow is None else inflow) for row in self.rows]
        counts_change = bool(self.held) or self._has_exits
        if counts_change:
            for row in self.rows:
                state[NET_INFLOW] -= state[row]
                if rates is not None:
                    state[NET_INFLOW] -= interval.length * rates[row]
            if rates is None:
                self._boundaries.set_fixed_values(first, interval.middle)
            else:
                self._boundaries.ramp_fixed_values(first, sources[0], interval)
        elif inflow is not None:
            state[NET_INFLOW] += interval.length * inflow
        propagator = operator.propagator(
            interval.method_length * factor, sources[0] is not None, self._is_gradual
        )
        fell_back = [
            propagator.advance(
                state[row], interval.length * factor, None if source is None else source / factor
            )
            for row, source in zip(self.rows, sources, strict=True)
        ]
        for row in self.rows if counts_change else ():
            state[NET_INFLOW] += state[row]
        return fell_back

    def transpose(
        self, gradient: Array, before: Array, interval: Interval, choice: Any, fed: bool = False
    ) -> None:
        """`fed` says that `advance` was given `rates`."""
        operator, factor = self.operator(interval.middle, transposed=True)
        has_source, held = fed or self._boundaries.has_inflow, self._boundaries.held
        propagator = operator.propagator(
            interval.method_length * factor, has_source, self._is_gradual
        )
        for row, fell_back in zip(self.rows, choice, strict=True):
            if held is not None:
                gradient[row, held] = 0
            propagator.transpose(gradient[row], interval.length * factor, fell_back)
            if held is not None:
                gradient[row, held] = 0

    def transpose_rates(self, gradient: Array, interval: Interval, choice: Any) -> Array:
        """From the gradient after an `advance`, return that by the `rates` of its own rows."""
        operator, factor = self.operator(interval.middle, transposed=True)
        propagator = operator.propagator(interval.method_length * factor, True)
        assert isinstance(propagator, AllLinks)
        sources = gradient[self.rows] / factor
        if self._boundaries.held is not None:
            sources[:, self._boundaries.held] = 0
        return np.array(
            [
                propagator.of_source(source, interval.length * factor, fell_back)
                for source, fell_back in zip(sources, choice, strict=True)
            ]
        )

    def hold(self, state: Array, time: float) -> None:
        self._boundaries.hold(state, self.rows[0], time)
