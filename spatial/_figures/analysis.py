"""Where an outbreak takes hold, and how R₀ changes in time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from numpy.typing import NDArray

from epifield._figures import literal, new_figure, save_figure
from epifield._results import Results, ResultsFolder
from spatial._domain.store import StoredMesh

Array = NDArray[np.float64]
_DECADES = 4
# Further decimals of R₀ are rounding noise.
_DECIMALS = 9
_EVEN = 0.999
_NAMES = {"constant": "Spatial R₀", "periodic": "Periodic R₀", "changing": "At t = 0, spatial R₀"}


def draw_analysis(folder: ResultsFolder, stored: StoredMesh, unit: str) -> None:
    results = Results(folder.path)
    save_figure(_maps(results, stored), folder.file("outbreak.png"))
    if len(results.series["time"]) > 1:
        save_figure(_history(results, unit), folder.file("R0.png"))


def _maps(results: Results, stored: StoredMesh) -> Figure:
    fields, figure = results.frame(0), new_figure(11, 5)
    local, outbreak = fields["local_R0"], fields["outbreak"] / fields["outbreak"].max()
    local = local.round(_DECIMALS)
    top = max(local[np.isfinite(local)].max(initial=0), 2)
    left, right = figure.subplots(1, 2)
    capped = f" (infinite drawn as {top:.3g})" if np.isinf(local).any() else ""
    of_mean = " of the mean rates" if "period" in results.summary else ""
    left.set_title(f"Local R₀{of_mean}{capped}")
    even = ": everywhere" if outbreak.min() > _EVEN else ""
    right.set_title(f"Where the outbreak takes hold{even}")
    shades = Normalize(0, 1) if outbreak.min() > 0.01 else LogNorm(10**-_DECADES, 1, clip=True)
    panels = [
        (left, np.minimum(local, top), "R₀ with no travel", "RdBu_r", TwoSlopeNorm(1, 0, top)),
        (
            right,
            outbreak,
            "infected, relative to the peak",
            "YlOrRd",
            shades,
        ),
    ]
    for axes, values, label, colours, norm in panels:
        if stored.dimension == 1:
            axes.plot(results.points[:, 0], values)
            axes.set(xlabel="x (km)", ylabel=label, ylim=(0, 1.05 * values.max() or 1))
        else:
            drawn = _paint(axes, results, np.maximum(values, 1e-30), colours, norm)
            figure.colorbar(drawn, ax=axes, label=label, shrink=0.8)
    towns = {town.name: town for town in stored.towns}
    for (name, share), marker in zip(
        results.summary.get("outbreak_towns", {}).items(), "o^sDv", strict=False
    ):
        town, label = towns[name], literal(f"{name}, {share:.1%}")
        right.plot(town.x, town.y, marker, color="k", fillstyle="none", ms=4, label=label)
        right.legend(fontsize="small")
    summary = results.summary
    number = np.inf if summary["R0"] is None else summary["R0"]
    name = _NAMES[summary["rates"]]
    title = f"{name} = {round(number, _DECIMALS):.4g}, growth rate {summary['growth_rate']:.4g}"
    if (initial := summary.get("R_initial")) is not None and summary["rates"] == "constant":
        title += f", once the population settles; R₀ starts at {round(initial, _DECIMALS):.4g}"
    figure.suptitle(title)
    return figure


def _paint(axes: Axes, results: Results, values: Array, colours: str, norm: Normalize) -> Any:
    x, y, _ = results.points.T
    narrow = not 0.2 < np.ptp(x) / np.ptp(y) < 5
    axes.set(aspect="auto" if narrow else "equal", xlabel="x (km)", ylabel="y (km)")
    if results.cells.shape[1] == 3:
        mesh = Triangulation(x, y, results.cells)
        return axes.tripcolor(mesh, values, shading="gouraud", cmap=colours, norm=norm)
    order = np.argsort(values)
    axes.set_xlabel("x (km); the highest value along z is shown")
    return axes.scatter(x[order], y[order], c=values[order], marker="s", cmap=colours, norm=norm)


def _history(results: Results, unit: str) -> Figure:
    series, summary, figure = results.series, results.summary, new_figure(6.5, 4)
    axes = figure.subplots()
    label = "R₀ with the coefficients held at each dot"
    axes.plot(series["time"], series["R0"], "o", label=label)
    if "period" in summary and summary["R0"] is not None:
        axes.axhline(summary["R0"], color="C1", label=f"periodic R₀ = {summary['R0']:.4g}")
    axes.axhline(1, color="k", linestyle=":", label="threshold")
    axes.set(xlabel=literal(f"time ({unit})" if unit else "time"), ylabel="R₀", ylim=(0, None))
    axes.legend()
    return figure
