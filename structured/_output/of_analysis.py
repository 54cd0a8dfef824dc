"""Write an analysis into a results folder."""

from typing import Any

from epifield._results import ResultsFolder, write_summary
from structured._analysis.bifurcation import Diagram
from structured._analysis.elasticities import elasticities
from structured._analysis.report import report
from structured._load.model import LoadModel
from structured._model import Model
from structured._output.line_mesh import line_writer
from structured._output.tables import write_bifurcation, write_columns, write_incubation
from structured._scenario import Scenario
from structured._types import Array


def write_analysis(
    scenario: Scenario, model: Model, diagram: Diagram | None, folder: ResultsFolder
) -> None:
    analysis = report(model)
    summary: dict[str, Any] = {"title": scenario.title, "model": scenario.model} | analysis.summary
    if summary["R0"]:
        summary["elasticities"] = values = elasticities(model, analysis.level, summary["R0"])
        columns = {"parameter": values.keys(), "elasticity": values.values()}
        write_columns(folder, "elasticities.csv", columns)
    else:
        summary["elasticities"] = None
        summary["why_not"]["elasticities"] = summary["why_not"].get("R0", "R0 is 0")
    points = model.profile_points(scenario.output.nodes)
    profiles: dict[str, Array] = {}
    for one in analysis.equilibria:
        kind = one.equilibrium.kind.replace("-", "_")
        earlier = sum(name.startswith(f"I_{kind}") for name in profiles)
        suffix = f"{kind}_{earlier + 1}" if earlier else kind
        profiles |= {f"{k}_{suffix}": v for k, v in one.equilibrium.profiles(points).items()}
    if profiles:
        line_writer(folder, points, 1).write(0.0, profiles)
        write_columns(folder, "profiles.csv", {scenario.model: points} | profiles)
    if isinstance(model, LoadModel):
        write_incubation(model, folder, summary)
    if diagram is not None:
        write_bifurcation(diagram, model.compartments, folder)
        summary["bifurcation"] = diagram.record()
    if scenario.output.figures:
        from structured._output import analysis_figures

        if analysis.equilibria:
            analysis_figures.draw(scenario, folder, analysis, summary["elasticities"], points)
        if diagram is not None:
            analysis_figures.draw_bifurcation(scenario, folder, diagram)
    summary |= {"nodes": len(points), "ranks": 1, "notes": model.notes + analysis.notes}
    write_summary(folder, summary)
