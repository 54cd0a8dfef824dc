"""`residuals.png` and `reproduction.png`."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap

from epifield._inference.fitting import evenly
from epifield._results import ResultsFolder
from spatial._figures.maps import draw_maps
from spatial._figures.painter import Painter
from spatial._figures.style import Scale
from spatial._questions.fit.maps import REPRODUCTION
from spatial._questions.fit.question import Fit

_MOST_MAPS, _LEAST_RANGE = 6, 0.2
# A few high values would leave no room on the scale for those below 1.
_DARKEST = 2.5
_RESIDUAL = "mean residual, in deviations: red where the data are above the model"


def draw_fit_maps(folder: ResultsFolder, fit: Fit, painter: Painter) -> list[str]:
    """Return any warnings."""
    maps, title, large = fit.maps, fit.scenario.title, fit.scenario.output.large_town
    order, warnings = np.argsort(fit.domain.node_ids), []
    if residuals := maps.residuals():
        panels = [(name.replace("_", " "), field[order]) for name, field in residuals.items()]
        most = max(1.0, *(float(np.nanmax(np.abs(field))) for _, field in panels))
        scale = Scale(_RESIDUAL, -most, most, "RdBu_r", missing="no data")
        warnings += draw_maps(folder.file("residuals.png"), painter, panels, scale, title, large)
    if REPRODUCTION in maps.bands and not warnings:
        means = maps.bands[REPRODUCTION][0].astype(float)
        frames = evenly(np.arange(len(maps.times)), _MOST_MAPS)
        panels = [(fit.evidence.timeline.describe(maps.times[k]), means[k, order]) for k in frames]
        scale = _round_one(means[frames])
        warnings += draw_maps(folder.file("reproduction.png"), painter, panels, scale, title, large)
    return warnings


def _round_one(numbers: np.ndarray) -> Scale:
    """White at 1, so that growth is red and decline is blue."""
    low, high = np.quantile([*numbers[np.isfinite(numbers)], 1], [0.005, 0.995])
    low, high = min(low, 1 - _LEAST_RANGE), max(high, 1 + _LEAST_RANGE)
    label = "effective reproduction number (mean)"
    if high > _DARKEST:
        high, label = _DARKEST, f"{label}; the darkest goes up to {high:.2g}"
    shades = np.interp(np.linspace(low, high, 256), [low, 1, high], [0.1, 0.5, 0.95])
    colours = ListedColormap(colormaps["RdBu_r"](shades))
    return Scale(label, low, high, colours)
