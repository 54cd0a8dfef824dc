"""The people whom a datum is of: some groups, some ages, and of a run or of the equilibrium."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from epifield._errors import InputError
from epifield._inference.timeline import WHOLE_REGION
from epifield._model.groupings import Grouping
from structured._general.discrete.cells import Cells
from structured._general.model import GeneralModel
from structured._types import Array

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Stratum:
    """Attributes:
    group: The name of a grouping, and of one of its groups.
    ages: The lower and the upper, or sizes. They are equal for an exact age.
    """

    group: tuple[str, str] | None
    ages: tuple[float, float] | None
    at_equilibrium: bool

    @property
    def group_label(self) -> str:
        return self.group[1] if self.group else WHOLE_REGION

    @property
    def label(self) -> str:
        if self.ages is None:
            return self.group_label
        low, high = self.ages
        ages = f"{low:g}" if low == high else f"{low:g} to {high:g}".replace(" to inf", "+")
        return f"{self.group[1]} {ages}" if self.group else ages

    def members(self, model: GeneralModel, where: str) -> Array:
        """Return 1 for each of the model's plain compartments that is in it, and else 0."""
        expansion, allowed = model.statement.expansion, {}
        if self.group is not None:
            name, label = self.group
            allowed[name] = [expansion.groupings.all[name].labels.index(label)]
        if self.ages is not None and (bands := age_bands(model)) is not None:
            allowed[bands.name] = self._bands(bands, where)
        cells = {
            plain: cell
            for written in expansion.members
            for plain, cell in expansion.each(written, where).items()
        }
        inside = [
            all(cells[plain].get(name) in positions for name, positions in allowed.items())
            for plain in model.compartments
        ]
        return np.array(inside, dtype=float)

    def weights(self, cells: Cells) -> Array:
        """Return what takes a density to its people here, or to its value at an exact age."""
        assert self.ages is not None
        low, high = self.ages
        if low == high:
            return cells.sampling(np.array([low])).toarray()[0]
        return cells.bands([low] if math.isinf(high) else [low, high])[0]

    def _bands(self, bands: Grouping, where: str) -> list[int]:
        assert self.ages is not None and bands.edges is not None
        (low, high), edges = self.ages, bands.edges
        if low == high >= edges[0]:
            return [int(np.searchsorted(edges, low, side="right")) - 1]
        ends = [np.flatnonzero(np.isclose(edges, age, _ROUNDING)) for age in self.ages]
        if not all(map(len, ends)):
            raise InputError(
                f"{where}: the ages {self.label} are not whole bands of groups.{bands.name}, "
                f"which begin at {', '.join(f'{edge:g}' for edge in edges[:-1])}."
            )
        return list(range(ends[0][0], ends[1][0]))


def age_bands(model: GeneralModel) -> Grouping | None:
    """Return the grouping by age, which data by age are then of."""
    groupings = model.statement.expansion.groupings.all.values()
    return next((one for one in groupings if one.edges is not None), None)
