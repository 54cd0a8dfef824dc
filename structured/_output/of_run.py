"""Run a simulation into a results folder."""

from typing import Any

import numpy as np

from epifield._results import ResultsFolder, write_summary, write_table
from structured._analysis.report import report
from structured._load.model import LoadModel
from structured._model import Model, Stepper
from structured._output.line_mesh import Nodes, line_writer
from structured._output.tables import write_incubation
from structured._scenario import Scenario
from structured._simulation.march import March
from structured._simulation.step_choice import Trial
from structured._types import Array

_FRAMES_DRAWN = 400
_POINTS_DRAWN = 2_001


def write_run(
    scenario: Scenario,
    model: Model,
    stepper: Stepper,
    trial: Trial | None,
    folder: ResultsFolder,
) -> None:
    outputs = scenario.time.outputs()
    march = March(stepper, np.union1d(outputs, np.linspace(0, outputs[-1], _POINTS_DRAWN)))
    nodes = Nodes(stepper.edges, scenario.output.nodes)
    series, drawn = _write_frames(march, outputs, nodes, folder)
    analysis = report(model)
    notes = model.notes + analysis.notes
    summary: dict[str, Any] = {
        "title": scenario.title,
        "model": scenario.model,
        "scheme": scenario.scheme,
        "totals": {name: series[name][-1] for name in model.compartments},
        "cases": series["cases"][-1],
        "minimum": stepper.ledger.minimum,
        "balance_error": march.balance_error,
        "nodes": len(nodes.points),
        "ranks": 1,
        "cells": len(stepper.edges) - 1,
        "step": stepper.step,
        "steps": march.steps,
    }
    if trial is not None:
        rows = np.isin(series["time"], outputs)
        totals = np.column_stack([series[name][rows] for name in model.compartments])
        summary["error_estimate"] = error = Trial(stepper.step, totals).error(trial)
        if error > scenario.time.tolerance:
            notes.append(
                f"The totals are good to about {error:.1g}, not to time.tolerance = "
                f"{scenario.time.tolerance:g}. For more, set time.step below {stepper.step:.3g}."
            )
    elif scenario.scheme == "upwind":
        notes.append("The upwind scheme is of first order: halve time.step and load.step to check.")
    summary |= analysis.summary
    incubation = write_incubation(model, folder, summary) if isinstance(model, LoadModel) else None
    if scenario.output.figures:
        from structured._output import run_figures

        run_figures.draw(scenario, folder, series, nodes.points, drawn, analysis.equilibria)
        if incubation is not None:
            run_figures.draw_incubation(scenario, folder, incubation)
    write_summary(folder, summary | {"notes": notes})


def _write_frames(
    march: March, outputs: Array, nodes: Nodes, folder: ResultsFolder
) -> tuple[dict[str, Array], dict[float, dict[str, Array]]]:
    """Write the fields and the series. Return the series at all times, and frames to draw."""
    writer = line_writer(folder, nodes.points, len(outputs))
    stride = 1 + len(outputs) // _FRAMES_DRAWN
    rows, written, drawn = [], [], {}
    try:
        for time, frame in zip(march.times.tolist(), march, strict=True):
            rows.append({"time": time} | frame.columns)
            if time == outputs[writer.count]:
                fields = {name: nodes.density(people) for name, people in frame.people.items()}
                if writer.count % stride == 0 or time == outputs[-1]:
                    drawn[time] = fields
                writer.write(time, fields)
                written.append(list(rows[-1].values()))
    finally:
        if written:
            write_table(folder.file("series.csv"), list(rows[0]), written)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}, drawn
