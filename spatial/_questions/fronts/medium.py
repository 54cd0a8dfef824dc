"""How the compartments move at a front's leading edge, along its direction."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from spatial._questions.fronts.kinetics import NoTheoryError
from spatial._questions.fronts.reach import Reaches
from spatial._scenario.derivatives import with_safe_division
from spatial._scenario.mobility import Mobility
from spatial._scenario.transport import DENSITY, FACTOR, SPEED, UP, Quantity, Transport

if TYPE_CHECKING:
    from spatial._scenario.model import ParsedModel

Array = NDArray[np.float64]

# A drift is along the front's direction if less than this share of it is across.
_ACROSS = 1e-9


class Medium:
    """Where the state is uniform, gradients of it carry nobody, and a density of it cancels.

    Attributes:
        diffusion, drift: eᵀ·D·e and e·v for each compartment, in the disease-free state. By default
            the direction e is the infected's fastest axis.
        kernels: The square of each kernel's reach along e, by the name of its factor.
        follows_state: Whether movement is otherwise behind the leading edge.
    """

    def __init__(
        self, model: ParsedModel, direction: Array | None, healthy: Array, reaches: Reaches
    ) -> None:
        names = model.system.compartments
        self._model, self._direction = model, direction
        self._values = model.parameters.numbers | dict(zip(names, healthy, strict=True))
        self.diffusion, self.drift = np.zeros((2, len(names)))
        self.follows_state = False
        for name in sorted(model.mobilities, key=lambda name: name not in model.system.infected):
            self.diffusion[names.index(name)] = self._along(
                model.mobilities[name], f"the diffusion of {name}"
            )
            if (transport := model.transports.get(name)) is not None:
                self._add_transport(name, names.index(name), transport, direction)
        self.kernels = {
            name: self._along(item, item.where) for name, item in reaches.kernels.items()
        }
        infected = np.isin(names, model.system.infected)
        if self.follows_state and not (self.diffusion[infected].any() or self.kernels):
            raise NoTheoryError(
                "the infected do not diffuse where they are rare, so the front is sharp, and is "
                "pushed on by those behind it"
            )

    def _along(self, mobility: Mobility, title: str) -> float:
        values = [self._model.parameters.value(formula) for formula in mobility.diffusivities]
        if None in values or mobility.kind == "roads":
            raise NoTheoryError(f"{title} varies in space or time")
        tensor = mobility.matrix(values)
        if len(tensor) == 1:
            return tensor[0, 0]
        if self._direction is None:
            self._direction = np.linalg.eigh(tensor)[1][:, -1]
        if len(self._direction) != len(tensor):
            raise InputError(f"{mobility.where}: its size does not match the front's direction.")
        return float(self._direction @ tensor @ self._direction)

    def _add_transport(
        self, name: str, index: int, transport: Transport, direction: Array | None
    ) -> None:
        quantities = transport.quantities
        if SPEED in quantities:
            raise NoTheoryError(f"{name} drifts towards an outlet, and not in one direction")
        values = {key: self._value(quantity) for key, quantity in quantities.items()}
        if values.get(DENSITY) == 0 and self.follows_state:
            raise NoTheoryError(f"{quantities[DENSITY].where} is 0 ahead of the front")
        if UP in values and not self._is_smooth(quantities[UP]):
            raise NoTheoryError(f"{quantities[UP].where} has no slope ahead of the front")
        self.diffusion[index] *= values[FACTOR]
        velocity = np.array([self._value(part) for part in transport.velocity])
        if not velocity.any():
            return
        if direction is None:
            raise NoTheoryError("with a drift it depends on the direction, so set front.direction")
        transport.check_dimension(len(direction))
        self.drift[index] = along = velocity @ direction
        across = np.linalg.norm(velocity - along * direction)
        if self._model.system.on_lines and across > _ACROSS * abs(along):
            raise NoTheoryError(f"{name} drifts across the line")

    def _value(self, quantity: Quantity) -> float:
        if not quantity.formula.names <= self._values.keys():
            raise NoTheoryError(f"{quantity.where} varies in space or time")
        self.follows_state |= not quantity.formula.names <= self._model.parameters.numbers.keys()
        return float(with_safe_division(quantity.formula).evaluate(self._values))

    def _is_smooth(self, quantity: Quantity) -> bool:
        """The gradient of a formula such as log(I + 1e-300) does not vanish with I."""
        slopes = (quantity.formula.derivative(name) for name in self._model.system.infected)
        return all(np.isfinite(slope.evaluate(self._values)) for slope in slopes)
