"""`allocation.png`: a map for each lever and period."""

import itertools

import numpy as np
from matplotlib.colors import Normalize

from epifield._figures import literal, save_figure
from epifield._results import Results, ResultsFolder
from spatial._figures.maps import draw_maps
from spatial._figures.painter import Painter
from spatial._figures.sheet import Sheet
from spatial._figures.style import INK, Scale
from spatial._questions.optimise.allocation import Allocations
from spatial._questions.optimise.budget import Array
from spatial._scenario.schema import Scenario

_MOST_PERIODS = 6


def draw_allocation(
    folder: ResultsFolder, allocations: Allocations, amounts: Array, scenario: Scenario
) -> list[str]:
    """Return any warnings. Levers differ in unit, so each is drawn as a share of its `max`."""
    stored, shape, names = allocations.domain.stored, allocations.shape, list(allocations.levers)
    most = [top or 1.0 for top in allocations.budget.upper.reshape(shape).max(axis=(1, 2))]
    periods = np.unique(np.linspace(0, shape[1] - 1, _MOST_PERIODS).round().astype(int))
    times, unit = [*allocations.periods, allocations.end], scenario.time.unit
    captions = {
        (k, p): f"{names[k]} (100% = {most[k]:g}), t = {times[p]:g} to {times[p + 1]:g} {unit}"
        for k, p in itertools.product(range(shape[0]), periods)
    }
    scale = Scale("amount, as a share of the most allowed", 0, 1, "YlGnBu", percent=True)
    path, large = folder.file("allocation.png"), scenario.output.large_town
    with Painter(stored) as painter:
        if allocations.table.among == "zones":
            results = Results(folder.path)
            panels = [
                (text, results.frame(p)[names[k]] / most[k]) for (k, p), text in captions.items()
            ]
            return draw_maps(path, painter, panels, scale, scenario.title, large)
        sheet = Sheet(painter, len(captions), scenario.title, large)
    towns = dict(zip(allocations.domain.nodes.town_names, stored.towns, strict=True))
    x, y = np.array([(towns[name].x, towns[name].y) for name in allocations.places]).T
    # Most towns are specks at a country's scale, so each is a disc that grows with its people.
    sizes = 45 + 500 * np.sqrt(allocations.people / allocations.people.max())
    for axes, ((lever, period), text) in zip(sheet.maps, captions.items(), strict=True):
        shares = amounts.reshape(shape)[lever, period] / most[lever]
        discs = axes.scatter(x, y, sizes, shares, edgecolors=INK, linewidths=0.5, zorder=3.5)
        discs.set(cmap=scale.colours, norm=Normalize(0, 1))
        axes.set_title(literal(text), size=10, color=INK, y=1, pad=3)
    sheet.add_key(scale, any_missing=False)
    save_figure(sheet.figure, path)
    return []
