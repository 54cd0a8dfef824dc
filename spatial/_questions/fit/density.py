"""A scenario's posterior density, for other optimisers and samplers."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epifield._errors import InputError
from epifield._inference import posterior as posteriors
from epifield._inference.fitting import search_warnings
from epifield._inference.keys import FitKeys
from epifield._inference.mode import ModeSearch
from epifield._inference.workers import Workers
from epifield._model.varying import Varying
from epifield._scenario import Source
from spatial._parallel.ranks import MPI, Ranks
from spatial._questions.fit.evidence import Evidence, Sources, check_fit
from spatial._questions.fit.meshes import Meshes
from spatial._scenario.checks import scenario_warnings
from spatial._scenario.loading import naming, read_scenario
from spatial._scenario.model import ParsedModel
from spatial._scenario.schema import Scenario
from spatial._simulation.warn_once import WarnOnce
from spatial._solver.problem import Array


class Posterior:
    """A scenario's posterior, as the density of numbers z that have standard normal priors.

    It never communicates, so under MPI each rank may ask for other points. The time steps are
    `time.step`, or else are made short enough at the priors' centre, and again by `mode`.
    With `fit.refine` it is the coarse mesh's density, until `mode` has corrected it.

    Args:
        scenario: As for `Simulation`.
        overrides: Values by dotted key, as in `{"fit.data": "cases.csv"}`.

    Attributes:
        names: What each number of z stands for.
    """

    def __init__(
        self, scenario: Source | Scenario, overrides: Mapping[str, Any] | None = None
    ) -> None:
        checked = read_scenario(scenario, overrides)
        self._keys, self._step_is_fixed = checked.fit or FitKeys(), checked.time.step is not None
        with nullcontext() if isinstance(scenario, Scenario) else naming(scenario):
            model = ParsedModel(checked)
            warnings = scenario_warnings(model, overrides)
            check_fit(model)
            self._meshes = Meshes(model, Ranks(MPI.COMM_SELF))
            domain = self._meshes.searched
            evidence = Evidence(model, domain, Sources(model, domain), self._keys.window)
            self.names = list(evidence.posterior.unknowns.labels)
            centre = np.zeros(len(self.names))
            self._posterior = self._search(evidence.posterior).with_short_steps(centre)
        warn = WarnOnce()
        for text in [*warnings, *evidence.notes]:
            warn(text)

    def log_density(self, z: ArrayLike) -> float:
        """Return log prior + log likelihood; −inf where the model cannot be run."""
        return self._posterior.log_density(self._checked(z))

    def log_density_and_gradient(self, z: ArrayLike) -> tuple[float, Array]:
        """Return the same with its gradient, from the adjoint."""
        return self._posterior.log_density_and_gradient(self._checked(z))

    def parameters(self, z: ArrayLike) -> dict[str, float | Array]:
        """Return each unknown: a number, or (periods, zones or nodes) if it varies."""
        values = self._posterior.unknowns.values(self._checked(z))
        return {k: v.values if isinstance(v, Varying) else v for k, v in values.items()}

    def mode(self) -> Array:
        """Return the z that `fit` reports as the mode."""
        found = self._meshes.mode(self._posterior, self._search, Workers())
        self._posterior = found.posterior
        for text in [*search_warnings(found), *self._meshes.bias_warnings()]:
            WarnOnce()(text)
        return found.z

    def _search(self, posterior: posteriors.Posterior) -> ModeSearch:
        return ModeSearch(posterior, self._keys, Workers(), self._step_is_fixed)

    def _checked(self, z: ArrayLike) -> Array:
        point = np.array(z, dtype=float)
        if point.shape != (len(self.names),):
            raise InputError(
                f"z: needs a number for each of the {len(self.names)} names, "
                f"but has the shape {point.shape}."
            )
        return point
