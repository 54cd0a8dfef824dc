"""Formulas and parameters, evaluated at a rank's sites and again only when they change."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._text import find_name
from spatial._domain.sites import Sites
from spatial._model.parameters import COORDINATES, Parameters, PlaceLeaf, RasterLeaf, TimeLeaf
from spatial._model.terms import jumps, only_jumps, replace_fixed


class Coefficient:
    """A number or an array over the sites, as a function of time.

    Attributes:
        nodal: Whether it varies in space, and so is an array.
        breaks: The times at which it jumps or bends. Steps end on them.
        stepwise: Whether it is constant between the breaks.
    """

    def __init__(
        self,
        compute: Callable[[float], Any],
        parts: Iterable[Coefficient] = (),
        nodal: bool = False,
        breaks: Iterable[float] = (),
        stepwise: bool = True,
    ) -> None:
        parts = list(parts)
        self.nodal: bool = nodal or any(part.nodal for part in parts)
        self.breaks: list[float] = sorted(set(breaks).union(*(part.breaks for part in parts)))
        self.stepwise: bool = stepwise and all(part.stepwise for part in parts)
        self._compute = compute
        self._epoch: object = None
        self._value: Any = None

    @classmethod
    def fixed(cls, value: Any) -> Coefficient:
        return cls(lambda _: value, nodal=np.ndim(value) > 0)

    @property
    def steady(self) -> bool:
        return self.stepwise and not self.breaks

    def epoch(self, time: float) -> float:
        """Return a label that changes, on all ranks alike, whenever the value may."""
        return bisect.bisect_right(self.breaks, time) if self.stepwise else time

    def at(self, time: float) -> Any:
        epoch = self.epoch(time)
        if epoch != self._epoch:
            # Just after a break, so that `t <= 5` and `t < 5` mean the same from 5 on.
            moment = time * (1 + 1e-12) + 1e-300 if self.stepwise else time
            self._value, self._epoch = self._compute(moment), epoch
        return self._value


class Evaluator:
    """Makes coefficients on one set of sites. It never communicates."""

    def __init__(
        self,
        parameters: Parameters,
        sites: Callable[[], Sites],
        end: float,
        given: Mapping[str, Any] | None = None,
    ) -> None:
        self._parameters, self._sites, self._end = parameters, sites, end
        self._named = {name: Coefficient.fixed(value) for name, value in (given or {}).items()}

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
                f"{where}: {self._parameters.describe(formula)} is "
                f"{'negative' if np.isfinite(found) else 'not finite'} ({found:.6g})"
                f"{' at ' if place or moment else ''}{', '.join(place + moment)}."
            )

        return Coefficient(compute, [inner])

    def coefficient(self, formula: Formula, where: str) -> Coefficient:
        numbers = self._parameters.numbers
        parts = {name: self.named(name, where) for name in sorted(formula.names)}
        breaks = jumps(formula, "t", numbers, self._end, where) if "t" in parts else []
        stepwise = only_jumps(formula, "t", numbers)
        changing = {name for name, part in parts.items() if not part.steady}
        settled: dict[str, Any] = {}

        def settle(term: Formula, _: bool) -> Formula:
            name = f"_settled{len(settled)}"
            settled[name] = term.evaluate({name: parts[name].at(0.0) for name in term.names})
            return Formula.variable(name)

        rest = replace_fixed(formula, changing, settle)
        return Coefficient(
            lambda time: rest.evaluate(settled | {name: parts[name].at(time) for name in changing}),
            [part for name, part in parts.items() if name != "t"],
            breaks=breaks,
            stepwise=stepwise,
        )

    def named(self, name: str, where: str) -> Coefficient:
        if name not in self._named:
            self._named[name] = self._build(name, where)
        return self._named[name]

    def _build(self, name: str, where: str) -> Coefficient:
        if name in self._parameters.numbers:
            return Coefficient.fixed(self._parameters.numbers[name])
        match self._parameters.leaves.get(name):
            case PlaceLeaf() as leaf:
                return self._by_place(leaf)
            case TimeLeaf() as leaf:
                return self._by_time(leaf)
            case RasterLeaf() as leaf:
                return self._from_raster(leaf)
        if name == "t":
            return Coefficient(lambda time: time, stepwise=False)
        sites = self._sites()
        if name in COORDINATES[: sites.points.shape[1]]:
            return Coefficient.fixed(sites.points[:, COORDINATES.index(name)])
        if name == "population" and sites.population is not None:
            return Coefficient.fixed(sites.population)
        remedy = "; set mesh.population or mesh.towns" if name == "population" else ""
        raise InputError(f"{where}: the mesh has no '{name}'{remedy}.")

    def _by_place(self, leaf: PlaceLeaf) -> Coefficient:
        sites = self._sites()
        elsewhere = self.coefficient(leaf.elsewhere, leaf.where)
        layers = [
            self._layer(leaf.zones, sites.zone_names, sites.zones, "zone", leaf.where),
            self._layer(leaf.towns, sites.town_names, sites.towns, "town", leaf.where),
        ]

        def compute(time: float) -> Any:
            value = np.full(len(sites.points), elsewhere.at(time))
            for layer in layers:
                covered, own = np.zeros_like(value), np.zeros_like(value)
                for members, shares, part in layer:
                    covered[members] += shares
                    own[members] += shares * (
                        part.at(time)[members] if part.nodal else part.at(time)
                    )
                # Shares that add up to 1 may pass it by a rounding error.
                value = value * np.maximum(1 - covered, 0) + own
            return value

        parts = [elsewhere, *(part for layer in layers for *_, part in layer)]
        return Coefficient(compute, parts, nodal=True)

    def _layer(
        self,
        values: dict[str, Formula],
        names: list[str],
        shares: sparse.csr_array,
        kind: str,
        where: str,
    ) -> list[tuple[Any, Any, Coefficient]]:
        layer = {}
        for written, formula in values.items():
            row = names.index(find_name(written, names, kind, f"{where}.{kind}s"))
            if row in layer:
                raise InputError(f"{where}.{kind}s: {names[row]} is given twice.")
            span = slice(shares.indptr[row], shares.indptr[row + 1])
            layer[row] = shares.indices[span], shares.data[span], self.coefficient(formula, where)
        return list(layer.values())

    def _by_time(self, leaf: TimeLeaf) -> Coefficient:
        parts = [self.coefficient(part, leaf.where) for part in leaf.parts]
        nodal = any(part.nodal for part in parts)
        zero = np.zeros(len(self._sites().points)) if nodal else 0.0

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

    def _from_raster(self, leaf: RasterLeaf) -> Coefficient:
        from meshes._raster import sample_raster

        sites = self._sites()
        values = np.empty(0)
        if len(sites.points):
            values = sample_raster(leaf.path, sites.crs, sites.points)
        gaps = np.isnan(values)
        if gaps.any() and leaf.missing is None:
            raise InputError(
                f"{leaf.where}: {leaf.path} has no data at {sites.describe(int(gaps.argmax()))}. "
                "Say what to use there, as in missing = 0."
            )
        return Coefficient.fixed(np.where(gaps, leaf.missing or 0.0, values))
