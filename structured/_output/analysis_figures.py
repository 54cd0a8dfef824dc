"""Equilibria, spectra, elasticities and bifurcation diagrams."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from epifield._figures import literal, save_figure
from epifield._results import ResultsFolder
from structured._analysis.bifurcation import Diagram
from structured._analysis.report import Report
from structured._analysis.stability import Judgement
from structured._output.style import COLOURS, KINDS, per_time, titled_figure, unit
from structured._scenario import Scenario
from structured._types import Array

_WIDE_RANGE = 1000  # of real parts, from which their axis is logarithmic


def draw(
    scenario: Scenario,
    folder: ResultsFolder,
    analysis: Report,
    elasticities: dict[str, float | None] | None,
    points: Array,
) -> None:
    shown = visible(elasticities)
    panels = 3 if shown else 2
    figure = titled_figure(scenario, 4.4 * panels, 4)
    # Fixed margins take half the time of an automatic layout.
    figure.set_layout_engine("none")
    axes = [figure.add_axes(((k + 0.2) / panels, 0.14, 0.76 / panels, 0.7)) for k in range(2)]
    _draw_profiles(scenario, axes[0], analysis, points)
    draw_eigenvalues(scenario, analysis.equilibria, axes[1])
    if shown:
        draw_elasticities(shown, analysis.summary["R0"], figure.add_axes((0.8, 0.14, 0.19, 0.7)))
    save_figure(figure, folder.file("analysis.png"))


def visible(elasticities: dict[str, float | None] | None) -> dict[str, float]:
    return {
        name: value for name, value in (elasticities or {}).items() if value and abs(value) > 1e-4
    }


def draw_eigenvalues(scenario: Scenario, equilibria: Sequence[Judgement], axes: Axes) -> None:
    for one in equilibria:
        values = np.array(one.eigenvalues + [value.conjugate() for value in one.eigenvalues])
        marker, label = "o" if one.kind == "endemic" else "x", f"{one.kind}, {one.stability}"
        axes.plot(values.real, values.imag, marker, c=KINDS[one.kind], label=label)
    axes.axvline(0, color="grey", lw=1)
    rate = f"({per_time(scenario)})"
    axes.set(
        xlabel=f"real part {rate}", ylabel=f"imaginary part {rate}", title="Leading eigenvalues"
    )
    axes.locator_params(nbins=5)
    parts = [abs(value.real) for one in equilibria for value in one.eigenvalues if value.real]
    if parts and max(parts) > _WIDE_RANGE * min(parts):
        axes.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(min(parts))))
    axes.legend()


def draw_elasticities(elasticities: dict[str, float], number: float, axes: Axes) -> None:
    names = sorted(elasticities, key=lambda name: abs(elasticities[name]))[-14:]
    axes.barh([literal(name) for name in names], [elasticities[name] for name in names])
    axes.set(xlabel="∂ln R₀ / ∂ln p", title=f"Elasticities of R₀ = {number:.4g}")


def _draw_profiles(scenario: Scenario, axes: Axes, analysis: Report, points: Array) -> None:
    by_load = scenario.model == "load"
    for one in analysis.equilibria:
        kind = one.equilibrium.kind
        for name, density in one.equilibrium.profiles(points).items():
            if density.any() or by_load:
                style = "-" if kind == "endemic" else "--"
                axis = np.log10(points) if by_load else points
                values = density * points if by_load else density
                axes.plot(axis, values, style, color=COLOURS[name], label=f"{name}, {kind}")
    if by_load:
        axes.set(xlabel="log₁₀(load)", ylabel="individuals per unit of ln(load)")
    else:
        axes.set(
            xlabel=f"age ({unit(scenario)})", ylabel=f"individuals {per_time(scenario)} of age"
        )
    axes.set(title="Equilibria")
    if axes.lines:
        axes.legend(loc="upper right")


def draw_bifurcation(scenario: Scenario, folder: ResultsFolder, diagram: Diagram) -> None:
    groups: dict[tuple[str, str], list[tuple[float, float]]] = {}
    for point in diagram.points:
        for one in point.equilibria:
            groups.setdefault((one.kind, one.stability), []).append((point.value, one.infected))
    numbers = np.array([point.reproduction_number for point in diagram.points], dtype=float)
    has_numbers = not np.isnan(numbers).all()
    if not (count := bool(groups) + has_numbers):
        return
    figure = titled_figure(scenario, 5 * count, 4)
    panels = figure.subplots(1, count, sharex=True, squeeze=False)[0]
    branches, number = panels[0], panels[-1]
    label = literal(f"factor on {diagram.parameter}" if diagram.is_factor else diagram.parameter)
    for (kind, stability), members in groups.items():
        fill = KINDS[kind] if stability == "stable" else "none"
        values, infected = zip(*members, strict=True)
        branches.plot(values, infected, "o", c=KINDS[kind], mfc=fill, label=f"{kind}, {stability}")
    for threshold in diagram.thresholds:
        branches.axvline(threshold, color="grey", ls=":", label=f"R₀ = 1 at {threshold:.5g}")
    if groups:
        infected_name = "total I" if isinstance(scenario.model, str) else "infected"
        branches.set(xlabel=label, ylabel=f"{infected_name} (individuals)", title="Equilibria")
        branches.legend()
    if has_numbers:
        number.plot([point.value for point in diagram.points], numbers, color="black")
        number.axhline(1, color="grey", ls=":")
        number.set(xlabel=label, ylabel="R₀", title="Basic reproduction number")
    save_figure(figure, folder.file("bifurcation.png"))
