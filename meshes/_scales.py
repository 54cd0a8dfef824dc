"""Default lengths, in proportion to the side L = √area of the region."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from epifield._errors import InputError
from epifield._text import find_name
from meshes._notes import Notes
from meshes._region import Sizes
from meshes._spec import MeshSpec

GRADING = 0.3
REFERENCE_POPULATION = 100_000
DENSEST = 20_000


def rounded(length: float) -> float:
    return float(f"{length:.2g}")


def default_width(area: float) -> float:
    """L/110: 10 km in Mali."""
    return rounded(math.sqrt(area) / 110)


@dataclass(frozen=True)
class TownRadius:
    """r = reference·(people/100,000)^0.2, and at least three quarters of the reference.

    It is also large enough for the density at the centre, 2·people/πr², not to pass `densest`.
    """

    reference: float
    densest: float

    @classmethod
    def of(cls, spec: MeshSpec, area: float) -> "TownRadius":
        if spec.town_radius is not None:
            return cls(spec.town_radius, math.inf)
        return cls(rounded(1.2 * default_width(area)), DENSEST)

    def __call__(self, people: float) -> float:
        by_size = self.reference * max((people / REFERENCE_POPULATION) ** 0.2, 0.75)
        return max(by_size, math.sqrt(2 * people / (math.pi * self.densest)))


def road_widths(
    spec: MeshSpec, classes: Iterable[str], area: float, notes: Notes
) -> dict[str, float]:
    """Return the corridor width of each class of road."""
    names = list(dict.fromkeys(classes))
    if not names:
        if spec.road_width is not None:
            notes.append("'road_width' has no effect, since there are no roads.")
        return {}
    if not isinstance(spec.road_width, dict):
        return dict.fromkeys(names, spec.road_width or default_width(area))
    given = {
        find_name(name, [*names, "default"], "class of road", "road_width"): width
        for name, width in spec.road_width.items()
    }
    if "default" not in given and (missing := [name for name in names if name not in given]):
        raise InputError(f"road_width: give a width for {', '.join(missing)}, or a 'default'.")
    return {name: given.get(name) or given["default"] for name in names}


def mesh_sizes(spec: MeshSpec, area: float, widths: Iterable[float]) -> Sizes:
    """Return the edge lengths before `refine`: L/40, and under half a corridor at the roads."""
    coarse = spec.size
    if not isinstance(coarse, float):
        coarse = max(rounded(math.sqrt(area) / 40), spec.fine_size or 0)
    without_roads = max(coarse / 6, 0.45 * default_width(area))
    fine = min(coarse / 2, min((0.45 * width for width in widths), default=without_roads))
    return Sizes(coarse, spec.fine_size or rounded(fine), spec.grading or GRADING)
