"""Equilibria, the force of infection, spectra and elasticities of a general model."""

import functools
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from epifield._figures import literal
from epifield._results import ResultsFolder
from structured._general.analysis.report import Judged
from structured._general.model import GeneralModel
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
from structured._output.analysis_figures import draw_eigenvalues, draw_elasticities, visible
from structured._output.style import KINDS, per_time
from structured._types import Array

type Profiles = dict[str, dict[str, Array]]
"""By equilibrium, and then by name."""

_FORCE = "force_of_infection"
_VISIBLE = 1e-12
_FOR_NAMES = 0.25  # of the panel's width


def draw(
    folder: ResultsFolder,
    model: GeneralModel,
    summary: dict[str, Any],
    equilibria: list[Judged],
    points: Array,
    profiles: Profiles,
) -> None:
    statement, panels = model.statement, list[Panel]()
    names, ill = written_names(model, statement.structured), written_names(model, model.infected)
    for title, is_ill in (("Equilibria", False), ("Infected", True)):
        shown = [name for name in names if (name in ill) == is_ill]
        if any(own[name].any() for own in profiles.values() for name in shown):
            panels.append(functools.partial(_densities, model, title, shown, points, profiles))
    others = written_names(model, statement.unstructured)
    if any(one.totals[name] > 0 for one in equilibria for name in others):
        panels.append(functools.partial(_totals, others, equilibria))
    if any(_FORCE in own for own in profiles.values()):
        panels.append(functools.partial(_force, model, summary, points, profiles))
    if any(one.eigenvalues for one in equilibria):
        panels.append(functools.partial(draw_eigenvalues, statement.scenario, equilibria))
    if elasticities := visible(summary["elasticities"]):
        panels.append(functools.partial(_elasticities, elasticities, summary["R0"]))
    save_panels(folder, "analysis.png", model, panels)


def _elasticities(elasticities: dict[str, float], number: float, axes: Axes) -> None:
    left, bottom, width, height = axes.get_position().bounds
    axes.set_position((left + _FOR_NAMES * width, bottom, (1 - _FOR_NAMES) * width, height))
    draw_elasticities(elasticities, number, axes)


def _densities(
    model: GeneralModel, title: str, names: list[str], points: Array, profiles: Profiles, axes: Axes
) -> None:
    for label, own in profiles.items():
        highest = max(own[name].max() for name in names)
        for name in (name for name in names if own[name].max() > _VISIBLE * highest):
            style = "-" if label.startswith("endemic") else "--"
            caption = f"{literal(name)}, {label.replace('e_f', 'e-f').replace('_', ' ')}"
            axes.plot(points, own[name], style, color=colour(model, name), label=caption)
    axes.set(title=title, xlabel=literal(model.axis.title), xscale=scale_of(model))
    densities = np.array([own[name] for own in profiles.values() for name in names])
    top = ceiling(np.log(points) if scale_of(model) == "log" else points, densities)
    label = f"individuals {per_axis(model)}" + ("" if top is None else " (peak off the scale)")
    axes.set(ylabel=label, ylim=(0, top))
    legend(axes)


def _totals(names: list[str], equilibria: list[Judged], axes: Axes) -> None:
    width = 0.8 / len(equilibria)
    for number, one in enumerate(equilibria):
        places = np.arange(len(names)) + width * (number + 0.5) - 0.4
        totals = [max(one.totals[name], 0) for name in names]
        label, alpha = f"{one.kind}, {one.stability}", 1 if one.stability == "stable" else 0.5
        bars = axes.bar(places, totals, width, color=KINDS[one.kind], alpha=alpha, label=label)
        axes.bar_label(bars, fmt="%.3g", fontsize="x-small")
    axes.set_xticks(range(len(names)), [literal(name) for name in names])
    axes.set(title="Totals at equilibrium")
    legend(axes)


def _force(
    model: GeneralModel, summary: dict[str, Any], points: Array, profiles: Profiles, axes: Axes
) -> None:
    own = next(own for own in reversed(profiles.values()) if _FORCE in own)
    by_group = {
        name.removeprefix(f"{_FORCE}_"): own[name] for name in own if name.startswith(f"{_FORCE}_")
    }
    for label, force in (by_group or {"": own[_FORCE]}).items():
        axes.plot(points, force, label=literal(label) or None, color=None if label else "black")
    if (mean := summary.get(f"mean_{model.axis.kind}_at_infection")) is not None:
        axes.axvline(
            mean, color="grey", ls=":", label=f"mean {model.axis.kind} at infection, {mean:.3g}"
        )
    highest = max(force.max() for force in (own[_FORCE], *by_group.values()))
    axes.set(title="Force of infection", xlabel=literal(model.axis.title), xscale=scale_of(model))
    axes.set(ylabel=per_time(model.statement.scenario), ylim=(0, 1.2 * highest))
    legend(axes)
