"""Where the cells' edges go: on every jump, and close together where densities change fast."""

import functools
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from epifield._errors import InputError
from epifield._formula import Formula
from structured._general.model import GeneralModel
from structured._general.stated.processes import Mixture
from structured._roots import find_root
from structured._transport.panels import find_panels, subdivide
from structured._types import Array

_SAMPLES = 2_000
_NEAR = np.geomspace(1e-12, 1e-3, 200)  # distances from an end or a standstill, as shares
# Where growth stops, cells shrink towards that point until it is this share of the fastest.
_SLOWEST, _STOPPED = 1e-6, 1e-9
# The share of the cells that go by length. Those by travel time allow the longest time steps.
_IF_GROWTH_STOPS, _OTHERWISE = 0.3, 0.03
_WIDE_RANGE = 50  # of the largest size over the least, from which sizes go by their logarithm
_FIRST_PANELS = 8
_MOST_KNOTS_GRADED = 30
MAX_CELLS = 20_000


@dataclass(frozen=True)
class Fineness:
    """Attributes:
    cells: How many there are if nothing calls for more.
    least_gap: The narrowest that roughness may make one, as a share of the usual width.
    layer: The narrowest after an inlet, over the distance that the fastest rate allows people.
    ratio: Of the widths of neighbours there.
    at_knots: Whether every jump gets such a layer, and not the inlets alone.
    """

    cells: int
    least_gap: float
    layer: float
    ratio: float
    at_knots: bool


FOR_RUNS = Fineness(48, 0.2, 16, 2, False)
FOR_ANALYSIS = Fineness(20, 1e-5, 2, 4, True)


class Spacing:
    """A scale along the axis on which cells are even: partly by length, partly by travel time."""

    def __init__(self, model: GeneralModel) -> None:
        self._model = model
        start, end, length = model.start, model.end, model.end - model.start
        laws = list(dict.fromkeys(model.processes.growth.values()))
        mixtures = {one.name for one in model.processes.gatherings if isinstance(one, Mixture)}
        if any(law.names & mixtures for law in laws):
            raise InputError("structure.growth: cannot depend on a contact matrix.")
        self._laws = [law for law in laws if model.is_given(law)]
        points = np.linspace(start, end, _SAMPLES)
        self.standstills = [point for law in self._laws for point in self._zeros(law, points)]
        near = np.add.outer([start, end, *self.standstills], length * np.append(-_NEAR, _NEAR))
        points = np.union1d(points, near[(near > start) & (near < end)])
        middles = (points[:-1] + points[1:]) / 2
        slowness = 1 / self.speeds(middles)
        if not self._laws and end > _WIDE_RANGE * start > 0:
            slowness = 1 / middles
        times = np.append(0, np.cumsum(slowness * np.diff(points)))
        by_length = (
            _IF_GROWTH_STOPS if any(self._stops(law, middles) for law in self._laws) else _OTHERWISE
        )
        self._points = points
        self._scale = (1 - by_length) * times / times[-1] + by_length * (points - start) / length
        self.transit_time = length / float(self.speeds(points).max()) if self._laws else None

    def speeds(self, points: Array) -> Array:
        """Return the least speed among the compartments that move, as far as it is known."""
        least = np.full(len(points), math.inf)
        for law in self._laws:
            speeds = np.abs(self._model.profile(law, points))
            if not np.isfinite(speeds).all():
                point = points[np.isfinite(speeds).argmin()]
                raise InputError(f"structure.growth: is not finite at x = {point:g}.")
            if speeds.any():
                stops = self._stops(law, points)
                least = np.minimum(least, speeds + stops * _SLOWEST * speeds.max())
        return np.where(np.isinf(least), 1.0, least)

    def edges(self, fineness: Fineness, width: float | None = None) -> Array:
        """With a `width`, no cell is wider, and none is made narrower for fast rates."""
        model = self._model
        if not model.statement.structured:
            return np.array([model.start, model.end])
        kept = list(self._along(self._knots))
        for point in self._along(self._panels):
            if np.abs(np.array(kept) - point).min() * fineness.cells > fineness.least_gap:
                kept.append(point)
        if width is not None:
            if (model.end - model.start) / width > MAX_CELLS:
                raise InputError(f"structure.step: makes over {MAX_CELLS:,} cells.")
            return subdivide(self._with_knots(np.sort(kept)), width)
        edges = self._with_knots(subdivide(np.sort(kept), 1 / fineness.cells))
        few = fineness.at_knots and len(self._knots) <= _MOST_KNOTS_GRADED
        inlets = np.union1d(model.inlets, model.band_starts) if fineness.at_knots else model.inlets
        return self._graded(edges, self._knots if few else inlets, fineness)

    def sparse_edges(self, cells: int) -> Array:
        """Return few edges, which heed only inlets and the bands of contacts."""
        model = self._model
        needed = np.unique([*model.inlets, *model.band_starts, model.end])
        return self._with_knots(subdivide(self._along(needed), 1 / cells), needed)

    @functools.cached_property
    def fastest_rate(self) -> float:
        """The most at which a compartment empties at a typical point, infection aside."""
        model, exits = self._model, dict[str, Array]()
        points = np.linspace(model.start, model.end, 52)[1:-1]
        for hazard in model.processes.hazards:
            if hazard.source is not None and model.is_given(hazard.rate):
                exits[hazard.source] = exits.get(hazard.source, 0) + model.profile(
                    hazard.rate, points
                )
        return max((float(np.median(rates)) for rates in exits.values()), default=0.0)

    @functools.cached_property
    def _knots(self) -> Array:
        knots, length = self._model.knots, self._model.end - self._model.start
        apart = [
            one for one in set(self.standstills) if np.abs(knots - one).min() > _NEAR[0] * length
        ]
        return np.union1d(knots, apart)

    @functools.cached_property
    def _panels(self) -> Array:
        model = self._model

        def profile(formula: Formula, offsets: Array) -> Array:
            values = model.profile(formula, offsets + model.start)
            return np.where(np.isfinite(values), values, 0.0)

        functions = [functools.partial(profile, formula) for formula in model.coefficients]
        first = self._knots
        if model.axis.symbol == "x":
            first = np.union1d(first, self._at(np.linspace(0, 1, _FIRST_PANELS + 1)))
        length = model.end - model.start
        return model.start + find_panels(functions, length, first - model.start, "structure")

    def _graded(self, edges: Array, inlets: Array, fineness: Fineness) -> Array:
        """Add ever narrower cells towards each inlet, from above."""
        added = []
        speeds = self.speeds(edges)
        for edge in np.abs(edges[:-1, None] - inlets[inlets < edges[-1]]).argmin(axis=0):
            narrowest = fineness.layer * speeds[edge] / (self.fastest_rate or math.nan)
            width = (edges[edge + 1] - edges[edge]) / fineness.ratio
            while self._laws and width > narrowest:
                added.append(edges[edge] + width)
                width /= fineness.ratio
        return np.union1d(edges, added)

    def _with_knots(self, on_scale: Array, knots: Array | None = None) -> Array:
        """Return to the axis, where the knots must come out exactly."""
        edges = self._at(on_scale)
        knots = self._knots if knots is None else knots
        edges[np.abs(edges[:, None] - knots).argmin(axis=0)] = knots
        return np.unique(edges)

    def _stops(self, law: Formula, points: Array) -> bool:
        speeds = np.abs(self._model.profile(law, points))
        return bool(speeds.min() < _STOPPED * speeds.max())

    def _along(self, points: Array) -> Array:
        return np.interp(points, self._points, self._scale)

    def _at(self, on_scale: Array) -> Array:
        return np.interp(on_scale, self._scale, self._points)

    def _zeros(self, law: Formula, points: Array) -> list[float]:
        def speed(point: float) -> float:
            return float(self._model.profile(law, np.array([point]))[0])

        signs = np.sign(self._model.profile(law, points))
        moving = np.flatnonzero(signs)
        return [
            find_root(speed, points[one], points[two], 0.0)
            for one, two in pairwise(moving)
            if signs[one] == -signs[two]
        ]


def halved(points: Array, times: int = 1) -> Array:
    steps = np.arange((len(points) - 1) * 2**times + 1) / 2**times
    return np.interp(steps, np.arange(len(points)), points)


def moved(points: Array, old: Array, new: Array) -> Array:
    """Move edges or times along with the knots among them, so that results change smoothly."""
    if len(old) == len(new):
        return points if np.array_equal(old, new) else np.interp(points, old, new)
    return np.union1d(points[(points > new[0]) & (points < new[-1])], new)
