"""The meshes of a fit: the one that it searches on, and those that correct and check it."""

from collections.abc import Callable

import numpy as np

from epifield._errors import InputError, RunError
from epifield._inference import correction
from epifield._inference.mode import Mode, ModeSearch
from epifield._inference.posterior import FAILURES, Posterior
from epifield._inference.stream import Tally
from epifield._inference.unknowns import Values
from epifield._inference.workers import Workers
from epifield._model.varying import Varying
from spatial._domain.domain import Domain
from spatial._domain.earlier_frame import interpolation
from spatial._parallel.ranks import Ranks
from spatial._questions.fit.counted_model import CountedModel
from spatial._questions.fit.on_ranks import whole_domain
from spatial._questions.question import one_run
from spatial._questions.run.convergence import halved_mesh
from spatial._scenario.model import ParsedModel
from spatial._simulation.trajectory import Trajectory
from spatial._solver.problem import Array, Problem


class Meshes:
    """Building it is collective, and each rank then holds all of each mesh.

    Attributes:
        own: The scenario's.
        searched: That of `fit.refine`, if it is coarser; and otherwise the scenario's.
        biases: The summary's entries for the last `mode`.
    """

    def __init__(self, model: ParsedModel, ranks: Ranks) -> None:
        scenario = model.scenario

        def with_keys(keys: dict[str, float], where: str) -> Domain:
            try:
                domain = whole_domain(model.parsed_again(one_run(scenario, keys), {}), ranks)
            except InputError as error:
                raise InputError(f"{where}: {error}") from None
            if _places(domain) != _places(self.own):
                raise InputError(
                    f"{where}: that mesh has other zones or towns than the scenario's."
                )
            return domain

        self.own = self.searched = whole_domain(model, ranks)
        self._halved, self.biases = None, dict[str, float]()
        refine = scenario.fit and scenario.fit.refine
        if refine and refine < scenario.mesh.refine:
            self.searched = with_keys({"mesh.refine": refine}, "fit.refine")
        if scenario.output.check_convergence:
            self._halved = with_keys(halved_mesh(scenario), "output.check_convergence")

    def mode(
        self,
        posterior: Posterior,
        search: Callable[[Posterior], ModeSearch],
        workers: Workers,
        resumed: Array | None = None,
    ) -> Mode:
        """Search, correct by the scenario's own mesh, and check on half its size if asked to."""
        mode = search(posterior).find(resumed)
        if self.searched is not self.own:
            own_run = self._run_on(self.own)
            mode, left = correction.corrected_mode(mode, search, own_run, workers)
            self.biases["refine_bias"] = left
        if self._halved is not None:
            workers.announce("Checking with half the mesh size")
            finer = correction.corrected(
                mode.posterior, mode.z, self._run_on(self._halved), workers
            )
            # At second order, the error is 4/3 of the change.
            self.biases["mesh_bias"] = 4 / 3 * correction.bias(mode, finer)
        return mode

    def corrected_ahead(self, ahead: Posterior, mode: Mode, workers: Workers) -> Posterior:
        """Correct a forecast as its fit was, along the future that has no further changes."""
        if self.searched is self.own:
            return ahead
        z = np.concatenate([mode.z, np.zeros(ahead.unknowns.later)])
        return correction.corrected(ahead, z, self._run_on(self.own), workers)

    def bias_warnings(self) -> list[str]:
        causes = {
            "refine_bias": ("The fit does not quite hold on the scenario's own mesh, which", "fit"),
            "mesh_bias": ("The mesh is too coarse for these data: a fine one", "mesh"),
        }
        return [
            f"{cause} may move an estimate by {self.biases[key]:.2g} of its standard deviations. "
            f"Raise {table}.refine."
            for key, (cause, table) in causes.items()
            if self.biases.get(key, 0) > correction.MESH_BIAS
        ]

    def run_warnings(self, model: CountedModel, mode: Mode) -> list[str]:
        """Check the scenario's own mesh at the best values, as a plain run would."""
        values = self._values_on(self.own, mode.posterior, mode.z)
        run = Trajectory(Problem(model.parsed.with_values(values), self.own))
        run.advance()
        return run.check_mesh()[1]

    def _run_on(self, domain: Domain) -> correction.FinerRun:
        def tally(posterior: Posterior, z: Array) -> Tally:
            assert isinstance(posterior.model, CountedModel)
            model = CountedModel(posterior.model.parsed, domain, posterior.model.first_column)
            runner = model.runner(posterior.ends, posterior.times.tolist())
            try:
                counts = runner.counts(self._values_on(domain, posterior, z))
            except FAILURES as failure:
                raise RunError(f"the best values fail on a finer mesh: {failure}") from None
            return Tally(posterior.times, counts, model.rows, model.constants)

        return tally

    def _values_on(self, domain: Domain, posterior: Posterior, z: Array) -> Values:
        values = posterior.of_model(posterior.unknowns.values(z))
        for name, value in values.items():
            if isinstance(value, Varying) and value.over == "nodes" and domain is not self.searched:
                points, cells = map(self.searched.stored.array, ("points", "cells"))
                weights, _ = interpolation(points, cells, domain.stored.array("points"))
                values[name] = Varying(value.starts, value.values @ weights.T, "nodes")
        return values


def _places(domain: Domain) -> list[list[str]]:
    stored = domain.stored
    return [list(stored.zones), [town.name for town in stored.towns]]
