"""The tables that a results folder holds beside `series.csv`."""

from collections.abc import Mapping
from typing import Any

from epifield._results import ResultsFolder, write_table
from structured._analysis.bifurcation import Diagram
from structured._load.incubation import Incubation, incubation
from structured._load.model import LoadModel


def write_columns(folder: ResultsFolder, name: str, columns: Mapping[str, Any]) -> None:
    write_table(folder.file(name), list(columns), zip(*columns.values(), strict=True))


def write_incubation(
    model: LoadModel, folder: ResultsFolder, summary: dict[str, Any]
) -> Incubation:
    result = incubation(model)
    write_columns(folder, "survival.csv", result.by_load)
    write_columns(folder, "incubation.csv", result.by_time)
    summary["incubation"] = result.summary
    if result.summary is None:
        summary["why_not"]["incubation"] = "survival never falls to load.survival_threshold"
    return result


def write_bifurcation(
    diagram: Diagram, compartments: tuple[str, ...], folder: ResultsFolder
) -> None:
    """One row for each equilibrium at each value, and one of kind `none` where there is none."""
    header = ["value", "R0", "kind", "stability", "leading_real_part", *compartments]
    rows: list[list[Any]] = []
    for point in diagram.points:
        start = [point.value, point.reproduction_number]
        for one in point.equilibria:
            totals = one.totals.values()
            rows.append([*start, one.kind, one.stability, one.leading, *totals])
        if not point.equilibria:
            rows.append([*start, "none", "none", None, *[None] * len(compartments)])
    write_table(folder.file("bifurcation.csv"), header, rows)
