"""A figure with exactly as many panels as there are things to draw."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes

from epifield._figures import literal, save_figure
from epifield._results import ResultsFolder
from structured._general.model import GeneralModel
from structured._output.style import titled_figure
from structured._types import Array

type Panel = Callable[[Axes], None]

_PALETTE = ("#0072b2", "#e69f00", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#666666", "#8c510a")
_MOST_IN_A_ROW, _WIDTH, _HEIGHT = 3, 4.8, 3.8
# In inches: left, right, below, above. Fixed margins take half the time of an automatic layout.
_MARGINS, _TITLE = (1.0, 0.2, 0.6, 0.4), 0.35
_MOST_IN_A_LEGEND = 10
_WIDE_RANGE = 50
# A spike is narrower than this share of the axis, and this many times higher than all else.
_SPIKE_WIDTH, _SPIKE_HEIGHT = 0.005, 5
_SAMPLES = 2000


def save_panels(
    folder: ResultsFolder, name: str, model: GeneralModel, panels: Sequence[Panel]
) -> None:
    """The panels of a shorter last row are wider."""
    if not panels:
        return
    rows = math.ceil(len(panels) / _MOST_IN_A_ROW)
    columns = math.ceil(len(panels) / rows)
    width, height = _WIDTH * max(columns, 1.5), _HEIGHT * rows + _TITLE
    figure = titled_figure(model.statement.scenario, width, height)
    figure.set_layout_engine("none")
    left, right, below, above = _MARGINS
    for number, draw in enumerate(panels):
        row, column = divmod(number, columns)
        each = width / min(columns, len(panels) - row * columns)
        corner = (column * each + left) / width, ((rows - 1 - row) * _HEIGHT + below) / height
        size = (each - left - right) / width, (_HEIGHT - below - above) / height
        draw(figure.add_axes((*corner, *size)))
    save_figure(figure, folder.file(name))


def colour(model: GeneralModel, name: str) -> str:
    return _PALETTE[list(model.statement.expansion.members).index(name) % len(_PALETTE)]


def legend(axes: Axes) -> None:
    if 0 < len(axes.get_legend_handles_labels()[1]) <= _MOST_IN_A_LEGEND:
        axes.legend(fontsize="small")


def scale_of(model: GeneralModel) -> str:
    return (
        "log"
        if model.axis.symbol == "x" and model.end > _WIDE_RANGE * model.start > 0
        else "linear"
    )


def ceiling(points: Array, densities: Array) -> float | None:
    """Return the top of a scale on which a spike, as where growth stops, does not hide the rest."""
    even = np.interp(np.linspace(points[0], points[-1], _SAMPLES), points, densities.max(axis=0))
    rest = float(np.quantile(even, 1 - _SPIKE_WIDTH))
    return rest if 0 < _SPIKE_HEIGHT * rest < densities.max() else None


def per_axis(model: GeneralModel) -> str:
    axis = model.axis
    return literal(f"per {axis.unit or 'unit'} of {axis.kind}")


def written_names(model: GeneralModel, among: Sequence[str]) -> list[str]:
    """Return the compartments, as they are written, that these plain ones belong to."""
    return [
        name for name, members in model.statement.expansion.members.items() if members[0] in among
    ]
