"""Charts of `series.csv` and `towns.csv`."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from numpy.typing import NDArray

from epifield._csv import unescape
from epifield._figures import new_figure, save_figure
from epifield._results import Results, ResultsFolder
from spatial._figures.by_group import by_group, columns_by_group
from spatial._figures.event_marks import event_times, mark_events, plot_with_jumps
from spatial._figures.style import ACCENT, FAINT, INK, heading, in_unit, short, tidy
from spatial._scenario.model import ParsedModel
from spatial._scenario.population_rows import PopulationRows

_MOST_COMPARTMENTS, _MOST_CURVES, _MOST_ARRIVALS = 20, 10, 30

Columns = dict[str, NDArray[Any]]


def draw_curves(folder: ResultsFolder, model: ParsedModel) -> None:
    """The totals and, for the largest towns, their curves and arrival times."""
    system = model.system
    towns: Columns = {}
    if "towns.csv" in folder.names():
        table = Results(folder.path).table("towns")
        order = np.argsort(-table["people"], kind="stable")
        towns = {title: column[order] for title, column in table.items()}
    names = list(towns.get("name", []))[:_MOST_CURVES]
    wanted = {f"town:{name}:{key}" for name in names for key in system.main.compartments}
    for population in system.by_population:
        wanted |= {population.title("incidence"), *_shown(population, model)}
    series = _read_columns(folder.path / "series.csv", {"time", *wanted, *columns_by_group(model)})
    for population in system.by_population:
        file = "totals.png" if population.main else f"totals-{population.name}.png"
        save_figure(_totals(series, population, model), folder.file(file))
    if system.by_group:
        save_figure(by_group(series, model), folder.file("groups.png"))
    if names:
        save_figure(_towns(series, towns, model), folder.file("towns.png"))


def _shown(population: PopulationRows, model: ParsedModel) -> list[str]:
    system = model.system
    everyone, infected = map(system.as_written, (population.compartments, population.infected))
    infected_first = sorted(everyone, key=lambda name: name not in infected)
    return sorted(infected_first[:_MOST_COMPARTMENTS], key=everyone.index)


def _read_columns(path: Path, wanted: set[str]) -> Columns:
    """With thousands of towns and frames, the whole table is too large to hold."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = csv.reader(file)
        found = {k: title for k, title in enumerate(map(unescape, next(rows))) if title in wanted}
        values = np.array([[float(row[k] or "nan") for k in found] for row in rows])
    return dict(zip(found.values(), values.T, strict=True))


def _totals(series: Columns, population: PopulationRows, model: ParsedModel) -> Figure:
    shown, infectious = _shown(population, model), model.system.has_cases(population)
    whose = f": {population.name}" if model.system.others else ""
    figure, panels = _page(model, 1 + infectious, 4.2)
    time = in_unit("time", model.scenario.time.unit)
    others = iter(colormaps["tab10"].colors[k] for k in [0, 2, 1, 4, 5, 6, 7, 8, 9] * 3)  # type: ignore[attr-defined]
    for number, name in enumerate(shown):
        colour = (
            ACCENT if [name] == model.system.as_written(population.infected[:1]) else next(others)
        )
        style = "-" if number < 10 else "--"
        jumps = event_times(model, name)
        plot_with_jumps(
            panels[0],
            series["time"],
            series[name],
            jumps,
            ls=style,
            color=colour,
            label=short(name),
        )
    for axes in panels:
        mark_events(axes, event_times(model))
    panels[0].legend(frameon=False, ncols=1 + len(shown) // 8, fontsize=9)
    panels[0].set_title(f"Totals{whose}", loc="left", size=11)
    tidy(panels[0], time, population.unit)
    if infectious:
        incidence = series[population.title("incidence")]
        panels[1].plot(series["time"], incidence, color=ACCENT, lw=2)
        panels[1].fill_between(series["time"], incidence, color=ACCENT, alpha=0.1)
        panels[1].set_title(f"Incidence{whose}", loc="left", size=11)
        unit = model.scenario.time.unit.removesuffix("s") or "unit of time"
        tidy(panels[1], time, f"new cases per {unit}")
    for axes in panels:
        axes.set(xlim=(0, model.end), ylim=(0, None))
        if axes.get_ylim()[1] > 1e4:
            axes.yaxis.set_major_formatter(EngFormatter())
    return figure


def _towns(series: Columns, towns: Columns, model: ParsedModel) -> Figure:
    main = model.system.main
    timed = main.has_prevalence
    figure, panels = _page(model, 1 + timed, 5.6)
    names = towns["name"][:_MOST_CURVES]
    for name in names:
        people = {key: series[f"town:{name}:{key}"] for key in main.compartments}
        curve = sum(people.values())
        if timed:
            infected = sum(people[key] for key in main.infected)
            curve = 100 * infected / np.where(curve > 0, curve, np.nan)
        panels[0].plot(series["time"], curve, lw=1.8, label=short(name))
    time = in_unit("time", model.scenario.time.unit)
    tidy(panels[0], time, "prevalence (%)" if timed else main.unit)
    panels[0].set(xlim=(0, model.end), ylim=(0, None))
    mark_events(panels[0], event_times(model))
    panels[0].legend(frameon=False, fontsize=9)
    panels[0].set_title(_which(len(names), towns).capitalize(), loc="left", size=11)
    if timed:
        _arrivals(panels[1], towns, model)
        tidy(panels[1], time)
    return figure


def _arrivals(axes: Axes, towns: Columns, model: ParsedModel) -> None:
    order = np.argsort(towns["arrival_time"][:_MOST_ARRIVALS], kind="stable")
    times, rows = towns["arrival_time"][order], np.arange(len(order))
    people = towns["people"][order]
    axes.scatter(times, rows, s=14 + 130 * np.sqrt(people / (people.max() or 1)), color=ACCENT)
    for row in rows[np.isnan(times)]:
        axes.text(model.end, row, "not reached", ha="right", va="center", c=FAINT, size=8)
    axes.set_yticks(rows, [short(name) for name in towns["name"][order]])
    axes.set(xlim=np.array([-0.02, 1.02]) * model.end, ylim=(len(rows), -1))
    threshold = 100 * model.scenario.output.arrival_prevalence
    title = f"Prevalence reaches {threshold:g}% in {_which(len(rows), towns)}"
    axes.set_title(title, loc="left", size=11)


def _which(count: int, towns: Columns) -> str:
    return "each town" if count == len(towns["name"]) else f"the {count} largest towns"


def _page(model: ParsedModel, count: int, height: float) -> tuple[Figure, list[Axes]]:
    figure = new_figure(3 + 4 * count, height)
    figure.suptitle(heading(model.scenario.title, figure), color=INK)
    return figure, list(figure.subplots(1, count, squeeze=False)[0])
