"""How a compartment diffuses."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._model import parameters as shared
from epifield._text import fold
from spatial._scenario.parameters import Parameters
from spatial._scenario.permeability import Permeability
from spatial._scenario.schema import DirectedDiffusion

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Mobility:
    """A kind of diffusion and its coefficients.

    Attributes:
        entries: D, or its entries row by row. For "roads" this is the D beside them.
        along_roads: D along the roads, once or for each of `road_classes`.
        permeabilities: Those of the barriers. For each class, the first that applies holds.
    """

    kind: Literal["scalar", "line", "matrix", "roads"]
    entries: tuple[Formula, ...]
    where: str
    along_roads: tuple[Formula, ...] = ()
    road_classes: tuple[str, ...] = ()
    permeabilities: tuple[Permeability, ...] = ()

    @classmethod
    def of(
        cls, given: Any, on_line: bool, parameters: Parameters, where: str, state: Collection[str]
    ) -> Mobility:
        """`state` has the names of compartments and totals, which `parse_movement` takes out."""

        def rate(expression: float | str, key: str) -> Formula:
            formula = parameters.formula(expression, where + key, state)
            parameters.refuse_negative(formula, where + key)
            return formula

        if not isinstance(given, list | DirectedDiffusion):
            return cls("line" if on_line else "scalar", (rate(given, ""),), where)
        if on_line:
            raise InputError(f"{where}: a compartment on lines has one number for its diffusion.")
        if isinstance(given, list):
            if not given or any(len(row) != len(given) for row in given):
                raise InputError(f"{where}: a tensor must be square, as in [[2, 1], [1, 2]].")
            entries = [parameters.formula(entry, where, state) for row in given for entry in row]
            return cls("matrix", tuple(entries), where)
        if isinstance(given.across, DirectedDiffusion):
            given.across.refuse_form(f"{where}.across")
        beside = cls.of(given.across, False, parameters, f"{where}.across", state)
        if fold(str(given.direction)) in ("roads", "road"):
            if beside.kind == "roads" or len(beside.entries) not in (1, 4):
                raise InputError(
                    f"{where}.across: beside roads, give one number, a 2 × 2 tensor, "
                    "or a table whose direction is an angle."
                )
            if not isinstance(given.along, dict):
                return cls("roads", beside.entries, where, (rate(given.along, ".along"),))
            by_class = [rate(value, f".along.{name}") for name, value in given.along.items()]
            return cls("roads", beside.entries, where, tuple(by_class), tuple(given.along))
        if isinstance(given.along, dict):
            raise InputError(f'{where}.along: classes of road need direction = "roads".')
        if beside.kind != "scalar":
            raise InputError(f'{where}.across: can be a tensor only with direction = "roads".')
        along, across = rate(given.along, ".along"), beside.entries[0]
        angle = parameters.formula(given.direction, f"{where}.direction") * (math.pi / 180)
        cos, sin = Formula.call("cos", angle), Formula.call("sin", angle)
        xx, yy = along * cos * cos + across * sin * sin, along * sin * sin + across * cos * cos
        xy = (along - across) * cos * sin
        return cls("matrix", (xx, xy, xy, yy), where)

    @property
    def diffusivities(self) -> tuple[Formula, ...]:
        return self.entries + self.along_roads

    @property
    def coefficients(self) -> tuple[Formula, ...]:
        """Every formula on which the movement depends."""
        return (*self.diffusivities, *(item.formula for item in self.permeabilities))

    @property
    def has_tensor(self) -> bool:
        """Whether `entries` are those of a matrix, and so may be negative."""
        return self.kind == "matrix" or len(self.entries) > 1

    def check_tensor(self, parameters: shared.Parameters) -> None:
        """Refuse a tensor that is not valid, if it is the same everywhere and always."""
        values = [parameters.value(entry) for entry in self.entries]
        if self.has_tensor and None not in values:
            self.matrix(values)

    def matrix(self, entries: Sequence[Any]) -> NDArray[np.float64]:
        """Return the tensor with these values of `entries`, (…, n, n), if it is a valid one."""
        size = math.isqrt(len(entries))
        flat = np.stack(np.broadcast_arrays(*entries), axis=-1)
        tensor = flat.reshape(*flat.shape[:-1], size, size)
        if not np.isfinite(tensor).all():
            raise InputError(f"{self.where}: the tensor is not finite.")
        slack = _ROUNDING * np.abs(tensor).max(initial=0)
        if np.abs(tensor - tensor.swapaxes(-1, -2)).max(initial=0) > slack:
            raise InputError(f"{self.where}: the tensor must be symmetric.")
        if np.linalg.eigvalsh(tensor).min(initial=0) < -slack:
            raise InputError(f"{self.where}: the tensor has a negative eigenvalue.")
        return tensor
