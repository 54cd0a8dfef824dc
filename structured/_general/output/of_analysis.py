"""Write a general model's analysis into a results folder."""

from typing import Any

import numpy as np

from epifield._results import ResultsFolder, write_summary
from structured._general.analysis.bifurcation import diagram
from structured._general.analysis.infections import infections_at
from structured._general.analysis.report import Judged, report
from structured._general.analysis.search import Search
from structured._general.analysis.sensitivity import Sensitivity
from structured._general.model import GeneralModel
from structured._general.output.profiles import Sampler, group_members
from structured._output.line_mesh import line_writer
from structured._output.tables import write_bifurcation, write_columns
from structured._types import Array

FORCE = "force_of_infection"
_RESOLVED = 1e-9  # of the peak: where fewer are susceptible, a ratio is only rounding


class Analysis:
    def __init__(self, model: GeneralModel) -> None:
        self._model, search = model, Search(model)
        self._scenario = scenario = model.statement.scenario
        self._report = found = report(search)
        self._notes = [*search.notes, *found.notes]
        self._summary: dict[str, Any] = {
            "title": scenario.title,
            "model": "general",
            "structure": model.axis.kind or None,
            **found.summary,
        }
        sensitivity = Sensitivity(search, found.findings)
        name = sensitivity.coverage_name()
        if found.summary["R0"]:
            self._summary["elasticities"] = Sensitivity(search, found.rough).elasticities()
            self._add_coverage(sensitivity, name)
        else:
            reason = found.summary["why_not"].get("R0", "R0 is 0")
            self._absent(reason, "elasticities", "critical_coverage")
        self._diagram = diagram(model, scenario.bifurcation) if scenario.bifurcation else None

    def write(self, folder: ResultsFolder) -> None:
        summary, scenario, equilibria = self._summary, self._scenario, self._report.equilibria
        if elasticities := summary["elasticities"]:
            columns = {"parameter": elasticities.keys(), "elasticity": elasticities.values()}
            write_columns(folder, "elasticities.csv", columns)
        equations = self._report.findings.invaded.equations
        sampler, profiles = Sampler(equations.cells, scenario.output.nodes), {}
        if equations.nodal and equilibria:
            profiles = {
                label: _profiles(one, sampler) for label, one in _labelled(equilibria).items()
            }
            fields = {
                f"{name}_{label}": one
                for label, own in profiles.items()
                for name, one in own.items()
            }
            line_writer(folder, sampler.points, 1).write(0.0, fields)
            write_columns(folder, "profiles.csv", {self._model.axis.kind: sampler.points} | fields)
        if self._diagram is not None:
            write_bifurcation(
                self._diagram, tuple(equations.named_totals(np.zeros(equations.size))), folder
            )
            summary["bifurcation"] = self._diagram.record()
        if scenario.output.figures:
            from structured._general.output import analysis_figures
            from structured._output.analysis_figures import draw_bifurcation

            analysis_figures.draw(
                folder, self._model, summary, equilibria, sampler.points, profiles
            )
            if self._diagram is not None:
                draw_bifurcation(scenario, folder, self._diagram)
        nodes = len(sampler.points) if profiles else 0
        write_summary(folder, summary | {"nodes": nodes, "ranks": 1, "notes": self._notes})

    def _add_coverage(self, sensitivity: Sensitivity, name: str | None) -> None:
        least: float | str = "name the parameter that sets it in analyse.coverage"
        hosts = [one for one in self._model.statement.plain.populations if not one.environment]
        if name is not None:
            least = sensitivity.least_coverage(name)
        elif len(hosts) == 1:
            least = max(1 - 1 / self._summary["R0"], 0.0)
        if isinstance(least, str):
            self._absent(least, "critical_coverage")
        else:
            self._summary |= {"critical_coverage": least, "coverage_parameter": name}

    def _absent(self, reason: str, *names: str) -> None:
        self._summary |= dict.fromkeys(names)
        self._summary["why_not"] |= dict.fromkeys(names, reason)


def _labelled(equilibria: list[Judged]) -> dict[str, Judged]:
    labelled: dict[str, Judged] = {}
    for one in equilibria:
        kind = one.kind.replace("-", "_")
        earlier = sum(label.startswith(kind) for label in labelled)
        labelled[f"{kind}_{earlier + 1}" if earlier else kind] = one
    return labelled


def _profiles(one: Judged, sampler: Sampler) -> dict[str, Array]:
    """A steady polynomial may dip below 0 where next to nobody is. It is written as 0 there."""
    equations = one.point.equations
    fields = {
        name: field.clip(0) for name, field in sampler.fields(equations, one.point.state).items()
    }
    hosts = {"": equations.model.statement.plain.populations[0].compartments}
    hosts |= {f"_{label}": members for label, members in group_members(equations).items()}
    for suffix, compartments in hosts.items() if one.infected else ():
        found = infections_at(one.point, compartments)
        if found.by_node.any():
            exposed = found.susceptible_by_node
            is_resolved = exposed > _RESOLVED * exposed.max()
            force = np.divide(found.by_node, exposed, out=found.hazard.copy(), where=is_resolved)
            fields[f"incidence{suffix}"] = sampler(found.by_node).clip(0)
            fields[f"{FORCE}{suffix}"] = sampler(force).clip(0)
    return fields
