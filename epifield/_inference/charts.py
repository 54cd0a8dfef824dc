"""Charts of a fit and of a forecast. Import this module only when drawing."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from epifield._figures import literal, new_figure, save_figure
from epifield._inference.data import Data
from epifield._inference.diagnosis import Agreement
from epifield._inference.fitting import Fitted
from epifield._inference.forecasting import Forecast
from epifield._inference.scores import quantiles
from epifield._inference.timeline import Timeline
from epifield._reports.spacing import day_number

File = Callable[[str], Path]

_INK, _MODEL, _LATER, _PRIOR = "#22252b", "#2a76a8", "#c0304a", "#b4b7bd"
_A_PAGE, _ACROSS = 24, 6


def draw_fit(
    file: File, fitted: Fitted, timeline: Timeline, title: str, stem: str = "fit", across: str = ""
) -> None:
    """`fit.png`, `fit-2.png`, …: the data against the fit, with the largest places first.

    `across` labels the horizontal axis, if that is not the time.
    """
    panels = [
        (item, rows)
        for item in fitted.agreements
        for rows in _rows_by_panel(item.stream.data, item)
    ]
    legend = "data (dots), the best fit, and the 90% interval of data such as the model gives"
    for axes, (item, rows) in _pages(file, stem, panels, f"{title}\n{legend}"):
        data = item.stream.data.take(rows)
        if item.stream.kind == "arrival":
            _draw_arrivals(axes, item)
            continue
        x, per = _axis(axes, data.middle, timeline), data.tested if data.tested.any() else 1
        axes.fill_between(
            x, item.low[rows] / per, item.high[rows] / per, color=_MODEL, alpha=0.2, lw=0
        )
        axes.plot(x, item.expected[rows], color=_MODEL, lw=1.2, marker="_" if len(x) == 1 else "")
        axes.plot(x, data.value / per, ".", color=_INK, ms=4)
        axes.set_xlabel(literal(across), size=8, labelpad=1)
        name = (
            data.place[0] if len(fitted.agreements) == 1 else f"{item.stream.name}: {data.place[0]}"
        )
        _finish(axes, name, item.stream.kind == "counts")


def draw_forecasts(
    file: File,
    stem: str,
    forecasts: Sequence[Forecast],
    truth: Data,
    timeline: Timeline,
    title: str,
) -> None:
    """`forecast.png`, …: one stream's fans from each origin. Times are those of `timeline`."""
    futures = [forecast.future for forecast in forecasts]
    begin = min(forecast.seen.start.min() for forecast in forecasts)
    shown = truth.take((truth.start >= begin) & (truth.end <= max(f.end.max() for f in futures)))
    columns = np.unique(futures[0].column)
    sizes = [-shown.value[shown.column == column].sum() for column in columns]
    bands = [quantiles(forecast.paths, [0.05, 0.25, 0.5, 0.75, 0.95]) for forecast in forecasts]
    legend = "data (dots), and the forecast's median with its 50% and 90% intervals"
    ordered = columns[np.argsort(sizes, kind="stable")].tolist()
    for axes, column in _pages(file, stem, ordered, f"{title}\n{legend}"):
        for future, band in zip(futures, bands, strict=True):
            x, own = (
                _axis(axes, future.middle[rows := future.column == column], timeline),
                band[:, rows],
            )
            for k in (0, 1):
                axes.fill_between(x, own[k], own[-1 - k], color=_LATER, alpha=0.2, lw=0)
            axes.plot(x, own[2], color=_LATER, lw=1.2, marker="_" if len(x) == 1 else "")
        data = shown.take(shown.column == column)
        axes.plot(_axis(axes, data.middle, timeline), data.value, ".", color=_INK, ms=4)
        _finish(axes, futures[0].place[futures[0].column == column][0], forecasts[0].is_counts)


def draw_estimates(file: File, fitted: Fitted, title: str) -> None:
    """`estimates.png`: each unknown number's draws, over its prior."""
    unknowns = [u for u in fitted.posterior.unknowns.by_name.values() if u.index is not None]
    legend = "the posterior's draws, and the prior (grey)"
    for axes, unknown in _pages(file, "estimates", unknowns, f"{title}\n{legend}"):
        z, centre = fitted.draws.z[:, unknown.index], unknown.centre
        edges = np.linspace(z.min() - z.std(), z.max() + z.std(), 31)
        values = np.array([centre.scale.value(centre.position(edge)) for edge in edges])
        # Both are densities in the prior's own quantiles, so that their shapes compare.
        axes.stairs(np.histogram(z, edges, density=True)[0], values, fill=True, color=_MODEL)
        axes.plot(values, np.exp(-(edges**2) / 2) / math.sqrt(2 * math.pi), color=_PRIOR)
        if values[-1] > 30 * values[0] > 0:
            axes.set_xscale("log")
            axes.xaxis.set_minor_formatter(NullFormatter())
        else:
            axes.xaxis.set_major_locator(MaxNLocator(3))
        _finish(axes, unknown.name, False)
        axes.set_yticks([])


def _rows_by_panel(data: Data, item: Agreement) -> list[Any]:
    if item.stream.kind == "arrival":
        return [np.arange(len(data))]
    groups = [np.flatnonzero(data.column == column) for column in np.unique(data.column)]
    return sorted(groups, key=lambda rows: -data.value[rows].sum())


def _draw_arrivals(axes: Axes, item: Agreement) -> None:
    data = item.stream.data
    arrived = np.isfinite(data.end)
    axes.plot(item.expected[arrived], data.middle[arrived], ".", color=_INK, ms=4)
    axes.plot(item.expected[~arrived], data.start[~arrived], "^", color=_LATER, ms=3, mfc="none")
    order = np.argsort(item.expected)
    x = item.expected[order]
    axes.fill_between(x, item.low[order], item.high[order], color=_MODEL, alpha=0.2, lw=0)
    axes.plot(x, x, color=_MODEL, lw=1.2)
    axes.set(xlabel="the model's time of arrival", ylabel="observed (△ not by then)")
    _finish(axes, item.stream.name, False)


def _pages[Panel](
    file: File, name: str, panels: Sequence[Panel], title: str
) -> Iterator[tuple[Axes, Panel]]:
    """Yield axes for each panel, and save each page when it is full."""
    for number, first in enumerate(range(0, len(panels), _A_PAGE), start=1):
        own = panels[first : first + _A_PAGE]
        across = min(math.ceil(math.sqrt(1.4 * len(own))), _ACROSS, len(own))
        down = math.ceil(len(own) / across)
        width = max(2.5 * across, 8)
        figure = new_figure(width, max(2.1 * down + 0.9, 4.5), automatic_layout=False)
        for position, panel in enumerate(own, start=1):
            yield figure.add_subplot(down, across, position), panel
        _save(figure, title, file(f"{name}.png" if number == 1 else f"{name}-{number}.png"))


def _save(figure: Figure, title: str, path: Path) -> None:
    # Fixed margins, since an automatic layout of many panels takes longer than drawing them.
    width, height = figure.get_size_inches()
    margins = {"left": 0.7 / width, "right": 1 - 0.2 / width, "bottom": 0.55 / height}
    figure.subplots_adjust(**margins, top=1 - 0.9 / height, wspace=0.3, hspace=0.55)
    figure.suptitle(literal(title.strip()), size=10.5, color=_INK, y=1 - 0.1 / height)
    save_figure(figure, path)


def _axis(axes: Axes, times: Any, timeline: Timeline) -> Any:
    if timeline.start is None:
        axes.xaxis.set_major_locator(MaxNLocator(4))
        return times + timeline.offset
    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=5))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    axes.xaxis.get_offset_text().set_fontsize(7)
    return day_number(timeline.start) + times * timeline.days


def _finish(axes: Axes, name: str, counts: bool) -> None:
    axes.set_title(literal(name if len(name) <= 28 else name[:27] + "…"), size=9, y=1, pad=3)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=7.5, length=2)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=counts))
    if counts:
        top = max(axes.get_ylim()[1], 1)
        axes.set_ylim(-0.04 * top, top)
