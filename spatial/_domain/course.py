"""How a formula in t runs its course at a rank's sites, so that no step passes over a pulse.

A jump at one time everywhere is a break, on which steps end. Jumps whose times differ from site to
site may be as many as the sites, so a step takes the formula's mean instead. A smooth pulse limits
the length of the steps near it. Nothing here communicates.
"""

from collections.abc import Iterator, Mapping, Set
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._formula.operations import COMPARISONS
from epifield._model.scanning import MAX_JUMPS, Scan, TooIntricate, only_jumps, switches

Array = NDArray[np.float64]

# Two jumps within this share of the run are one.
_AT_ONCE = 1e-9
_ARITHMETIC = ("+", "-", "*", "/")
# These change no faster than their arguments do, and so make no pulse out of a slow change.
_GENTLE = (*_ARITHMETIC, "min", "max", "abs", "sqrt", "log", "log10", "where")


class Window(float):
    """The middle of a stretch of time. As a coefficient's time it asks for the mean over jumps."""

    start: float
    end: float

    @classmethod
    def of(cls, start: float, length: float) -> Self:
        window = cls(start + length / 2)
        window.start, window.end = start, start + length
        return window


class Course:
    """Args:
    steady: The numbers and arrays among the formula's names.
    smooth: Those of its other names, beside t, that change between their breaks.

    Attributes:
        jumps_by_site: Whether it may jump at other times at other sites. The same on all ranks.
        is_obscure: Whether it may have a pulse that no scan can find. The same on all ranks.
    """

    def __init__(
        self, formula: Formula, steady: Mapping[str, Any], smooth: Set[str], end: float, where: str
    ) -> None:
        self.where, self._formula, self._steady, self._end = where, formula, steady, end
        known = {"t", *steady}
        self._switches = [
            switch
            for switch in switches(formula)
            if "t" in switch.names and switch.names <= known and self._arrays_in(switch)
        ]
        self.jumps_by_site = bool(self._switches)
        self.is_obscure = may_hide_pulse(formula, {"t", *smooth}, formula.names - known)

    @classmethod
    def of_function(cls, where: str) -> Self:
        """Return that of a Python function, of which nothing is known."""
        course = cls(Formula.number(0), {}, set(), 1.0, where)
        course.is_obscure = True
        return course

    @cached_property
    def features(self) -> set[tuple[float, float]]:
        """The start and width of each stretch in which it changes steeply at some site."""
        found = self._between_jumps() if self.jumps_by_site else set()
        for part in set(self._smooth_parts(self._formula)):
            found |= self._scan([part])[0].features(part)
        return found

    def jump_times(self, start: float, end: float) -> Array:
        """Return the times within a stretch at which some sites jump."""
        return self._jumps_in(start, end)[0] if self.jumps_by_site else np.empty(0)

    def value(self, values: Mapping[str, Any], time: float) -> Any:
        """Return the formula at a time, given all of its names at that time."""
        value = self._formula.evaluate(values)
        if not (isinstance(time, Window) and len(self.jump_times(time.start, time.end))):
            return value
        sites, edges = self._pieces(time)
        local = {name: item[sites] if np.ndim(item) else item for name, item in values.items()}
        pieces = self._formula.evaluate(local | {"t": (edges[1:] + edges[:-1]) / 2})
        value[sites] = (np.diff(edges, axis=0) * pieces).sum(axis=0) / (time.end - time.start)
        return value

    def _between_jumps(self) -> set[tuple[float, float]]:
        """Cover each pulse at a site with stretches no longer than itself.

        A pulse within one step would count in full, but its error would not show in a check.
        """
        times, cases, _ = self._jumps
        order = np.argsort(cases, kind="stable")
        starts, gaps = times[order][:-1], np.diff(times[order])
        is_pulse = (np.diff(cases[order]) == 0) & (gaps > _AT_ONCE * self._end)
        starts, gaps = starts[is_pulse], gaps[is_pulse]
        widths = 2 ** np.floor(np.log2(gaps))
        covered = (starts + share * gaps for share in (0, 0.5, 1))
        cells = [np.column_stack([time // widths * widths, widths]) for time in covered]
        return {(start, width) for start, width in np.unique(np.vstack(cells), axis=0).tolist()}

    def _pieces(self, window: Window) -> tuple[NDArray[np.int64], Array]:
        """Return the sites with a jump in the window, and for each its ends and jumps in order."""
        times, cases = self._jumps_in(window.start, window.end)
        order = np.argsort(cases, kind="stable")
        jumping, first, column = np.unique(cases[order], return_index=True, return_inverse=True)
        row = 1 + np.arange(len(order)) - first[column]
        edges = np.full((row.max() + 2, len(jumping)), window.end)
        edges[0], edges[row, column] = window.start, times[order]
        case_of_site = self._jumps[2]
        sites = np.flatnonzero(np.isin(case_of_site, jumping))
        return sites, edges[:, np.searchsorted(jumping, case_of_site[sites])]

    def _jumps_in(self, start: float, end: float) -> tuple[Array, NDArray[np.int64]]:
        times, cases, _ = self._jumps
        within = slice(*np.searchsorted(times, (start, end)))
        return times[within], cases[within]

    @cached_property
    def _jumps(self) -> tuple[Array, NDArray[np.int64], NDArray[np.int64]]:
        """The jumps' times in order, the case of each, and the case of each site."""
        scan, case_of_site = self._scan(self._switches)
        try:
            found = [scan.jumps(switch) for switch in self._switches]
        except TooIntricate:
            raise InputError(f"{self.where}: jumps more than {MAX_JUMPS:,} times.") from None
        cases, _, times = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(times, kind="stable")
        return times[order], cases[order], case_of_site

    def _scan(self, formulas: list[Formula]) -> tuple[Scan, NDArray[np.int64]]:
        """Sites with the same values, as in a zone, are one case."""
        names = sorted({name for formula in formulas for name in self._arrays_in(formula)})
        if not names:
            return Scan("t", self._end, self._steady, 1), np.zeros(0, dtype=np.int64)
        table = np.column_stack([self._steady[name] for name in names])
        cases, case_of_site = np.unique(table, axis=0, return_inverse=True)
        values = {**self._steady, **dict(zip(names, cases.T, strict=True))}
        return Scan("t", self._end, values, len(cases)), case_of_site.ravel()

    def _smooth_parts(self, formula: Formula) -> Iterator[Formula]:
        """Yield the parts to scan. A factor by site is left out, to scan one case and not all."""
        if only_jumps(formula, "t", self._steady):
            return
        has_unknown = not formula.names <= {"t", *self._steady}
        if has_unknown or (formula.operation in ("+", "-", "*") and self._arrays_in(formula)):
            for argument in formula.arguments:
                yield from self._smooth_parts(argument)
        elif formula.operation == "/" and "t" not in formula.arguments[1].names:
            yield from self._smooth_parts(formula.arguments[0])
        else:
            yield formula

    def _arrays_in(self, formula: Formula) -> list[str]:
        return [name for name in formula.names if np.ndim(self._steady.get(name, 0))]


def may_hide_pulse(formula: Formula, smooth: Set[str], unknown: Set[str]) -> bool:
    """Tell whether something that changes smoothly is set against what cannot be scanned.

    Examples are `t > I` and `exp(-(t - I)^2)`: when they come about depends on the run itself.
    """

    def mixes(part: Formula) -> bool:
        return not (part.names.isdisjoint(smooth) or part.names.isdisjoint(unknown))

    def is_gap(part: Formula) -> bool:
        if part.operation != "-":
            return False
        left, right = (argument.names for argument in part.arguments)
        return bool((left & smooth and right & unknown) or (right & smooth and left & unknown))

    return any(
        part.operation in (*COMPARISONS, "floor", "mod") or any(map(is_gap, part.walk()))
        for part in formula.walk()
        if part.operation not in _GENTLE and mixes(part)
    )
