"""The papers' views of a simulation."""

import numpy as np

from epifield._figures import save_figure
from epifield._results import ResultsFolder
from structured._analysis.stability import JudgedEquilibrium, attracting
from structured._load.incubation import Incubation
from structured._output.style import COLOURS, KINDS, NAMES, titled_figure, unit
from structured._scenario import Scenario
from structured._types import Array

type Columns = dict[str, Array]


def draw(
    scenario: Scenario,
    folder: ResultsFolder,
    series: Columns,
    points: Array,
    frames: dict[float, Columns],
    equilibria: list[JudgedEquilibrium],
) -> None:
    _draw_totals(scenario, folder, series, equilibria)
    _draw_surfaces(scenario, folder, points, frames)
    if scenario.model == "age":
        _draw_newborns(scenario, folder, series)


def _draw_totals(
    scenario: Scenario, folder: ResultsFolder, series: Columns, equilibria: list[JudgedEquilibrium]
) -> None:
    figure = titled_figure(scenario, 10, 4)
    course, plane = figure.subplots(1, 2, width_ratios=[3, 2])
    settled = attracting(equilibria)
    for name in (name for name in NAMES if name in series):
        course.plot(series["time"], series[name], color=COLOURS[name], label=NAMES[name])
        if settled:
            course.axhline(settled.equilibrium.totals[name], color=COLOURS[name], ls=":", lw=1)
    if settled:
        course.plot([], [], ":", color="grey", label="equilibrium")
    course.set(xlabel=f"time ({unit(scenario)})", ylabel="individuals", title="Totals")
    course.legend()
    plane.plot(series["S"], series["I"], color="black", lw=1)
    plane.plot(series["S"][0], series["I"][0], "s", color="black", label="start")
    for one in equilibria:
        kind, totals = one.equilibrium.kind, one.equilibrium.totals
        fill = KINDS[kind] if one.stability == "stable" else "none"
        label = f"{kind}, {one.stability}"
        plane.plot(totals["S"], totals["I"], "o", color=KINDS[kind], mfc=fill, label=label)
    plane.set(xlabel="S (individuals)", ylabel="I (individuals)", title="Phase plane")
    plane.locator_params(axis="x", nbins=5)
    plane.legend(loc="best")
    late = {name: series[name][len(series[name]) // 4 :] for name in "SI"}
    is_hidden = all(0 < np.ptp(late[name]) < 0.2 * np.ptp(series[name]) for name in "SI")
    if settled and is_hidden and np.ptp(late["I"]) > 0.01 * settled.equilibrium.totals["I"] > 0:
        inset = plane.inset_axes((0.25, 0.2, 0.35, 0.3))
        inset.plot(late["S"], late["I"], color="black", lw=1)
        inset.set_title("the last three quarters", fontsize="small")
        inset.tick_params(labelsize="x-small")
    save_figure(figure, folder.file("totals.png"))


def _draw_surfaces(
    scenario: Scenario, folder: ResultsFolder, points: Array, frames: dict[float, Columns]
) -> None:
    names, time = list(frames[0.0]), unit(scenario)
    figure = titled_figure(scenario, 3 + 3.3 * len(names), 4)
    kept = np.unique(np.linspace(0, len(points) - 1, 500).astype(int))
    for axes, name in zip(np.atleast_1d(figure.subplots(1, len(names))), names, strict=True):
        values = np.array([fields[name][kept] for fields in frames.values()]).T
        if scenario.model == "load":
            values, label = values * points[kept, None], "individuals per unit of ln(load)"
            occupied = np.flatnonzero(values.max(axis=1) >= 1e-3 * values.max())
            top = points[kept[max(occupied[-1], 1)]]
            scale = "log" if top > 20 * points[0] else "linear"
            axes.set(yscale=scale, ylabel="load", ylim=(points[0], top))
        else:
            label = f"individuals per {time} of age"
            axes.set(ylabel=f"age ({time})")
        surface = axes.pcolormesh(list(frames), points[kept], values, shading="nearest", vmin=0)
        axes.set(xlabel=f"time ({time})", title=NAMES[name])
        figure.colorbar(surface, label=label)
    save_figure(figure, folder.file("surfaces.png"))


def _draw_newborns(scenario: Scenario, folder: ResultsFolder, series: Columns) -> None:
    figure, time = titled_figure(scenario, 9, 3.6), unit(scenario)
    panels = zip(figure.subplots(1, 2), ("uninfected", "infected"), "SI", strict=True)
    for axes, kind, name in panels:
        axes.plot(series["time"], series[f"{kind}_newborns"], color=COLOURS[name])
        axes.set(xlabel=f"time ({time})", ylabel=f"births per {time}", title=f"{kind} newborns")
        axes.set_ylim(0, 1.05 * series[f"{kind}_newborns"].max() or 1)
    save_figure(figure, folder.file("newborns.png"))


def draw_incubation(scenario: Scenario, folder: ResultsFolder, incubation: Incubation) -> None:
    figure, time = titled_figure(scenario, 12, 3.8), unit(scenario)
    by_load, alive, density = figure.subplots(1, 3)
    loads, times = incubation.by_load, incubation.by_time
    by_load.plot(loads["load"], loads["paper_survival"], label="Π = exp(−∫μ di)")
    by_load.plot(loads["load"], loads["survival_from_min_load"], label="exp(−∫μ dt)")
    scale = "log" if loads["load"][-1] > 20 * loads["load"][0] else "linear"
    by_load.set(xscale=scale, xlabel="load", ylabel="share", title="Survival from the least load")
    alive.plot(times["time"], times["alive"])
    alive.set(
        xlabel=f"time since infection ({time})", ylabel="share", title="Survival of new cases"
    )
    density.set(xlabel=f"time ({time})", ylabel=f"density (per {time})", title="Incubation time")
    if incubation.summary is not None:
        by_load.axvline(incubation.summary["final_load"], c="grey", ls=":", label="incubation ends")
        density.plot(times["time"], times["density"])
        if (beyond := incubation.summary["share_starting_beyond"]) >= 0.005:
            density.set_title(f"Incubation time; {beyond:.0%} start past its end")
        density.set_xlim(
            0, incubation.summary["mean"] + 6 * incubation.summary["standard_deviation"] or None
        )
    by_load.legend()
    save_figure(figure, folder.file("incubation.png"))
