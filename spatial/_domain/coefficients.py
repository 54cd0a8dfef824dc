"""Formulas and parameters, evaluated at a rank's sites and again only when they change."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Mapping, Set
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._model.leaves import UNNAMED, Leaf, TimeLeaf
from epifield._model.scanning import jumps, only_jumps
from epifield._model.terms import replace_fixed
from spatial._domain.coefficient import Coefficient
from spatial._domain.course import Course
from spatial._domain.earlier_frame import carry_frame
from spatial._domain.given import given_coefficient
from spatial._domain.ground import CornerField
from spatial._domain.noise import noise_at
from spatial._domain.parts import as_plane_points
from spatial._domain.pixels import RasterFile, means_over
from spatial._domain.sites import Sites
from spatial._domain.zone_counts import spread_counts
from spatial._scenario.counts import CountsLeaf
from spatial._scenario.earlier_run import FrameLeaf
from spatial._scenario.parameters import (
    COORDINATES,
    GivenLeaf,
    NoiseLeaf,
    Parameters,
    PlaceLeaf,
    RasterLeaf,
)

_ROUNDING = 1e-14
_REMEDIES = {
    "population": "; set mesh.population or mesh.towns",
    "zone_width": "; set mesh.districts or mesh.zones",
}


class Evaluator:
    """Makes coefficients on one set of sites. It never communicates.

    Args:
        fixed: The values of any further names.
        by_area: The `where` of the tables whose zones share a site by its area, not its people.
    """

    def __init__(
        self,
        parameters: Parameters,
        sites: Callable[[], Sites],
        end: float,
        fixed: Mapping[str, Any] | None = None,
        by_area: Set[str] = frozenset(),
    ) -> None:
        self.parameters, self._sites, self._end = parameters, sites, end
        self._by_area = by_area
        self._named = {name: Coefficient.fixed(value) for name, value in (fixed or {}).items()}

    @property
    def sites(self) -> Sites:
        return self._sites()

    def checked(
        self, formula: Formula, where: str, nonnegative: bool, only: Any = ...
    ) -> Coefficient:
        """Return a coefficient, at all or `only` some sites, that refuses a value not allowed."""
        inner = self.coefficient(formula, where)

        def compute(time: float) -> Any:
            value = inner.at(time)[only] if inner.nodal else inner.at(time)
            wrong = ~np.isfinite(value) | (value < 0 if nonnegative else False)
            if not wrong.any():
                return value
            index = int(np.argmax(wrong))
            found = np.ravel(value)[index]
            site = index if only is ... or not inner.nodal else only[index]
            place = [self._sites().describe(site)] if inner.nodal else []
            moment = [] if inner.steady else [f"t = {time:.6g}"]
            raise InputError(
                f"{where}: {self.parameters.describe(formula)} is "
                f"{'negative' if np.isfinite(found) else 'not finite'} ({found:.6g})"
                f"{' at ' if place or moment else ''}{', '.join(place + moment)}."
            )

        return Coefficient(compute, [inner])

    def coefficient(self, formula: Formula, where: str, only: Any = None) -> Coefficient:
        """Return a formula at all the sites, or at `only` some."""
        numbers = self.parameters.numbers
        # Tables by place have thousands of entries, most of them of these two kinds.
        if all(name in numbers for name in formula.names):
            return Coefficient.fixed(formula.evaluate(numbers))
        if formula.operation == "name" and formula.name in self.parameters.leaves:
            return self._named_at(formula.name, where, only)
        parts = {name: self._named_at(name, where, only) for name in sorted(formula.names)}
        breaks = jumps(formula, "t", numbers, self._end, where) if "t" in parts else []
        stepwise = only_jumps(formula, "t", numbers)
        changing = {name for name, part in parts.items() if not part.steady}
        settled: dict[str, Any] = {}

        def settle(term: Formula, _: bool) -> Formula:
            name = f"_settled{len(settled)}"
            settled[name] = term.evaluate({name: parts[name].at(0.0) for name in term.names})
            return Formula.variable(name)

        rest = replace_fixed(formula, changing, settle)
        others = [part for name, part in parts.items() if name != "t"]
        smooth = {name for name in changing if not parts[name].stepwise}
        course = Course(rest, settled, smooth, self._end, where)

        def compute(time: float) -> Any:
            return course.value(settled | {name: parts[name].at(time) for name in changing}, time)

        courses = [course] if smooth else []
        return Coefficient(compute, others, breaks=breaks, stepwise=stepwise, courses=courses)

    def named(self, name: str, where: str) -> Coefficient:
        if name not in self._named:
            self._named[name] = self._build(name, where)
        return self._named[name]

    def _named_at(self, name: str, where: str, only: Any) -> Coefficient:
        if only is None:
            return self.named(name, where)
        leaf = self.parameters.leaves.get(name)
        if isinstance(leaf, TimeLeaf) and name.startswith(UNNAMED):
            return self._by_time(leaf, only)
        return self.named(name, where).only(only)

    def _build(self, name: str, where: str) -> Coefficient:
        if name in self.parameters.numbers:
            return Coefficient.fixed(self.parameters.numbers[name])
        match self.parameters.leaves.get(name):
            case PlaceLeaf() as leaf:
                return self._by_place(leaf)
            case TimeLeaf() as leaf:
                return self._by_time(leaf)
            case RasterLeaf() as leaf:
                return self._from_raster(leaf)
            case NoiseLeaf() as leaf:
                return Coefficient.fixed(noise_at(leaf, self._sites().points))
            case CountsLeaf() as leaf:
                return self._from_corners(spread_counts, leaf)
            case FrameLeaf() as leaf:
                return self._from_corners(carry_frame, leaf)
            case GivenLeaf() as leaf:
                return given_coefficient(leaf, self._sites(), leaf.where in self._by_area)
        if name == "t":
            return Coefficient(lambda time: time, stepwise=False)
        sites = self._sites()
        if name in COORDINATES[: sites.points.shape[1]]:
            return Coefficient.fixed(sites.points[:, COORDINATES.index(name)])
        if name == "population" and sites.population is not None:
            return Coefficient.fixed(sites.population)
        if name == "zone_width" and sites.zone_width is not None:
            return Coefficient.fixed(sites.zone_width)
        remedy = _REMEDIES.get(name, "")
        raise InputError(f"{where}: the mesh has no '{name}'{remedy}.")

    def _by_place(self, leaf: PlaceLeaf) -> Coefficient:
        sites = self._sites()
        elsewhere = self.coefficient(leaf.elsewhere, leaf.where)
        layers = [self._layer(leaf, "zone", leaf.zones), self._layer(leaf, "town", leaf.towns)]

        def compute(time: float) -> Any:
            value = np.full(len(sites.points), elsewhere.at(time))
            for layer in layers:
                covered, own = np.zeros_like(value), np.zeros_like(value)
                for members, shares, part in layer:
                    covered[members] += shares
                    own[members] += shares * part.at(time)
                # Shares that add up to 1 may miss it by a rounding error.
                value = np.where(covered < 1 - _ROUNDING, value * (1 - covered), 0) + own
            return value

        parts = [elsewhere, *(part for layer in layers for *_, part in layer)]
        return Coefficient(compute, parts, nodal=True)

    def _layer(
        self, leaf: PlaceLeaf, kind: str, values: dict[str, Formula]
    ) -> list[tuple[Any, Any, Coefficient]]:
        """Return for each place its sites, its shares of them, and its value at those alone."""
        sites, where = self._sites(), f"{leaf.where}.{kind}s"
        finder, shares = sites.finder(kind), sites.shares(kind, leaf.where in self._by_area)
        layer = {}
        for written, formula in values.items():
            row = finder.row(written, where)
            if row in layer:
                raise InputError(f"{where}: {finder.names[row]} is given twice.")
            span = slice(shares.indptr[row], shares.indptr[row + 1])
            members = shares.indices[span]
            layer[row] = members, shares.data[span], self.coefficient(formula, leaf.where, members)
        return list(layer.values())

    def _by_time(self, leaf: TimeLeaf, only: Any = None) -> Coefficient:
        parts = [self.coefficient(part, leaf.where, only) for part in leaf.parts]
        nodal = any(part.nodal for part in parts)
        zero = np.zeros(len(self._sites().points if only is None else only)) if nodal else 0.0

        def compute(time: float) -> Any:
            after = bisect.bisect_right(leaf.times, time)
            value = zero + parts[max(after - 1, 0)].at(time)
            if leaf.linear and 0 < after < len(parts):
                start, end = leaf.times[after - 1 : after + 1]
                passed = (time - start) / (end - start)
                return (1 - passed) * value + passed * parts[after].at(time)
            return value

        breaks = leaf.times if leaf.linear else leaf.times[1:]
        return Coefficient(compute, parts, breaks=breaks, stepwise=not leaf.linear)

    def _from_corners(self, field: CornerField, leaf: Leaf) -> Coefficient:
        if (means := self._sites().corner_means) is None:
            raise InputError(
                f"{leaf.where}: needs the finished mesh, so it cannot shape the tensor that the "
                "mesh is fitted to. Give the mesh as mesh.file."
            )
        return Coefficient.fixed(means(field, leaf))

    def _from_raster(self, leaf: RasterLeaf) -> Coefficient:
        sites, file, missing = self._sites(), RasterFile.of(leaf.source), leaf.source.missing
        if sites.raster_means is None:
            means = means_over(file, sites.crs, as_plane_points(sites.points))
        else:
            means = sites.raster_means(file)
        if missing is not None:
            return Coefficient.fixed(means.mean * means.known + missing * (1 - means.known))
        if (gaps := means.known == 0).any():
            raise InputError(
                f"{leaf.where}: {file.path} has no data at {sites.describe(int(gaps.argmax()))}. "
                "Say what to use there, as in missing = 0."
            )
        return Coefficient.fixed(means.mean)
