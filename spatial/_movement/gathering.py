"""What the solver, the adjoint and the analysis know of any map that gathers from afar."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from epifield._formula import Formula
from spatial._domain.coefficient import Coefficient
from spatial._domain.ledger import Ledger
from spatial._movement.networks.network import Network

Array = NDArray[np.float64]


class ThroughPlaces(NamedTuple):
    """result = spreadᵀ·between·Σ collect·source, with the sum over all ranks.

    `collect` and `spread` are (places, this rank's nodes). `between` is dense or sparse.
    """

    collect: sparse.csr_array
    between: Any
    spread: sparse.csr_array


class Pass(NamedTuple):
    """One use of a map, with the gradients by its result and by its source."""

    source: Array
    result: Array
    by_result: Array
    by_source: Array
    time: float


GatheringSlope = Callable[[Pass], float]
"""Returns the objective's derivative by a parameter, through one pass."""


class Gathering(ABC):
    """A linear map between nodal fields, with no negative entry.

    Building one must be cheap and must not communicate. Its methods are collective. As for a
    `Movement`, a gradient is per unit mass, so the transpose of K is M⁻¹·Kᵀ·M.

    Attributes:
        formulas: All that it depends on, each with its key in the scenario.
        coefficients: Their values. Steps end on their breaks, and they are checked before a run.
        follows_ledger: Whether it enters its derivatives itself, and so has no `slope`.
    """

    formulas: Sequence[tuple[str, Formula]] = ()
    coefficients: Sequence[Coefficient] = ()
    follows_ledger = False

    @abstractmethod
    def prepare(self) -> None:
        """Assemble and check, so that a failure comes before anything is written."""

    @abstractmethod
    def apply(self, source: Array, time: float) -> Array: ...

    def apply_each(self, sources: Sequence[Array], time: float) -> list[Array]:
        """Apply it to several sources, which ranks may share out."""
        return [self.apply(source, time) for source in sources]

    @abstractmethod
    def transpose(self, gradient: Array, time: float) -> Array: ...

    @abstractmethod
    def linear_part(self, time: float) -> Network | ThroughPlaces:
        """Return the map in sparse form. A network with du/dt = A·u stands for (1 − A)⁻¹."""

    @property
    def place_count(self) -> int:
        """The number of places that `linear_part` goes through."""
        return 0

    def slope(self, parameter: str) -> GatheringSlope | None:
        """Return the slope by a parameter of its `formulas`; with None, that is refused."""
        return None

    def follow(self, ledger: Ledger) -> GatheringSlope | None:
        """Get ready for a way back. Return what is to be shown each pass, if anything is."""
        return None

    def settle(self) -> None:  # noqa: B027
        """Enter, at the end of the way back, what is still owed to the ledger."""
