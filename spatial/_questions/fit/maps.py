"""The fields of a fit: means and 90% intervals over its draws, R over time, and residuals."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from epifield._inference.fitting import Fitted, evenly, run_draws
from epifield._inference.netcdf import FIELD_DRAWS
from epifield._inference.posterior import Posterior
from epifield._inference.workers import Workers, generator
from epifield._model.varying import Varying
from spatial._questions.fit.counted_model import CountedModel
from spatial._solver.linearisation import local_reproduction_numbers
from spatial._solver.problem import Array, Problem

REPRODUCTION = "reproduction_number"
_MOST_FRAMES, _FEWEST_DRAWS = 25, 20
_MOST_NUMBERS = 4e7
_TINY = 1e-300


class Maps:
    """Building it is collective over the workers.

    Args:
        posterior: The fit's own, or the one that goes on into the future.

    Attributes:
        times: Those of the frames.
        bands: The mean, low and high of each field, (3, frames, nodes).
        reproduction: The same for the mean R over each place's people, (3, frames, places).
    """

    def __init__(
        self,
        fitted: Fitted,
        model: CountedModel,
        posterior: Posterior,
        seed: int,
        workers: Workers,
        warnings: list[str],
    ) -> None:
        self._fitted, self._model, self._posterior = fitted, model, posterior
        unknowns, domain = posterior.unknowns, model.domain
        fields = [unknown for unknown in unknowns.by_name.values() if unknown.over == "nodes"]
        # fitted.toml reads a field's values from the frame at the start of each of its periods.
        starts = {start for unknown in fields for start in unknown.starts if start < model.end}
        moments = np.union1d(posterior.times, [*fitted.posterior.times, model.end])
        on_steps = np.intersect1d(moments, posterior.ends)
        self.times = sorted(starts.union(evenly(on_steps, _MOST_FRAMES).tolist()))
        densities = sparse.csr_array(sparse.diags_array(1 / domain.mass))
        self._runner = model.runner(posterior.ends, self.times, densities)
        self._parsed = model.parsed.with_values(posterior.of_model(unknowns.values(fitted.mode.z)))
        each = len(self.times) * domain.size * (len(model.parsed.system.compartments) + 3)
        draws = fitted.spread_out(int(np.clip(_MOST_NUMBERS / each, _FEWEST_DRAWS, FIELD_DRAWS)))
        later = 0 if posterior is fitted.posterior else unknowns.later

        def of_draw(number: int) -> dict[str, Any]:
            future = generator(seed, "map", number).standard_normal(later)
            return self._fields(np.concatenate([draws[number], future]))

        workers.announce("Mapping the draws")
        found = run_draws(workers, "Maps", of_draw, len(draws), warnings)
        self.bands = {name: _bands([draw[name] for draw in found]) for name in found[0]}
        self.reproduction = self.bands.pop("", None)

    def frames(self) -> Iterator[tuple[float, dict[str, Array]]]:
        """Yield each frame's fields. A parameter's own name holds its value at the mode."""
        best = self._posterior.unknowns.values(self._fitted.mode.z)
        residuals = self.residuals()
        for frame, time in enumerate(self.times):
            fields = {
                name + suffix: band[frame].astype(float)
                for name, bands in self.bands.items()
                for suffix, band in zip(("", "_low", "_high"), bands, strict=True)
            }
            for name, value in best.items():
                if isinstance(value, Varying) and value.over != "region":
                    fields[name] = self._at_nodes(value, time)
            yield time, fields | residuals

    def residuals(self) -> dict[str, Array]:
        """Return each stream's mean residual in each place, at the nodes; NaN with no data."""
        shares, found = self._model.shares, {}
        for item in self._fitted.agreements:
            columns = item.stream.data.column
            if (columns > 0).any():
                counts = np.bincount(columns, minlength=shares.shape[0])
                sums = np.bincount(columns, item.residuals, shares.shape[0])
                has_data = (counts > 0) & (np.arange(len(counts)) > 0)
                weight = has_data @ shares
                total = (has_data * sums / np.maximum(counts, 1)) @ shares
                mean = np.divide(total, weight, np.full(len(total), np.nan), where=weight > 0)
                found[f"{item.stream.name}_residual"] = mean
        return found

    def _fields(self, z: Array) -> dict[str, Any]:
        """The key "" is for R by place."""
        model, system = self._model, self._model.parsed.system
        values = self._posterior.unknowns.values(z)
        of_model = self._posterior.of_model(values)
        states = self._runner.counts(of_model)
        problem = Problem(self._parsed.with_values(of_model), model.domain)
        by_frame = [problem.densities(state) for state in states]
        found = {name: np.array([frame[name] for frame in by_frame]) for name in by_frame[0]}
        people = states[:, system.main.rows].sum(axis=1)
        if system.has_prevalence:
            found["cases"] = states[:, problem.cases_row]
            found["prevalence"] = states[:, system.main.infected_rows].sum(axis=1) / (
                people + _TINY
            )
        if system.infected_rows:
            found[REPRODUCTION] = local = np.array(
                [
                    self._reproduction(problem, state, time)
                    for state, time in zip(states, self.times, strict=True)
                ]
            )
            weights = people * model.domain.mass
            total = np.where(weights > 0, local, 0) * weights @ model.shares.T
            found[""] = total / (weights @ model.shares.T + _TINY)
        for name, value in values.items():
            if isinstance(value, Varying) and value.over != "region":
                found[name] = np.array([self._at_nodes(value, time) for time in self.times])
        return {name: field.astype(np.float32) for name, field in found.items()}

    def _reproduction(self, problem: Problem, counted: Array, time: float) -> Array:
        state = np.zeros((problem.rows, counted.shape[1]))
        state[: len(counted)] = counted
        return local_reproduction_numbers(problem, state, time)

    def _at_nodes(self, value: Varying, time: float) -> Array:
        values = value.values[np.searchsorted(value.starts, time, side="right") - 1]
        if value.over == "nodes":
            return values[self._model.domain.node_ids]
        return values @ self._model.problem.nodes.shares("zone")


def _bands(draws: list[Any]) -> Array:
    low, high = np.quantile(draws, [0.05, 0.95], axis=0, method="nearest")
    return np.array([np.mean(draws, axis=0), low, high])
