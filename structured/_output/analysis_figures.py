"""Equilibria, spectra, elasticities and bifurcation diagrams."""

import numpy as np
from matplotlib.axes import Axes

from epifield._figures import literal, save_figure
from epifield._results import ResultsFolder
from structured._analysis.bifurcation import Diagram
from structured._analysis.report import Report
from structured._output.style import COLOURS, KINDS, titled_figure, unit
from structured._scenario import Scenario
from structured._types import Array


def draw(
    scenario: Scenario,
    folder: ResultsFolder,
    analysis: Report,
    elasticities: dict[str, float | None] | None,
    points: Array,
) -> None:
    shown = {name: value for name, value in (elasticities or {}).items() if abs(value or 0) > 1e-4}
    panels = 3 if shown else 2
    figure = titled_figure(scenario, 4.4 * panels, 4)
    # Fixed margins take half the time of an automatic layout.
    figure.set_layout_engine("none")
    axes = [figure.add_axes(((k + 0.2) / panels, 0.14, 0.76 / panels, 0.7)) for k in range(2)]
    _draw_profiles(scenario, axes[0], analysis, points)
    for one in analysis.equilibria:
        values = np.array(one.eigenvalues + [value.conjugate() for value in one.eigenvalues])
        kind = one.equilibrium.kind
        marker = "o" if kind == "endemic" else "x"
        axes[1].plot(
            values.real, values.imag, marker, c=KINDS[kind], label=f"{kind}, {one.stability}"
        )
    axes[1].axvline(0, color="grey", lw=1)
    rate = f"(per {unit(scenario)})"
    axes[1].set(
        xlabel=f"real part {rate}", ylabel=f"imaginary part {rate}", title="Leading eigenvalues"
    )
    axes[1].locator_params(nbins=5)
    axes[1].legend()
    if shown:
        bars = figure.add_axes((0.8, 0.14, 0.19, 0.7))
        names = sorted(shown, key=lambda name: abs(shown[name] or 0))[-14:]
        bars.barh([literal(name) for name in names], [shown[name] or 0 for name in names])
        bars.set(
            xlabel="∂ln R₀ / ∂ln p", title=f"Elasticities of R₀ = {analysis.summary['R0']:.4g}"
        )
    save_figure(figure, folder.file("analysis.png"))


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
            xlabel=f"age ({unit(scenario)})", ylabel=f"individuals per {unit(scenario)} of age"
        )
    axes.set(title="Equilibria")
    if axes.lines:
        axes.legend(loc="upper right")


def draw_bifurcation(scenario: Scenario, folder: ResultsFolder, diagram: Diagram) -> None:
    figure = titled_figure(scenario, 10, 4)
    branches, number = figure.subplots(1, 2)
    groups: dict[tuple[str, str], list[tuple[float, float]]] = {}
    for point in diagram.points:
        for one in point.equilibria:
            key = (one.equilibrium.kind, one.stability)
            groups.setdefault(key, []).append((point.value, one.equilibrium.totals["I"]))
    for (kind, stability), members in groups.items():
        fill = KINDS[kind] if stability == "stable" else "none"
        values, infected = zip(*members, strict=True)
        branches.plot(values, infected, "o", c=KINDS[kind], mfc=fill, label=f"{kind}, {stability}")
    for threshold in diagram.thresholds:
        branches.axvline(threshold, color="grey", ls=":", label=f"R₀ = 1 at {threshold:.5g}")
    label = literal(f"factor on {diagram.parameter}" if diagram.is_factor else diagram.parameter)
    branches.set(xlabel=label, ylabel="total I (individuals)", title="Equilibria")
    if groups:
        branches.legend()
    numbers = np.array([point.reproduction_number for point in diagram.points], dtype=float)
    number.plot([point.value for point in diagram.points], numbers, color="black")
    number.axhline(1, color="grey", ls=":")
    title = "R₀ does not exist" if np.isnan(numbers).all() else "Basic reproduction number"
    number.set(xlabel=label, ylabel="R₀", title=title, xlim=branches.get_xlim())
    save_figure(figure, folder.file("bifurcation.png"))
