"""The front's position in each frame, and the state behind it."""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from spatial._questions.analyse.whole import cured
from spatial._questions.fronts.reach import Reaches
from spatial._questions.fronts.ruler import Ruler
from spatial._questions.fronts.theory import Theory
from spatial._scenario.permeability import always_open
from spatial._simulation.series import Measure
from spatial._simulation.trajectory import Trajectory

Array = NDArray[np.float64]

# The median, a low and a high density. They leave out the extremes, where the seed lies.
_QUANTILES = [0.5, 0.15, 0.85]
# Ahead of the front, the infected start below this share of their greatest density.
_AHEAD = 0.01


class Tracker:
    """Collective.

    Attributes:
        level: The density that marks the front; None if a prevalence does.
        onset: The time at which the first are infected.
    """

    def __init__(self, trajectory: Trajectory) -> None:
        problem = trajectory.problem
        self.onset, start = trajectory.onset()
        front, domain = problem.model.front, problem.domain
        assert front is not None
        self.problem, self.front = problem, front
        front.check_dimension(domain.dimension)
        origin = self._peak(start) if front.origin is None else front.origin
        hindered = self._is_hindered()
        self.ruler = Ruler(domain, origin, front.direction, barriers_are_walls=hindered)
        ahead, sides = self._samples(start), self._sides()
        self.theory = theory = Theory(problem.model, ahead, front.direction, sides, hindered)
        theory.check_wave_speed(front)
        self.endemic = {} if theory.endemic is None else theory.named(theory.endemic)
        self.level = front.level
        if self.level is None and self.endemic:
            behind = sum(self.endemic[name] for name in front.tracked)
            self.level = behind / 2 if behind > 0 else None
        on_lines = front.tracked[0] in problem.system.on_lines
        if self.level is None and (on_lines or not problem.system.has_prevalence):
            raise InputError("front.level: give the density that marks the front of this model.")
        self._off_lines = problem.lines.ratio == 0 if problem.lines and on_lines else False
        squared = ((domain.points - origin) ** 2).sum(axis=1)
        self._at_origin = squared <= -problem.ranks.max(-squared.min(initial=np.inf)) * (1 + 1e-9)
        self._row: tuple[float, dict[str, float]] = 0.0, self._measure(trajectory.start)

    def measures(self) -> dict[str, Measure]:
        def column(name: str, state: Array, time: float) -> float:
            if self._row[0] != time:
                self._row = time, self._measure(state)
            return self._row[1][name]

        return {name: functools.partial(column, name) for name in self._row[1]}

    def _measure(self, state: Array) -> dict[str, float]:
        problem = self.problem
        densities = problem.densities(state)
        tracked = np.sum([densities[name] for name in self.front.tracked], axis=0)
        if self.level is None:
            population = problem.system.owner(problem.system.rows[self.front.tracked[0]][0])
            everyone = np.maximum(state[population.field_rows].sum(axis=0), 1e-300)
            threshold = problem.model.scenario.output.arrival_prevalence
            position = self.ruler.farthest(tracked / everyone, threshold)
        else:
            position = self.ruler.farthest(np.where(self._off_lines, np.nan, tracked), self.level)
        row = {
            "front": position,
            "highest:infected": float(self.problem.ranks.max(tracked.max(initial=0))),
        }
        fields = {u: densities[u] for u in self.endemic if u not in problem.system.on_lines}
        row |= self._means("origin", fields, self._at_origin)
        behind = self._at_origin | (np.abs(self.ruler.at_nodes) <= position / 2)
        return row | self._means("behind", fields | self._lyapunov(fields), behind)

    def _means(
        self, title: str, fields: dict[str, Array], nodes: NDArray[np.bool_]
    ) -> dict[str, float]:
        mass = self.problem.domain.mass[nodes]
        area, *sums = self.problem.ranks.sum(
            [mass.sum(), *(field[nodes] @ mass for field in fields.values())]
        )
        return {f"{title}:{name}": total / area for name, total in zip(fields, sums, strict=True)}

    def _lyapunov(self, fields: dict[str, Array]) -> dict[str, Array]:
        """Return Σ uᴱ·g(u/uᴱ) with g(x) = x − 1 − ln x, over the first uᴱ; and with weights D."""
        present = [name for name in fields if self.endemic[name] > 0]
        if not present:
            return {}
        steady = np.array([[self.endemic[name]] for name in present])
        ratios = np.maximum(np.array([fields[name] for name in present]) / steady, 1e-300)
        terms = steady / steady[0] * (ratios - 1 - np.log(ratios))
        found = {"lyapunov": terms.sum(axis=0)}
        if (diffusion := self.theory.diffusion) is not None:
            names = self.problem.system.compartments
            unit = max(diffusion[names.index(name)] for name in self.front.tracked) or 1
            weights = diffusion[[names.index(name) for name in present]] / unit
            found["weighted_lyapunov"] = weights @ terms
        return found

    def _peak(self, start: Array) -> Array:
        """Return where the infected are densest at the start; the middle, if on a plateau."""
        domain = self.problem.domain
        infected = start[self.problem.system.infected_rows].sum(axis=0)
        most = self.problem.ranks.max(infected.max(initial=0))
        if most == 0:
            raise InputError("front.origin: nobody is infected at the start, so say where it is.")
        weights = domain.mass * (infected >= most * (1 - 1e-9))
        return self.problem.ranks.sum(weights @ domain.points) / self.problem.ranks.sum(
            weights.sum()
        )

    def _samples(self, start: Array) -> Array:
        """Return each compartment's median density ahead of the front, then a low and high one."""
        problem, samples = self.problem, []
        infected = start[problem.system.infected_rows].sum(axis=0)
        ahead = infected <= _AHEAD * problem.ranks.max(infected.max(initial=0))
        for name, density in problem.densities(cured(problem.system, start)).items():
            lines = problem.lines if name in problem.system.on_lines else None
            mass = problem.domain.mass * (lines.ratio if lines else 1)
            is_ahead = problem.ranks.sum(mass @ ahead) > 0
            weights = problem.domain.gather(mass * ahead if is_ahead else mass)
            whole = problem.domain.gather(density)
            quantiles = functools.partial(
                np.quantile, whole, _QUANTILES, weights=weights, method="inverted_cdf"
            )
            samples.append(self.problem.ranks.on_root(quantiles))
        return np.array(samples).T

    def _is_hindered(self) -> bool:
        model, classes = self.problem.model, self.problem.domain.stored.barrier_classes
        kernels = Reaches(model.system).kernels.values()
        return not all(
            always_open(mobility.permeabilities, classes, model.parameters)
            for mobility in (*model.mobilities.values(), *kernels)
        )

    def _sides(self) -> int:
        """Return on how many sides the lines have a field, or 0 unless the front follows one."""
        lines, stored = self.problem.lines, self.problem.domain.stored
        if lines is None:
            return 0
        points = stored.array("points")[np.unique(lines.edges)]
        _, spread, axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
        along = self.front.direction is None or abs(self.front.direction @ axes[0]) > 1 - 1e-9
        if spread[1] > 1e-6 * spread[0] or not along:
            return 0
        offsets = (stored.array("points") - points[0]) @ axes[1]
        return sum(bool((side * offsets).max() > 1e-5 * np.ptp(offsets)) for side in (1, -1))
