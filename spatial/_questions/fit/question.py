"""The search for the mode, the draws round it, and their files."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from epifield._errors import RunError
from epifield._inference import best_point, netcdf, tables
from epifield._inference.fitting import Fitted, draw_round
from epifield._inference.keys import FitKeys
from epifield._inference.mode import ModeSearch
from epifield._inference.posterior import Posterior
from epifield._inference.telling import describe_fit
from epifield._inference.timeline import WHOLE_REGION
from epifield._inference.workers import Stopped, Workers
from epifield._signals import stop_requests
from spatial._domain.store import StoredMesh
from spatial._questions.fit.best_scenario import fitted_scenario
from spatial._questions.fit.evidence import Evidence, Sources, check_fit
from spatial._questions.fit.maps import Maps
from spatial._questions.fit.meshes import Meshes
from spatial._questions.fit.on_ranks import RankWorkers
from spatial._questions.question import Output, Question, Summary
from spatial._questions.text import on_ranks
from spatial._solver.problem import Array


class Fit(Question):
    """Attributes:
    evidence, fitted, maps: Those of the fit whose files were written.
    """

    def check(self) -> None:
        check_fit(self.model)
        self.keys = self.scenario.fit or FitKeys()

    def prepare(self) -> None:
        self.meshes = Meshes(self.model, self.ranks)
        self.domain = self.meshes.searched
        with self.ranks.together():
            self.sources = Sources(self.model, self.domain)
            self._gather_evidence()

    @property
    def stored(self) -> StoredMesh:
        return self.domain.stored

    def answer(self, output: Output) -> Summary:
        evidence = self.evidence
        best = best_point.BestPoint(evidence.posterior, lambda: output.file(best_point.NAME))
        resumed = self.ranks.on_root(lambda: best.load(output.path / best_point.NAME))

        def on_stop() -> str:
            self.ranks.on_root(best.save)
            if (z := self.ranks.on_root(lambda: best.z)) is not None:
                self._write_scenario(output, z, None)
            return f"Its best point is in {output.path}. Go on with --resume."

        with self._working(on_stop) as workers:
            self.fitted = self._fit(evidence, workers, best.keep, resumed)
            self.ranks.on_root(best.save)
            self.warnings += [*evidence.notes, *self.fitted.warnings]
            posterior, seed = self.fitted.posterior, self.keys.seed
            self.maps = Maps(self.fitted, evidence.model, posterior, seed, workers, self.warnings)
        return self._write_fit(output)

    def shortfall(self, summary: Summary) -> str | None:
        return None if summary["converged"] else "the search for the mode has not converged"

    def describe(self, summary: Summary, folder: Path) -> list[str]:
        facts = {
            "Work": f"{summary['nodes']:,} nodes, {summary['steps']:,} steps, "
            f"{summary['seconds']['all']:.0f} s {on_ranks(self.ranks.size)}",
            "To run it": f"python -m spatial run {folder / 'fitted.toml'}",
        }
        if "mesh_bias" in summary:
            facts["Mesh"] = f"may bias an estimate by {summary['mesh_bias']:.2g} deviations"
        return describe_fit(summary, facts)

    def _gather_evidence(self) -> None:
        self.evidence = Evidence(self.model, self.domain, self.sources, self.keys.window)

    @contextmanager
    def _working(self, on_stop: Callable[[], str]) -> Iterator[Workers]:
        """Yield the ranks as workers, which Ctrl-C or SIGTERM stops at the next run."""
        with stop_requests() as stop:
            try:
                yield RankWorkers(self.ranks, self.progress, stop)
            except Stopped:
                raise RunError(f"stopped on request. {on_stop()}") from None

    def _fit(
        self,
        evidence: Evidence,
        workers: Workers,
        keep: Callable[[Array], None] = lambda _: None,
        resumed: Array | None = None,
    ) -> Fitted:
        step_is_fixed = self.scenario.time.step is not None

        def search(posterior: Posterior) -> ModeSearch:
            return ModeSearch(posterior, self.keys, workers, step_is_fixed, keep)

        mode = self.meshes.mode(evidence.posterior, search, workers, resumed)
        fitted = draw_round(mode, self.keys, workers)
        fitted.warnings.extend(self.meshes.bias_warnings())
        return fitted

    def _write_fit(self, output: Output) -> Summary:
        fitted, timeline = self.fitted, self.evidence.timeline
        self.progress.announce("Writing the results")
        for name, table in tables.all_tables(fitted).items():
            output.write_table(name, *table)
        if self.maps.reproduction is not None:
            output.write_table("reproduction.csv", *self._reproduction_table())
        about = {"start": str(timeline.start or ""), "time_unit": self.scenario.time.unit}
        self.ranks.on_root(lambda: netcdf.write_draws(output.file(netcdf.NAME), fitted, about))
        output.write_region(self.stored, self.evidence.model.parsed)
        frames = output.frames(
            self.stored, len(self.maps.times), self.evidence.model.parsed.scenario
        )
        for time, fields in self.maps.frames():
            with self.ranks.together():
                frames.write(time, self.domain, fields)
        self._write_scenario(output, fitted.mode.z, output.path.resolve())
        self.warnings += self.ranks.on_root(
            lambda: self.meshes.run_warnings(self.evidence.model, fitted.mode)
        )
        return tables.fit_summary(fitted) | {
            **self.meshes.biases,
            "nodes": self.stored.nodes,
            "seconds": {"all": self.elapsed()},
        }

    def _write_scenario(self, output: Output, z: Array, fields: Path | None) -> None:
        parsed, unknowns = self.evidence.model.parsed, self.evidence.posterior.unknowns
        scenario = self.ranks.on_root(
            lambda: fitted_scenario(self.scenario, parsed, unknowns, z, fields)
        )
        output.write_scenario(scenario, "fitted.toml")

    def _reproduction_table(self) -> tuple[list[str], list[list[Any]]]:
        names, bands = self.sources.names, self.maps.reproduction
        assert bands is not None
        places = [WHOLE_REGION, *(name for kind in sorted(names) for name in names[kind])]
        rows = [
            [place, time, self.evidence.timeline.date(time), *bands[:, frame, column].tolist()]
            for column, place in enumerate(places)
            for frame, time in enumerate(self.maps.times)
        ]
        return ["place", "time", "date", "mean", "low", "high"], rows
