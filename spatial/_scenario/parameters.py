"""What space adds to the parameters: coordinates, and leaves that vary from place to place."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._model import parameters as shared
from epifield._model.groupings import ByGroup
from epifield._model.leaves import Leaf, WithoutParts
from epifield._model.varying import Varying
from epifield._text import check_file
from spatial._scenario.counts import read_counts
from spatial._scenario.earlier_run import read_frame
from spatial._scenario.values import ByPlace, FromCounts, FromRaster, FromResults, Noise

COORDINATES = ("x", "y", "z")
_MAX_RASTER_BYTES = 20_000_000_000


@dataclass(frozen=True)
class PlaceLeaf:
    elsewhere: Formula
    zones: dict[str, Formula]
    towns: dict[str, Formula]
    where: str

    @property
    def parts(self) -> list[Formula]:
        return [self.elsewhere, *self.zones.values(), *self.towns.values()]


@dataclass(frozen=True)
class RasterLeaf(WithoutParts):
    source: FromRaster
    where: str


@dataclass(frozen=True)
class NoiseLeaf(WithoutParts):
    """Random values from −1 to 1, which depend only on the seed, the length and the position."""

    seed: int
    length: float | None
    where: str


@dataclass(frozen=True, eq=False)
class GivenLeaf(WithoutParts):
    """A value given from Python: an array, a function or a DOLFINx function.

    Formulas and compiled reactions treat it as a field, which may vary in time as well. Its
    numbers are read by whoever evaluates the leaf on a mesh.
    """

    value: Any
    where: str


def goes_by_zone(leaf: Leaf) -> bool:
    if isinstance(leaf, GivenLeaf):
        return isinstance(leaf.value, Varying) and leaf.value.over == "zones"
    return isinstance(leaf, PlaceLeaf) and bool(leaf.zones)


class Parameters(shared.Parameters):
    coordinates = (*COORDINATES, "t")
    default_names = ("population", "zone_width")

    @property
    def given_by_period(self) -> list[str]:
        """The names of the given values that are the same everywhere."""
        given = {n: leaf.value for n, leaf in self.leaves.items() if isinstance(leaf, GivenLeaf)}
        return [
            n for n, item in given.items() if isinstance(item, Varying) and item.over == "region"
        ]

    def with_given(self, values: Mapping[str, Any]) -> Self:
        """Return a copy in which some leaves of the kind `GivenLeaf` hold other values."""
        changed = copy.copy(self)
        changed.leaves = self.leaves | {
            name: GivenLeaf(value, self.leaves[name].where) for name, value in values.items()
        }
        return changed

    def define(self, value: Any, where: str, name: str = "") -> Formula:
        """An initial value from Python is one leaf, however many formulas of groups hold it."""
        is_initial = isinstance(value, GivenLeaf) and value.where.startswith("initial.")
        return super().define(value, where, value.where if is_initial else name)

    def _read(self, value: Any, where: str) -> Formula | Leaf:
        match value:
            case ByPlace():
                zones = self._by_place(value.zones, f"{where}.zones")
                towns = self._by_place(value.towns, f"{where}.towns")
                return PlaceLeaf(self.define(value.value, f"{where}.value"), zones, towns, where)
            case ByGroup():
                raise InputError(f"{where}.groups: the scenario has no [groups].")
            case FromRaster():
                check_file(value.raster, _MAX_RASTER_BYTES)
                return RasterLeaf(value, where)
            case Noise():
                unit_noise = self.define(NoiseLeaf(value.seed, value.length, where), where)
                amplitude = self.formula(value.noise, f"{where}.noise")
                return self.define(value.value, f"{where}.value") + amplitude * unit_noise
            case FromCounts():
                return read_counts(value, where)
            case FromResults():
                return read_frame(value, where)
            case GivenLeaf() | NoiseLeaf():
                return value
        return super()._read(value, where)

    def _by_place(self, values: Mapping[str, Any], where: str) -> dict[str, Formula]:
        return {place: self.define(value, f"{where}.{place}") for place, value in values.items()}
