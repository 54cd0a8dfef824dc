"""Curves and surfaces of a general model's run."""

import functools

import numpy as np
from matplotlib.axes import Axes

from epifield._figures import literal
from epifield._results import ResultsFolder
from structured._general.output.panels import (
    Panel,
    ceiling,
    colour,
    legend,
    per_axis,
    save_panels,
    scale_of,
    written_names,
)
from structured._general.output.profiles import group_members
from structured._general.run.course import Course
from structured._output.style import per_time, unit
from structured._types import Array

type Columns = dict[str, Array]

_MOST_MARKS, _MOST_SURFACES, _MOST_DRAWN = 30, 12, 400


def draw(
    folder: ResultsFolder,
    course: Course,
    series: Columns,
    points: Array,
    fields: Columns,
    settled: dict[str, float] | None,
) -> None:
    model = course.equations.model
    statement = model.statement
    panels: list[Panel] = []
    for population in statement.plain.populations:
        names = written_names(model, population.compartments)
        ill = [name for name in written_names(model, model.infected) if name in names]
        title = "Totals" if population.main else population.name
        panels.append(functools.partial(_totals, course, names, settled, title, population.unit))
        if population.main and ill != names and any(series[name].any() for name in ill):
            panels.append(
                functools.partial(_totals, course, ill, settled, "Infected", population.unit)
            )
    by_group = {label: series[f"incidence_{label}"] for label in group_members(course.equations)}
    if series["incidence"].any():
        panels.append(functools.partial(_incidence, course, by_group or {"": series["incidence"]}))
    if "cases" in fields:
        panels.append(functools.partial(_cases, course, points, fields["cases"][-1]))
    save_panels(folder, "totals.png", model, panels)
    shown = [name for name in written_names(model, statement.structured) if fields[name].any()]
    surfaces = [functools.partial(_surface, course, points, name, fields[name]) for name in shown]
    save_panels(folder, "surfaces.png", model, surfaces[:_MOST_SURFACES])


def _over_time(course: Course, axes: Axes) -> None:
    """Label the time, and mark events and the jumps in rates."""
    model = course.equations.model
    marks = model.stops(course.times[-1])[1:-1]
    for time in marks if len(marks) <= _MOST_MARKS else ():
        axes.axvline(time, color="lightgrey", lw=1, zorder=0)
    axes.set_xlabel(f"time ({unit(model.statement.scenario)})")
    axes.set_ylim(bottom=0)
    legend(axes)


def _totals(
    course: Course,
    names: list[str],
    settled: dict[str, float] | None,
    title: str,
    counted: str,
    axes: Axes,
) -> None:
    model = course.equations.model
    trace = model.statement.with_sums(dict(zip(model.compartments, course.trace.T, strict=True)))
    for name in names:
        axes.plot(course.steps, trace[name], color=colour(model, name), label=literal(name))
        if settled:
            axes.axhline(settled[name], color=colour(model, name), ls=":", lw=1)
    if settled:
        axes.plot([], [], ":", color="grey", label="equilibrium")
    axes.set(title=literal(title), ylabel=literal(counted))
    _over_time(course, axes)


def _incidence(course: Course, curves: Columns, axes: Axes) -> None:
    for label, curve in curves.items():
        axes.plot(
            course.times, curve, label=literal(label) or None, color=None if label else "black"
        )
    axes.set(
        title="Incidence", ylabel=f"cases {per_time(course.equations.model.statement.scenario)}"
    )
    _over_time(course, axes)


def _cases(course: Course, points: Array, cases: Array, axes: Axes) -> None:
    model = course.equations.model
    axes.plot(points, cases, color="black")
    axes.set(title="All cases", xlabel=literal(model.axis.title), xscale=scale_of(model))
    axes.set(ylabel=f"cases {per_axis(model)}", ylim=(0, None))


def _surface(course: Course, points: Array, name: str, field: Array, axes: Axes) -> None:
    model = course.equations.model
    frames, nodes = (
        np.unique(np.linspace(0, count - 1, _MOST_DRAWN).astype(int)) for count in field.shape
    )
    values, label, scale = field[np.ix_(frames, nodes)].T, per_axis(model), scale_of(model)
    if scale == "log":
        values, label = values * points[nodes, None], f"per unit of ln({model.axis.kind})"
    top = ceiling(np.log(points[nodes]) if scale == "log" else points[nodes], values.T)
    surface = axes.pcolormesh(
        course.times[frames], points[nodes], values, shading="nearest", vmin=0, vmax=top
    )
    axes.set(xlabel=f"time ({unit(model.statement.scenario)})", ylabel=literal(model.axis.title))
    axes.set(title=f"{literal(name)}, {label}", yscale=scale, ylim=(model.start, model.end))
    bar = axes.figure.colorbar(surface, ax=axes, extend="neither" if top is None else "max")
    bar.ax.ticklabel_format(scilimits=(-2, 4))
