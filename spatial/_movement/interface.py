"""What the solver, the adjoint and the analysis know of any kind of movement.

A state is an array (rows, nodes) of densities per km². A gradient has the same shape and is per
unit mass: J changes by Σᵢ mᵢ·gᵢ·δuᵢ. So where a step is u → B·u, its transpose is M⁻¹·Bᵀ·M.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epifield._formula import Formula
from spatial._domain.coefficient import Coefficient
from spatial._domain.course import Window
from spatial._domain.ledger import Ledger
from spatial._movement.gathering import Gathering
from spatial._movement.networks.network import Network

Array = NDArray[np.float64]

NET_INFLOW = -1
"""The row of the state that counts who crosses the border, if any movement `crosses_border`."""


class Interval(NamedTuple):
    """The time over which to move.

    A movement that chooses among methods does so as for a step of `method_length`, so that a step
    and the two halves that check it use the same one.
    """

    start: float
    length: float
    method_length: float

    @property
    def middle(self) -> float:
        """As a coefficient's time, this gives the mean over any jumps within the interval."""
        return Window.of(self.start, self.length)


class Block(NamedTuple):
    """The derivative of one row's rate of change by the row `column`.

    Attributes:
        diagonal: By the value at the same node.
        links, entries: Which other nodes count, and the derivative by the far end of each link.
    """

    row: int
    column: int
    diagonal: Array
    links: Network
    entries: Array


Slope = Callable[[Array, Array, Interval], Array]
"""From the gradient after an `advance`, the state before it and its interval, to the gradient by a
parameter's value at each node, per unit mass."""


class Movement(ABC):
    """One kind of movement of some rows. It keeps them positive, and loses nobody uncounted.

    Building one must be cheap and must not communicate. Its methods are collective, but for `hold`.

    Attributes:
        rows: The rows that it changes.
        other_rows_read: Any further rows on which that change depends.
        formulas: All that it depends on, each with its key in the scenario.
        coefficients: Their values. Steps end on their breaks, and they are checked before a run.
        held: For some rows, the nodes at which `hold` sets the value.
        crosses_border: Whether people enter or leave. It then adds them to `state[NET_INFLOW]`.
        needs_state: Whether `transpose` or a `Slope` reads the state, which is then saved for it.
        gathering: Brings each row those who come from afar, which `linear_part` leaves out.
    """

    rows: Sequence[int]
    other_rows_read: Sequence[int] = ()
    formulas: Sequence[tuple[str, Formula]]
    coefficients: Sequence[Coefficient]
    held: Mapping[int, NDArray[np.bool_]] = {}
    crosses_border = False
    needs_state = True
    gathering: Gathering | None = None

    def prepare(self) -> None:  # noqa: B027
        """Compile and assemble, so that a failure comes before anything is written."""

    @abstractmethod
    def advance(self, state: Array, interval: Interval) -> Any:
        """Move in place, to second order. Return any choice that `transpose` must repeat."""

    @abstractmethod
    def transpose(self, gradient: Array, before: Array, interval: Interval, choice: Any) -> None:
        """Carry a gradient back, in place, over the `advance` that began at the state `before`."""

    def follow(self, ledger: Ledger) -> bool:
        """Get ready for a way back. Return True if it will itself enter all its derivatives.

        Those by values in cells or on the border cannot be given as a `slope`.
        """
        return False

    def settle(self) -> None:  # noqa: B027
        """Enter, at the end of the way back, what is still owed to the ledger."""

    def slope(self, parameter: str) -> Slope | None:
        """Return the exact slope of `advance` by a parameter that its `formulas` depend on.

        With None, a gradient by that parameter is refused.
        """
        return None

    @abstractmethod
    def add_rate(self, change: Array, state: Array, time: float) -> None:
        """Add the du/dt that `advance` integrates to `change`."""

    @abstractmethod
    def linear_part(self, state: Array, time: float) -> Iterator[Block]:
        """Yield the derivative of that du/dt at a state."""

    def sent(self, time: float) -> Array | float:
        """Return the factor on a row that makes it the source of `gathering`."""
        return 1.0

    def hold(self, state: Array, time: float) -> None:  # noqa: B027
        """Put the values of the `held` nodes in place."""

    def release(self, gradient: Array, time: float) -> None:
        """Carry a gradient back, in place, over `hold`."""
        for row, nodes in self.held.items():
            gradient[row, nodes] = 0
