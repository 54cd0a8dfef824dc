"""The picture of a run by group: a row of two charts for each grouping."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from epifield._figures import new_figure
from spatial._figures.event_marks import event_times, mark_events
from spatial._figures.style import INK, heading, in_unit, short, tidy
from spatial._scenario.group_rows import GroupRows
from spatial._scenario.model import ParsedModel

Columns = Mapping[str, NDArray[Any]]
_MOST_NAMED = 20


def columns_by_group(model: ParsedModel) -> set[str]:
    """Return the columns of `series.csv` that the picture needs."""
    groups = model.system.by_group
    return {name for group in groups for name in (*group.compartments, group.title("cases"))}


def by_group(series: Columns, model: ParsedModel) -> Figure:
    """The bars have the colours of the curves, and serve as their key."""
    groups = model.system.by_group
    groupings = list(groups[0].labels)
    figure = new_figure(11, 0.6 + 4 * len(groupings))
    figure.suptitle(heading(model.scenario.title, figure), color=INK)
    rows = figure.subplots(len(groupings), 2, squeeze=False)
    for grouping, (curves, bars) in zip(groupings, rows, strict=True):
        members: dict[str, list[GroupRows]] = {}
        for group in groups:
            members.setdefault(group.labels[grouping], []).append(group)
        colours = colormaps["viridis"](np.linspace(0, 0.92, len(members)))
        _curves(curves, series, list(members.values()), colours, model, grouping)
        _bars(bars, series, members, colours, model, grouping)
    return figure


def _total(series: Columns, names: Sequence[str]) -> NDArray[Any]:
    return sum((series[name] for name in names), np.zeros_like(series["time"]))


def _people(series: Columns, groups: Sequence[GroupRows]) -> NDArray[Any]:
    return _total(series, [name for group in groups for name in group.compartments])


def _curves(
    axes: Axes,
    series: Columns,
    members: Sequence[Sequence[GroupRows]],
    colours: NDArray[Any],
    model: ParsedModel,
    grouping: str,
) -> None:
    main = model.system.main
    for groups, colour in zip(members, colours, strict=True):
        curve = _people(series, groups)
        if main.has_prevalence:
            infected = _total(series, [name for group in groups for name in group.infected])
            curve = 100 * infected / np.where(curve > 0, curve, np.nan)
        axes.plot(series["time"], curve, color=colour, lw=1.6)
    quantity, unit = ("Prevalence", "%") if main.has_prevalence else ("Totals", main.unit)
    tidy(axes, in_unit("time", model.scenario.time.unit), unit)
    axes.set(xlim=(0, model.end), ylim=(0, None))
    axes.set_title(f"{quantity} by {short(grouping)}", loc="left", size=11)
    mark_events(axes, event_times(model))


def _bars(
    axes: Axes,
    series: Columns,
    members: Mapping[str, Sequence[GroupRows]],
    colours: NDArray[Any],
    model: ParsedModel,
    grouping: str,
) -> None:
    system = model.system
    people = np.array([_people(series, groups) for groups in members.values()])
    lengths, title, unit = people[:, -1], "At the end", system.main.unit
    if system.has_cases(system.main):
        names = [[group.title("cases") for group in groups] for groups in members.values()]
        cases = np.array([_total(series, own)[-1] for own in names])
        mean_size = np.trapezoid(people, series["time"]) / series["time"][-1]
        lengths = 100 * cases / np.where(mean_size > 0, mean_size, np.nan)
        title, unit = f"Cases by {short(grouping)}", "per 100 of the group's mean size"
    rows, every = np.arange(len(members)), -(-len(members) // _MOST_NAMED)
    axes.barh(rows, lengths, 0.75, color=colours)
    assert system.groups is not None
    are_ages = system.groups.expansion.groupings.all[grouping].edges is not None
    labels = [_ages(label) if are_ages else short(label) for label in members]
    axes.set_yticks(rows[::every], labels[::every])
    tidy(axes, unit)
    axes.grid(False, axis="y")
    axes.set_title(title, loc="left", size=11)


def _ages(label: str) -> str:
    """Return `5_9`, `0p5_to_1` or `75plus` as one would print it."""
    return label.replace("plus", "+").replace("_to_", "-").replace("_", "-").replace("p", ".")
